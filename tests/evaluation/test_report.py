import math

import faiss
import numpy as np
import pytest

from faisslsh.encoders import SRP
from faisslsh.evaluation import compare, evaluate, ground_truth, recall_at
from faisslsh.index import Index, index_factory

X = np.random.default_rng(0).standard_normal((720, 16)).astype(np.float32)
XB, XQ = X[:700], X[700:]
TRUTH = ground_truth(XB, XQ, 10)


def filled(index, x=XB):
    index.train(x)
    index.add(x)
    return index


def test_exact_search_by_hand():
    report = evaluate(filled(faiss.IndexFlatL2(16)), XQ.tolist(), TRUTH, R=(20, 1, 1000), n=5)
    assert report.recall == pytest.approx({1: 0.2, 20: 1, 1000: 1})
    assert report.precision == pytest.approx({1: 1, 20: 0.25, 1000: 0.005})
    assert report.bytes_per_vector == 64
    assert 0 < report.qps < math.inf


def test_an_index_and_its_pair_agree():
    index = filled(Index(SRP(16, 64)))
    expected = recall_at(index.search(XQ, 30), TRUTH, 30, 10)
    assert 0.3 < expected < 1
    for subject in (index, (index.encoder, index.binary_index)):
        report = evaluate(subject, XQ, TRUTH[1], R=np.int64(30), n=10)
        assert (report.recall, report.bytes_per_vector) == ({30: expected}, 8)


def refined_lsh():
    index = faiss.index_factory(16, "LSH16r,RFlat")
    index.k_factor = 4
    return index


@pytest.mark.parametrize("make", [lambda: index_factory(16, "BOLSH16,RFlat"), refined_lsh])
def test_each_figure_is_that_of_a_search_for_so_many_results(make):
    index, counts = filled(make()), (3, 10, 60)
    expected = {R: recall_at(index.search(XQ, R), TRUTH, R, 3) for R in counts}
    assert expected[3] < recall_at(index.search(XQ, 60), TRUTH, 3, 3) - 0.1
    compared = compare({"one": make()}, XB, XQ, R=counts, n=3).mean("one")
    for report in (evaluate(index, XQ, TRUTH, R=counts, n=3), compared):
        assert report.recall == expected
        assert report.precision == pytest.approx({R: expected[R] * 3 / R for R in counts})


@pytest.mark.parametrize(
    ("key", "size"),
    [
        ("LSH32r", 4),
        ("PCA8,SQ8", 8),
        ("IVF4,SQ8", 24),
        ("PQ8x4fs,RFlat", 68),
        ("HNSW8", pytest.approx(64 + 64 + 12 + 32 / 7, abs=3)),
    ],
)
def test_bytes_of_faiss_indexes(key, size):
    assert evaluate(filled(faiss.index_factory(16, key)), XQ, TRUTH).bytes_per_vector == size


def test_bytes_of_an_index_that_faiss_cannot_write_are_unknown():
    shards = faiss.IndexShards(16)
    shards.add_shard(filled(faiss.IndexFlatL2(16)))
    report = evaluate(shards, XQ, TRUTH)
    assert report.recall[1] == 1
    assert math.isnan(report.bytes_per_vector)


def test_bad_input():
    flat, binary = filled(faiss.IndexFlatL2(16)), filled(Index(SRP(16, 64)))
    with pytest.raises(TypeError, match="pair"):
        evaluate(binary.binary_index, XQ, TRUTH)
    with pytest.raises(TypeError, match="object with encode"):
        evaluate(("SRP64", binary.binary_index), XQ, TRUTH)
    with pytest.raises(ValueError, match="codes of 4 bytes"):
        evaluate((SRP(16, 32), binary.binary_index), XQ, TRUTH)
    with pytest.raises(ValueError, match="empty"):
        evaluate(faiss.IndexFlatL2(16), XQ, TRUTH)
    with pytest.raises(ValueError, match=r"shape \(n, 16\)"):
        evaluate(flat, XQ[:, :8], TRUTH)
    with pytest.raises(ValueError, match="row 0 holds NaN"):
        evaluate(flat, XQ * np.nan, TRUTH)
    with pytest.raises(ValueError, match="at least one"):
        evaluate(flat, XQ, TRUTH, R=())
