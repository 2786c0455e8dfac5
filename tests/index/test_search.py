"""Reranking, filters, settings and errors, on every backend."""

import faiss
import numpy as np
import pytest
import scipy.sparse

from faisslsh import BOLSH, SRP, Index, index_factory, recall_at
from tests.support import (
    BACKENDS,
    RERANKS,
    assert_same_results,
    bits_of,
    clustered,
    filled,
    gaussian,
    hamming,
    unit,
)

X, Q = np.split(clustered(640, 37), [600])
pytestmark = pytest.mark.filterwarnings("ignore:metric='ip'")


@pytest.mark.parametrize("metric", ["l2", "ip", "cosine"])
@pytest.mark.parametrize("rerank", [",RAsym", ",RFP16", ",RFlat"])
def test_reranking_equals_a_float64_reference(level, metric, rerank):
    index = filled(f"SignRFF75{rerank}", X, metric)
    shortlist = index.binary_index.search(index.sa_encode(Q), 40)[1]
    x, q = (unit(X), unit(Q)) if metric == "cosine" else (X.astype(float), Q.astype(float))
    x = x.astype(np.float16).astype(float) if rerank == ",RFP16" else x
    sign = 1 if metric == "l2" or rerank == ",RAsym" else -1
    if rerank == ",RAsym":
        differing = bits_of(index.sa_encode(Q), 75)[:, None] != bits_of(index.sa_encode(X), 75)
        scores = (np.abs(index.encoder.margins(Q)).astype(float)[:, None] * differing).sum(axis=2)
    else:
        scores = ((q[:, None] - x) ** 2).sum(axis=2) if metric == "l2" else q @ x.T
    distances, ids = index.search(Q, 7, candidates=40)
    best = sign * np.sort(sign * np.take_along_axis(scores, shortlist, axis=1))[:, :7]
    np.testing.assert_allclose(distances, best, rtol=1e-5, atol=1e-5)
    np.testing.assert_allclose(distances, np.take_along_axis(scores, ids, 1), rtol=1e-5, atol=1e-5)
    assert all(set(found) <= set(row) for found, row in zip(ids, shortlist, strict=True))


def test_candidates_default_to_ten_k_and_are_never_fewer_than_k():
    index = filled("SRP16,RFlat", X)
    assert_same_results(index.search(Q, 5), index.search(Q, 5, candidates=50))
    assert_same_results(index.search(Q, 5, candidates=1), index.search(Q, 5, candidates=5))
    index.candidates = 600
    np.testing.assert_array_equal(index.search(Q, 5)[1], faiss.knn(Q, X, 5)[1])


@pytest.mark.parametrize("backend", BACKENDS)
@pytest.mark.parametrize("rerank", RERANKS)
@pytest.mark.parametrize("metric", ["l2", "ip"])
def test_padding_stands_last_and_ties_go_to_the_first_row(backend, rerank, metric):
    index = index_factory(37, f"SRP64,{backend}{rerank}", metric)
    index.train(X)
    similarity = metric == "ip" and rerank not in ("", ",RAsym")
    worst = np.finfo("f4").max * (-1 if similarity else 1) if rerank else np.float32(2**31)
    for count in (0, 3):
        index.add(X[[5] * count])
        for k in (np.int64(5), 700):
            distances, ids = index.search(X[5], k)
            assert (distances.dtype, ids.dtype) == (np.float32, np.int64)
            assert ids[0].tolist() == list(range(count)) + [-1] * (k - count)
            assert (distances[0, count:] == worst).all()
        assert index.search(X[:0], 4)[1].shape == (0, 4)


@pytest.mark.parametrize("backend", BACKENDS)
@pytest.mark.parametrize("allowed", [0, 10, 300, 6000])
def test_a_filter_gives_k_results_when_k_rows_are_allowed(backend, allowed, rng):
    x = clustered(9000, 12)
    index, queries = filled(f"SRP128,{backend}", x, ids=np.arange(9000) * 3), gaussian(20, 12)
    index.remove_ids(np.arange(0, 900, 3))
    rows = np.sort(rng.choice(np.arange(300, 9000), allowed, replace=False))
    allow = np.concatenate([3 * rows, [0, 1, 10**9]])  # one is removed and two never existed
    distances, ids = index.search(queries, 10, allow=allow)
    assert_same_results(
        index.search(queries, 10, allow=faiss.IDSelectorBatch(allow)), (distances, ids)
    )
    assert np.isin(ids, 3 * rows if allowed else -1).all()
    if allowed:
        truth = hamming(index.sa_encode(queries), index.sa_encode(x[rows]))
        assert all(len(set(row)) == 10 for row in ids)
        np.testing.assert_array_equal(
            distances, np.take_along_axis(truth, np.searchsorted(rows, ids // 3), 1)
        )
        if backend == "Flat" or allowed <= 300:
            np.testing.assert_array_equal(ids, 3 * rows[truth.argsort(kind="stable")[:, :10]])


@pytest.mark.parametrize("backend", BACKENDS)
def test_removing_a_neighbourhood_does_not_starve_a_search(backend):
    x = np.vstack([X, X[0] + 0.001 * gaussian(100, 37)])
    index = filled(f"SRP32,{backend}", x)
    index.remove_ids(np.arange(600, 695))
    assert (index.search(X[0], 6)[1] >= 0).all()


@pytest.mark.parametrize(
    ("backend", "nflip"),
    [("MultiHash", 0), ("MultiHash5x13", 2), ("MultiHash2x64", 2), ("MultiHash2x61", 1)],
)
def test_multihash_is_exact_within_its_radius(backend, nflip):
    x = X[:1] + 0.6 * np.linspace(0, 2, 2000)[:, None] * gaussian(2000, 37)
    index, flat = filled(f"SRP128,{backend}", x), filled("SRP128", x)
    index.nflip = nflip
    radius = index.binary_index.nhash * (nflip + 1)
    expected = flat.range_search(x[::50], radius)
    assert expected[1].max() == radius - 1
    assert_same_results(index.range_search(x[::50], np.int32(radius)), expected)


@pytest.mark.filterwarnings("ignore:radius = 7.5")
def test_range_search_is_strict_and_sorted():
    index = filled("SRP40,RFlat", X)
    truth = hamming(index.sa_encode(Q), index.sa_encode(X))
    for radius in (0, 6, np.float32(7), 7.5, 10**12):
        limits, distances, ids = index.range_search(Q, radius)
        for i, row in enumerate(truth):
            expected = row.argsort(kind="stable")[: (row < radius).sum()]
            found = slice(limits[i], limits[i + 1])
            assert_same_results((distances[found], ids[found]), (row[expected], expected))


@pytest.mark.parametrize(
    ("backend", "setting", "values"),
    [
        ("IVF32", "nprobe", (1, 32)),
        ("HNSW4", "efSearch", (1, 300)),
        ("MultiHash4x32", "nflip", (0, 3)),
    ],
)
def test_settings_trade_time_for_recall(backend, setting, values):
    index, recalls = filled(f"SRP128,{backend}", X), []
    truth = filled("SRP128", X).search(Q, 40)
    for value in values:
        setattr(index, setting, value)
        recalls.append(recall_at(index.search(Q, 20), truth, 20, 20, ties=True))
    assert recalls[0] < recalls[1] > 0.9


@pytest.mark.parametrize(
    ("spec", "call", "error", "cause"),
    [
        ("SRP64", lambda i: i.search(Q, 0), ValueError, "k must be between 1 and 16,777,216"),
        ("SRP64", lambda i: i.search(Q, 2.0), TypeError, "k must be an integer"),
        ("SRP64", lambda i: i.search(Q, 2**24), ValueError, "smaller batches"),
        ("SRP64", lambda i: i.search(Q, 1, candidates=0), ValueError, "candidates"),
        ("SRP64", lambda i: i.search(Q * np.nan, 1), ValueError, "row 0 holds NaN"),
        ("SRP64", lambda i: i.search(Q[:, :5], 1), ValueError, r"\(n, 37\)"),
        ("SRP64", lambda i: i.search(Q, 1, allow=[True]), TypeError, "flatnonzero"),
        ("SRP64", lambda i: i.search(Q, 1, allow=[1.5]), TypeError, "integers"),
        ("SRP64", lambda i: i.range_search(Q, -1), ValueError, "radius"),
        (
            "SRP64",
            lambda i: i.range_search(np.broadcast_to(Q[0], (10**6, 37)), 65),
            ValueError,
            "smaller radius",
        ),
        ("SRP64", lambda i: i.reconstruct(0), ValueError, "RFlat"),
        ("SRP64,RFlat", lambda i: i.reconstruct(600), ValueError, "id 600 is not in"),
        ("SRP64,RFlat", lambda i: i.search(Q * 1e19, 1), ValueError, "overflow float32"),
        ("SRP64,RFlat", lambda i: setattr(i, "k_factor", 9), AttributeError, "use 'candidates'"),
        ("SRP64,HNSW8", lambda i: setattr(i, "efsearch", 9), AttributeError, "use 'efSearch'"),
        ("SRP64", lambda i: setattr(i.encoder, "center", True), AttributeError, "is fixed"),
        ("SRP64", lambda i: i.nprobe, AttributeError, "setting of IVF, not of Flat"),
        ("SRP64", lambda i: setattr(i, "nflip", 1), ValueError, "setting of MultiHash"),
        ("SRP64,IVF4", lambda i: setattr(i, "nprobe", 5), ValueError, "between 1 and 4"),
        ("SRP64,HNSW8", lambda i: setattr(i, "efSearch", 0), ValueError, "efSearch"),
        ("SRP64,HNSW8", lambda i: i.range_search(Q, 5), ValueError, "Flat, MultiHash and IVF"),
        ("SRP64,MultiHash", lambda i: setattr(i, "nflip", -1), ValueError, "between 0 and 16"),
        ("SRP64,MultiHash2x32", lambda i: setattr(i, "nflip", 6), ValueError, "2,298,034 probes"),
    ],
)
def test_bad_calls(spec, call, error, cause):
    with pytest.raises(error, match=cause):
        call(filled(spec, X))


def test_an_untrained_index_says_so():
    for index in (Index(BOLSH(37, 8, center=True)), Index(SRP(37, 8), "IVF4")):
        assert not index.is_trained
        for call in (
            index.add,
            lambda x, i=index: i.search(x, 1),
            lambda x, i=index: i.range_search(x, 1),
        ):
            with pytest.raises(ValueError, match="not trained"):
                call(X)
    index = Index(BOLSH(37, 8, center=True), "IVF64")
    with pytest.raises(ValueError, match="at least 64 training rows"):
        index.train(X[:63])
    assert not index.encoder.is_trained


def test_direct_changes_to_the_faiss_index_are_caught():
    index = filled("SRP64,MultiHash,RFlat", X)
    index.binary_index.nflip = 99
    with pytest.raises(ValueError, match="nflip"):
        index.search(Q, 1)
    index = filled("SRP64,RFlat", X)
    index.binary_index.add(index.sa_encode(X))
    with pytest.raises(ValueError, match="changed directly"):
        index.search(Q, 1)
    index.reset()
    assert index.binary_index.ntotal == 0


def test_sparse_and_matrix_rows_search_like_dense_ones():
    x = X[:, :36].clip(0)
    for spec, form in (
        ("SRP64,IVF4,RFlat", scipy.sparse.csr_array(x)),
        ("BilinearSIK64(shape=6x6),IVF4,RFP16", x.reshape(-1, 6, 6)),
    ):
        index = index_factory(36, spec)
        index.train(form)
        index.add(form)
        assert_same_results(index.search(form[:9], 5), filled(spec, x).search(x[:9], 5))
