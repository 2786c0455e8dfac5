"""RSQ8 against float64, and the float16 conversion against NumPy's."""

import pickle

import numpy as np
import pytest

import faisslsh
from faisslsh import _kernels, index_factory, storage
from tests.support import assert_same_results, filled, gaussian, unit

X = gaussian(640, 40)
COLUMN = np.eye(40, dtype="f4")[5]
KINDS = {
    "plain": X,
    "one huge column": X * (1 + 1000 * COLUMN),
    "one huge constant": X + 1e4 * COLUMN,
    "one offset for all values": X + 1000,
    "an offset for each column": X + 1000 * X[0],
    "lengths from 1e-15 to 1e15": X * np.logspace(-15, 15, 640, dtype="f4")[::-1, None],
}


def exact(queries, x, metric):
    queries, x = (unit(v) if metric == "cosine" else v.astype(float) for v in (queries, x))
    return ((queries[:, None] - x) ** 2).sum(axis=2) if metric == "l2" else queries @ x.T


@pytest.mark.parametrize("metric", ["l2", "ip"])
@pytest.mark.parametrize("kind", KINDS)
def test_awkward_rows_keep_their_neighbours(kind, metric):
    x, queries = KINDS[kind], KINDS[kind][:320:8] * np.float32(1 + 2**-10)
    distances, rows = filled("SRP64,Len,RSQ8", x, metric).search(queries, 10, candidates=640)
    true = exact(queries, x, metric) * (1 if metric == "l2" else -1)
    tenth = np.sort(true, axis=1)[:, 9:10]
    found = np.take_along_axis(true, rows, 1)
    assert np.mean(found <= tenth + 1e-7 * np.abs(tenth)) >= 0.97
    assert np.isfinite(distances).all()


@pytest.mark.parametrize("metric", ["l2", "cosine", "ip"])
@pytest.mark.parametrize("d", [1, 2, 3, 15, 16, 17, 40])
@pytest.mark.parametrize("kind", ["plain", "one huge column", "an offset for each column"])
def test_distances_are_those_of_the_reconstructed_rows(kind, d, metric, set_level):
    x, results = KINDS[kind][:50, -d:] if d < 40 else KINDS[kind][:50], []
    for level in _kernels.levels():
        set_level(level)
        index = filled("SRP64,Len,RSQ8", x, metric)
        results.append((*index.search(x[:9], 50), index.reconstruct_n()))
        assert_same_results(results[-1], results[0])
    distances, rows, stored = results[0]
    given = unit(x) if metric == "cosine" else x
    assert (
        np.abs(stored - given) <= np.ptp(given, axis=1)[:, None] / 250 + 1e-6 * abs(given)
    ).all()
    expected = exact(given[:9], stored, "ip" if metric == "ip" else "l2")
    expected = np.maximum(1 - expected / 2, -1) if metric == "cosine" else expected
    atol = 1e-4 * np.abs(expected).max()
    np.testing.assert_allclose(distances, np.take_along_axis(expected, rows, 1), atol=atol)


def test_bytes_are_exact_later_rows_are_not_clipped_and_zero_has_cosine_zero(rng):
    pixels = rng.integers(0, 200, (30, 40))
    index = filled("SRP64,RSQ8", pixels)
    index.add(1e9 * X[:3])
    np.testing.assert_array_equal(index.reconstruct_n(0, 30), pixels)
    np.testing.assert_allclose(index.reconstruct_n(30), 1e9 * X[:3], atol=2e7)
    x = np.vstack([X[:4], np.zeros(40)])
    distances, rows = filled("SRP64,RSQ8", x, "cosine").search(x, 5)
    assert (distances[rows == 4] == 0).all() and (distances[4] == 0).all()


def test_an_offset_is_found_row_by_row_and_survives_merging_and_saving(tmp_path):
    x = KINDS["an offset for each column"]
    index, other = index_factory(40, "SRP64,RSQ8"), filled("SRP64,RSQ8", x[100:])
    for row in x[:100]:
        index.add(row)
    index.merge_from(other)
    assert np.abs(index.reconstruct_n() - x)[16:].max() < 0.2
    index.save(tmp_path / "index")
    for copy in (faisslsh.load(tmp_path / "index", mmap=True), pickle.loads(pickle.dumps(index))):
        assert_same_results(copy.search(x[:9], 5), index.search(x[:9], 5))
    with pytest.warns(UserWarning, match="as float32"):
        exported = index.to_faiss()
    np.testing.assert_array_equal(exported.reconstruct(7), index.reconstruct(7))


@pytest.mark.parametrize(
    ("start", "value"),
    [
        *((start, np.float32("nan")) for start in (0, 4, 8)),
        (4, np.float32(-1)),
        (12, np.uint16(40)),
        (12, np.uint16(0xFFFF)),
    ],
)
def test_an_impossible_record_is_a_damaged_file(start, value, tmp_path):
    content, arrays = storage.from_bytes(filled("SRP64,RSQ8", X).__getstate__())
    arrays["vectors"][9, start : start + value.nbytes] = list(value.tobytes())
    storage.save(tmp_path / "index", (content, arrays))
    with pytest.raises(ValueError, match="not a valid faisslsh file: its rerank vectors"):
        faisslsh.load(tmp_path / "index")


def test_float16_rounds_as_numpy_does(level):
    values = np.arange(0x7C00, dtype=np.uint16).view(np.float16).astype("f4")
    ties = (values[1:] + values[:-1]) / 2
    x = np.concatenate([values, ties, np.nextafter(ties, 0), np.nextafter(ties, np.inf), [1e-40]])
    x = np.stack([x, -x]).astype("f4")[:, 1:].copy()
    np.testing.assert_array_equal(_kernels.pack_halves(x).view("u2"), x.astype("f2").view("u2"))
