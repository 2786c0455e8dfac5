import tracemalloc

import faiss
import numpy as np
import pytest
import scipy.sparse

from faisslsh.evaluation import ground_truth, truth

METRICS = ["l2", "ip", "cosine"]


@pytest.fixture(autouse=True)
def small_tiles(monkeypatch):
    monkeypatch.setattr(truth, "_TILE_ROWS", 100)
    monkeypatch.setattr(truth, "_TILE_QUERIES", 7)


def reference(xb, xq, k, metric):
    xb, xq = np.asarray(xb, float), np.asarray(xq, float)
    if metric == "cosine":
        xb, xq = (x / np.maximum(np.linalg.norm(x, axis=1)[:, None], 1e-300) for x in (xb, xq))
    costs = ((xq[:, None] - xb) ** 2 if metric == "l2" else -xq[:, None] * xb).sum(axis=2)
    ids = np.argsort(costs, axis=1, kind="stable")[:, :k]
    return np.take_along_axis(costs, ids, 1) * (1 if metric == "l2" else -1), ids


def assert_exact(found, xb, xq, k, metric):
    distances, ids = reference(xb, xq, k, metric)
    assert (found[0].dtype, found[1].dtype) == (np.float32, np.int64)
    np.testing.assert_array_equal(found[1], ids)
    np.testing.assert_allclose(found[0], distances, rtol=1e-6, atol=1e-37)


def cases():
    rng = np.random.default_rng(0)
    x = rng.standard_normal((620, 12))
    yield "plain", x.astype(np.float32)
    yield "offset", (x + 1e4).astype(np.float32)
    yield "offset float64", x + 1e3
    yield "far clusters", (x + rng.choice([-1e4, 1e4], (620, 1))).astype(np.float32)
    yield "tiny", x * 1e-24
    yield "huge", x * 1e17
    yield "mixed lengths", x * 10.0 ** rng.integers(-3, 6, (620, 1))
    yield "sorted", x + np.linspace(100, 0, 620)[::-1, None]
    yield "copies", x[rng.integers(0, 3, 620)]
    yield "zeros", np.zeros((620, 12))
    yield "float16", x.astype(np.float16)
    yield "uint8", rng.integers(0, 256, (620, 12), np.uint8)


@pytest.mark.parametrize("metric", METRICS)
@pytest.mark.parametrize("k", [1, 10, 150])
@pytest.mark.parametrize("x", [pytest.param(x, id=name) for name, x in cases()])
def test_equals_a_float64_sort(x, k, metric):
    assert_exact(ground_truth(x[:600], x[600:], k, metric), x[:600], x[600:], k, metric)


@pytest.mark.parametrize("metric", METRICS)
def test_wide_rows(metric):
    x = np.random.default_rng(4).standard_normal((153, 4100)).astype(np.float32)
    assert_exact(ground_truth(x[3:], x[:3], 5, metric), x[3:], x[:3], 5, metric)


def test_float64_is_not_rounded_to_float32():
    distances, ids = ground_truth([[1e9 + 3], [1e9 + 1], [1e9 - 2]], [[1e9]], 3)
    assert (distances.tolist(), ids.tolist()) == ([[1, 4, 9]], [[1, 2, 0]])


@pytest.mark.parametrize("metric", ["l2", "ip"])
def test_ties_go_to_the_lower_id(metric):
    x = np.random.default_rng(1).integers(0, 2, (500, 6)).astype(bool)
    assert_exact(ground_truth(x, x[:20], 30, metric), x, x[:20], 30, metric)


@pytest.mark.parametrize("metric", [faiss.METRIC_L2, faiss.METRIC_INNER_PRODUCT])
def test_distances_and_padding_are_faiss_s(metric):
    x = np.random.default_rng(2).standard_normal((5, 4)).astype(np.float32)
    index = faiss.IndexFlat(4, metric)
    index.add(x[:3])
    for ours, theirs in zip(ground_truth(x[:3], x, 5, metric), index.search(x, 5), strict=True):
        np.testing.assert_allclose(ours, theirs, atol=1e-5)


@pytest.mark.parametrize("metric", METRICS)
def test_every_form_of_input_gives_the_same(metric, tmp_path):
    rng = np.random.default_rng(3)
    x = rng.standard_normal((330, 9)) * (rng.random((330, 9)) < 0.8)
    xb, xq, csr = x[:320], x[320:], scipy.sparse.csr_matrix
    np.save(tmp_path / "base.npy", xb)
    bases = [
        lambda: xb.tolist(),
        lambda: np.asfortranarray(xb),
        lambda: np.load(tmp_path / "base.npy", mmap_mode="r"),
        lambda: scipy.sparse.coo_array(xb),
        lambda: [xb[:5], xb[5:5], csr(xb[5:])],
        lambda: iter([csr(xb[:150]), xb[150:]]),
    ]
    for base in bases:
        for queries in (xq, csr(xq)):
            assert_exact(ground_truth(base(), queries, 8, metric), xb, xq, 8, metric)


def test_wide_sparse_rows_stay_sparse():
    x = scipy.sparse.csr_matrix((np.arange(1.0, 301), (range(300), range(300))), (300, 2**20))
    tracemalloc.start()
    ids = ground_truth(x, x[100:], 2)[1]
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert ids.tolist() == [[row, 0] for row in range(100, 300)]
    assert peak < 2**26


def test_an_hdf5_data_set_is_read_in_slices(tmp_path, monkeypatch):
    h5py = pytest.importorskip("h5py")
    monkeypatch.setattr(truth, "_BLOCK_VALUES", 120)
    x = np.random.default_rng(5).standard_normal((100, 4))
    with h5py.File(tmp_path / "base.h5", "w") as file:
        found = ground_truth(file.create_dataset("train", data=x), x[:5], 40)
    assert_exact(found, x, x[:5], 40, "l2")


def test_a_stream_is_never_held_whole():
    blocks = (np.full((100, 256), value, np.float32) for value in range(200))  # 20 MB
    tracemalloc.start()
    ids = ground_truth(blocks, np.full(256, 150.2), 2)[1]
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert ids.tolist() == [[15000, 15001]]
    assert peak < 2**22


def test_empty_base_and_empty_queries():
    assert ground_truth(np.empty((0, 2)), [1, 2], np.int64(2))[1].tolist() == [[-1, -1]]
    assert ground_truth([[1, 2]], np.empty((0, 2)), 3)[1].shape == (0, 3)


@pytest.mark.parametrize(
    ("xb", "xq", "k", "error", "message"),
    [
        ([np.ones((3, 1)), np.array([[1], [np.nan]])], [[0]], 1, ValueError, "^row 4 holds NaN"),
        (scipy.sparse.csr_matrix([[0], [np.inf]]), [[0]], 1, ValueError, "^row 1 holds inf"),
        ([[0]], [[0], [np.inf]], 1, ValueError, "query row 1 holds inf"),
        ([[1e30]], [[0]], 1, ValueError, "overflow float32 in a distance"),
        ([[1, 2]], [[0]], 1, ValueError, r"shape \(n, 1\)"),
        ("base.npy", [[0]], 1, TypeError, "text"),
        ([[0]], [[0]], 0, ValueError, "k must be"),
    ],
)
def test_bad_input(xb, xq, k, error, message):
    with pytest.raises(error, match=message):
        ground_truth(xb, xq, k)
