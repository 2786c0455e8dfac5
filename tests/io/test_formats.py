"""Every format gives the vectors that .npy gives."""

import pickle
import struct
import sys

import h5py
import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from faiss.contrib import vecs_io
from numpy.testing import assert_array_equal

from faisslsh.io import read_vectors, whole
from faisslsh.io.source import open_vectors
from faisslsh.io.truth import read_benchmark, read_truth
from tests.io import writers
from tests.io.writers import FLOAT32_WRITERS, hdf5, parquet, read_with_ids, vectors, write

X = vectors()


@pytest.mark.parametrize("name", FLOAT32_WRITERS)
def test_same_vectors_and_sample_as_npy(tmp_path, name, small_blocks):
    FLOAT32_WRITERS[name](tmp_path / name, X)
    assert_array_equal(read_vectors(tmp_path / name), X, strict=True)
    source = pickle.loads(pickle.dumps(open_vectors(tmp_path / name)))
    blocks = list(source.blocks())
    assert len(blocks) > 5
    for block in blocks:
        assert block.vectors.flags.c_contiguous
        assert_array_equal(block.vectors, X[block.first_row :][: len(block.vectors)], strict=True)
    assert_array_equal(source.sample(9, seed=3), X[source.sample_rows(9, seed=3)])


@pytest.mark.parametrize(
    "name", [n for n in FLOAT32_WRITERS if "fvecs" not in n and "bin" not in n]
)
def test_format_is_told_from_content(tmp_path, name):
    FLOAT32_WRITERS[name](tmp_path / name, X)
    assert_array_equal(read_vectors((tmp_path / name).rename(tmp_path / "download")), X)


@pytest.mark.parametrize("name", FLOAT32_WRITERS)
def test_nan_names_file_and_row(tmp_path, name, small_blocks):
    x = X.copy()
    x[23, 2] = np.nan
    FLOAT32_WRITERS[name](tmp_path / name, x)
    with pytest.raises(ValueError, match=rf"{name}, row 23\b.*finite"):
        read_vectors(tmp_path / name)


@pytest.mark.parametrize(
    ("name", "dtype", "writer"),
    [
        ("a.npy", "f2", np.save),
        ("a.npy", "f8", np.save),
        ("a.ivecs", "i4", lambda path, x: vecs_io.ivecs_write(str(path), x)),
        ("a.bvecs", "u1", writers.bvecs),
        ("a.u8bin", "u1", writers.big_ann),
        ("a.i8bin", "i1", writers.big_ann),
        ("a.IBIN", "i4", writers.big_ann),
        *[("a-idx2-ubyte", dtype, writers.idx) for dtype in ("u1", "i1", "i2", "i4", "f8")],
        *[("a.parquet", t, lambda path, x: parquet(path, v=list(x))) for t in ("i1", "f2", "f8")],
        ("a.h5", "i2", lambda path, x: hdf5(path, x=x)),
    ],
)
def test_keeps_the_files_dtype(tmp_path, name, dtype, writer):
    x = (X * 20).astype(np.int64).astype(dtype)
    writer(tmp_path / name, x)
    assert_array_equal(read_vectors(tmp_path / name), x, strict=True)


@pytest.mark.parametrize("order", "CF")
def test_pictures_are_flattened_and_one_vector_is_a_row(tmp_path, order, small_blocks):
    pictures = X.reshape(-1, 2, 3).copy(order)
    np.save(tmp_path / "a.npy", pictures)
    writers.idx(tmp_path / "a.idx", pictures)
    np.save(tmp_path / "one.npy", X[0])
    assert_array_equal(read_vectors(tmp_path / "a.npy"), X)
    assert_array_equal(read_vectors(tmp_path / "a.idx"), X)
    assert_array_equal(read_vectors(tmp_path / "one.npy"), X[:1], strict=True)


@pytest.mark.parametrize("name", ["plain.npy", "base.fbin", "fortran.npy", "faiss.fvecs"])
def test_large_plain_files_are_mapped(tmp_path, name, monkeypatch):
    monkeypatch.setattr(whole, "MAP_FROM_BYTES", 100)
    FLOAT32_WRITERS[name](tmp_path / name, X)
    found = read_vectors(tmp_path / name)
    assert isinstance(found, np.memmap) == (name in ("plain.npy", "base.fbin"))
    assert_array_equal(found, X)


ID_WRITERS = {
    "a.npz": lambda path, ids: np.savez(path, x=X, ids=ids),
    "a.h5": lambda path, ids: hdf5(path, x=X, ids=ids),
    "a.parquet": lambda path, ids: parquet(path, v=list(X), doc_id=ids),
    "index.parquet": lambda path, ids: writers.frame(X).set_axis(ids).to_parquet(path, index=True),
    "a.csv": lambda path, ids: writers.frame(X).assign(ID=ids).to_csv(path),
    "index.csv": lambda path, ids: pd.DataFrame(X, ids).to_csv(path),
    "a.jsonl": lambda path, ids: writers.json_lines(
        path, ({"_id": i, "v": v} for i, v in zip(ids, X.tolist(), strict=True))
    ),
}


@pytest.mark.parametrize("name", ID_WRITERS)
@pytest.mark.parametrize(
    "ids",
    [
        [2**62 + 3 * at for at in range(40)],
        [f"{at:03}" for at in range(40)],
        [*map(str, range(39)), "=naïve, 猫"],
    ],
    ids=["integers", "zero-padded", "text-last"],
)
def test_ids_come_back_as_written(tmp_path, name, ids, small_blocks):
    ID_WRITERS[name](tmp_path / name, ids)
    found, found_ids = read_with_ids(tmp_path / name)
    assert_array_equal(found, X)
    assert found_ids == ids
    assert read_with_ids(tmp_path / name, id_column="none")[1] is None


def test_ids_past_int64_become_text(tmp_path):
    np.savez(tmp_path / "a.npz", x=X[:2], ids=np.array([1, 2**63], np.uint64))
    assert read_with_ids(tmp_path / "a.npz")[1] == ["1", str(2**63)]


@pytest.mark.parametrize(
    ("name", "writer"),
    [
        ("a.npz", lambda path, **arrays: np.savez(path, **arrays)),
        ("a.h5", hdf5),
        ("a.parquet", lambda path, a, b: parquet(path, a=list(a), b=list(b))),
    ],
)
def test_two_arrays_need_a_choice(tmp_path, name, writer):
    writer(tmp_path / name, a=X, b=-X)
    with pytest.raises(ValueError, match=r"'a', 'b'.*--column a \(column='a'\)"):
        read_vectors(tmp_path / name)
    with pytest.raises(ValueError, match="matches nothing; the file has 'a', 'b'"):
        read_vectors(tmp_path / name, column="c")
    assert_array_equal(read_vectors(tmp_path / name, column="b"), -X)


@pytest.mark.parametrize(
    ("bad", "cause"), [(None, "missing"), ([1.0], "1 numbers"), ([1.0, None], "empty")]
)
def test_parquet_gaps_name_the_row(tmp_path, bad, cause, small_blocks):
    path = parquet(tmp_path / "a.parquet", v=[[1.0, 2.0]] * 20 + [bad])
    with pytest.raises(ValueError, match=rf"a.parquet, row 20: .*{cause}"):
        read_vectors(path)


def test_parquet_counter_is_not_a_dimension(tmp_path):
    path = parquet(tmp_path / "a.parquet", n=np.arange(40), x=X[:, 0], y=X[:, 1])
    with pytest.raises(ValueError, match="--id-column n"):
        read_vectors(path)
    assert_array_equal(read_vectors(path, id_column="n"), X[:, :2])


def test_empty_parquet_shards_are_passed_over(tmp_path):
    parquet(tmp_path / "0.parquet", v=pa.array([], pa.list_(pa.float32())))
    parquet(tmp_path / "1.parquet", v=list(X))
    assert_array_equal(read_vectors(tmp_path), X)


@pytest.mark.parametrize(("name", "package"), [("a.h5", "h5py"), ("a.parquet", "pyarrow")])
def test_missing_extra_gives_the_command(tmp_path, monkeypatch, name, package):
    for module in [module for module in sys.modules if module.split(".")[0] == package]:
        monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(ImportError, match=f"pip install {package}$"):
        read_vectors(write(tmp_path / name, "x"))


TRUTH = np.random.default_rng(1).integers(40, size=(5, 3), dtype=np.int32)


def big_ann_truth(path, truth):
    write(path, struct.pack("<II", *truth.shape) + truth.tobytes() + np.sort(X[:5, :3]).tobytes())


@pytest.mark.parametrize(
    ("name", "writer"),
    [
        ("a.ivecs", lambda path, truth: vecs_io.ivecs_write(str(path), truth)),
        ("a.ibin", writers.big_ann),
        ("a.ibin", big_ann_truth),
        ("gt100.bin", big_ann_truth),
        ("gt.fbin", big_ann_truth),
        ("gt.u8bin", big_ann_truth),
        ("gt.fbin", writers.big_ann),
        ("bigann-10M", big_ann_truth),
        ("a.npy", np.save),
        ("a.hdf5", lambda path, truth: hdf5(path, train=X, neighbors=truth)),
    ],
)
def test_ground_truth(tmp_path, name, writer):
    writer(tmp_path / name, TRUTH)
    assert_array_equal(read_truth(tmp_path / name), TRUTH.astype(np.int64), strict=True)


def test_vectors_of_the_same_size_are_no_ground_truth(tmp_path):
    writers.big_ann(tmp_path / "a.fbin", abs(X).astype(np.float64))
    with pytest.raises(ValueError, match="goes on past"):
        read_vectors(tmp_path / "a.fbin")
    writers.big_ann(tmp_path / "a.fbin", TRUTH.astype(np.float32))
    with pytest.raises(ValueError, match="float32; ground truth is integers"):
        read_truth(tmp_path / "a.fbin")


def test_ground_truth_is_row_numbers(tmp_path):
    path = tmp_path / "a.npy"
    np.save(path, TRUTH[:, 0])
    assert_array_equal(read_truth(path), TRUTH[:, :1])
    np.save(path, X)
    with pytest.raises(ValueError, match="float32; ground truth is integers"):
        read_truth(path)
    np.save(path, [[0, -1], [3, -2]])
    with pytest.raises(ValueError, match="row 1: -2"):
        read_truth(path)


@pytest.mark.parametrize(
    ("distance", "metric"),
    [
        ("euclidean", "l2"),
        (np.bytes_("angular"), "cosine"),
        ("dot", "ip"),
        ("normalized", "cosine"),
    ],
)
def test_ann_benchmarks_file(tmp_path, distance, metric):
    arrays = {"train": X, "test": -X[:5], "neighbors": TRUTH, "distances": X[:5, :3]}
    path = hdf5(tmp_path / "a.hdf5", {"distance": distance}, **arrays)
    benchmark = read_benchmark(path)
    assert benchmark.metric == metric
    assert_array_equal(benchmark.queries, -X[:5])
    assert_array_equal(benchmark.truth, TRUTH)
    assert_array_equal(read_vectors(path), X)


def test_other_files_are_no_benchmark(tmp_path):
    np.save(tmp_path / "a.npy", X)
    for path in (tmp_path, tmp_path / "a.npy", hdf5(tmp_path / "a.h5", x=X)):
        assert read_benchmark(path) is None
    with pytest.raises(ValueError, match="jaccard"):
        read_benchmark(hdf5(tmp_path / "b.h5", {"distance": "jaccard"}, train=X, test=X))


def test_hdf5_does_not_read_other_files(tmp_path):
    other = write(tmp_path / "other", X.tobytes())
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file.create_dataset("x", X.shape, "f4", external=[(str(other), 0, X.nbytes)])
    with pytest.raises(ValueError, match="stored in other files"):
        read_vectors(tmp_path / "a.h5")
