"""Leaving for stock faiss."""

import gc

import faiss
import numpy as np
import pytest

from tests.support import BACKENDS, clustered, filled, run_python

X, Q = np.split(clustered(520, 24), [500])


@pytest.mark.parametrize("backend", BACKENDS)
def test_faiss_writes_the_binary_index_without_removed_rows(backend, tmp_path):
    index = filled(f"SRP64,{backend}", X)
    index.remove_ids([0, 1])
    faiss.write_index_binary(index.binary_index, str(tmp_path / "codes"))
    loaded = faiss.read_index_binary(str(tmp_path / "codes"))
    assert loaded.ntotal == 498
    if backend != "MultiHash" or tuple(map(int, faiss.__version__.split(".")[:3])) > (1, 16, 0):
        assert (loaded.search(index.sa_encode(X[2:30]), 1)[0] == 0).mean() > 0.9


@pytest.mark.parametrize("backend", BACKENDS)
def test_the_binary_index_outlives_its_owner(backend):
    index = filled(f"SRP64,{backend}", X)
    binary, codes = index.binary_index, index.sa_encode(Q)
    before = binary.search(codes, 3)
    del index
    gc.collect()
    filled(f"SRP64(seed=1),{backend}", X)  # would reuse freed memory
    np.testing.assert_array_equal(binary.search(codes, 3), before)


@pytest.mark.parametrize("backend", BACKENDS)
def test_a_view_of_the_codes_outlives_its_owner(backend):
    codes = filled(f"SRP64,{backend}", X)._contents.backend.coded().codes
    gc.collect()
    np.testing.assert_array_equal(codes, filled("SRP64", X).sa_encode(X))


@pytest.mark.filterwarnings("ignore:metric='ip'")
@pytest.mark.parametrize("metric", ["l2", "ip", "cosine"])
@pytest.mark.parametrize("ids", [None, np.arange(500)[::-1] * 7], ids=["positions", "ids"])
@pytest.mark.parametrize(
    "spec",
    [
        "SRP61",
        "BOLSH96(projection=hadamard,center=true),IVF1,RFlat",
        "BOLSH64(pca=8),RFP16",
        "BilinearSRP64(shape=4x6,center=true)",
    ],
)
def test_the_export_searches_alike(spec, ids, metric):
    index = filled(spec, X, metric, ids)
    index.remove_ids([0, 7])
    exported = faiss.deserialize_index(faiss.serialize_index(index.to_faiss()))
    assert exported.ntotal == 498
    distances, found = exported.search(Q, 5)
    np.testing.assert_allclose(distances, index.search(Q, 5)[0], rtol=1e-4)
    np.testing.assert_array_equal(found, index.search(Q, 5)[1])


def test_the_export_works_without_faisslsh(tmp_path):
    index = filled("BOLSH64(center=true),RFlat", X, "cosine", np.arange(500) + 10)
    faiss.write_index(index.to_faiss(), str(tmp_path / "index"))
    np.save(tmp_path / "q.npy", Q)
    code = """
        import sys; sys.modules["faisslsh"] = None
        import faiss, numpy as np
        index, q = faiss.read_index("index"), np.load("q.npy")
        print(index.search(q, 3)[1].tolist())
        index.add_with_ids(q, np.arange(20) + 9000)
        print(index.search(q[4:5], 1)[1].item())
    """
    assert run_python(code, cwd=tmp_path).stdout == f"{index.search(Q, 3)[1].tolist()}\n9004\n"


def test_what_faiss_cannot_hold_is_explained():
    with pytest.raises(ValueError, match="periodic"):
        filled("SignRFF64", X).to_faiss()
    with pytest.warns(UserWarning, match="no asymmetric"):
        assert filled("SRP64,RAsym", X).to_faiss().ntotal == 500


@pytest.mark.filterwarnings("ignore:metric='ip'")
@pytest.mark.parametrize("metric", ["l2", "ip", "cosine"])
@pytest.mark.parametrize("rerank", ["RFlat", "RFP16"])
@pytest.mark.parametrize("ids", [None, np.arange(60) + 5], ids=["positions", "ids"])
def test_the_export_is_right_when_candidates_outnumber_the_rows(metric, rerank, ids):
    index = filled(f"BOLSH256,{rerank}", X[:60], metric, ids)
    exported = index.to_faiss()
    for each in (exported, faiss.deserialize_index(faiss.serialize_index(exported))):
        for k in (10, 60, 70):
            np.testing.assert_array_equal(each.search(Q, k)[1], index.search(Q, k)[1])


def test_faiss_reads_back_an_export_with_many_candidates():
    index = filled("SRP8,RFlat", X)
    index.candidates = 50_000
    assert faiss.deserialize_index(faiss.serialize_index(index.to_faiss())).k_factor == 1000
    index.add(np.tile(X, (20, 1)))
    with pytest.warns(UserWarning, match="reranks 10,000 candidates, not 50,000"):
        index.to_faiss()
