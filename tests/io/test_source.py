"""Folders, streaming and sampling."""

import os
import tracemalloc

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from faisslsh.io import read_vectors
from faisslsh.io.options import ReadOptions
from faisslsh.io.source import open_vectors
from tests.io.writers import FLOAT32_WRITERS, read_with_ids, vectors, write

X = vectors(120)


def test_folder_is_read_in_natural_order(tmp_path):
    for at, shard in enumerate(np.split(X, 12)):
        (tmp_path / f"day={at // 6}").mkdir(exist_ok=True)
        np.save(tmp_path / f"day={at // 6}" / f"part-{at}.npy", shard)
    for name in ("README.txt", "_SUCCESS", "._part-0.npy", "metadata.json", "notes.txt"):
        write(tmp_path / name, "not vectors")
    (tmp_path / "loop").symlink_to(tmp_path)
    source = open_vectors(tmp_path)
    assert [path.name for path in source.files] == [f"part-{at}.npy" for at in range(12)]
    assert (source.count, source.d) == X.shape
    assert_array_equal(read_vectors(str(tmp_path)), X)


def test_folder_of_several_formats_needs_a_choice(tmp_path):
    for name in ("plain.npy", "faiss.fvecs"):
        FLOAT32_WRITERS[name](tmp_path / name, X)
    with pytest.raises(ValueError, match=r"several formats.*--format fvecs"):
        read_vectors(tmp_path)
    assert_array_equal(read_vectors(tmp_path, format="fvecs"), X)


def test_shards_of_different_types_lose_nothing(tmp_path):
    np.save(tmp_path / "1.npy", np.array([[1, 2]], np.uint8))
    np.save(tmp_path / "2.npy", np.array([[0.5, -1]], np.float32))
    assert read_vectors(tmp_path).tolist() == [[1, 2], [0.5, -1]]


@pytest.mark.parametrize(
    ("second", "cause"),
    [
        ("id,x\n2,0.5\n", "1 dimensions, but .*1.csv has 2"),
        ("id,y,x\n2,0.5,0.5\n", "another order"),
        ("x,y\n0.5,0.5\n", "no ids, but .*1.csv has"),
    ],
)
def test_shards_must_agree(tmp_path, second, cause):
    write(tmp_path / "1.csv", "id,x,y\n1,0.5,0.5\n")
    write(tmp_path / "2.csv", second)
    with pytest.raises(ValueError, match=f"2.csv: .*{cause}"):
        read_with_ids(tmp_path)


def test_one_text_id_makes_all_text(tmp_path):
    write(tmp_path / "1.csv", "id,x\n7,0.5\n")
    write(tmp_path / "2.csv", "id,x\n007,0.5\n")
    assert read_with_ids(tmp_path)[1] == ["7", "007"]
    assert next(open_vectors(tmp_path / "1.csv").blocks()).ids.dtype == np.int64


def test_block_names_its_rows(tmp_path, small_blocks):
    np.save(tmp_path / "a.npy", X)
    block = list(open_vectors(tmp_path).blocks())[2]
    assert str(block.error(3, "too long")) == f"{tmp_path / 'a.npy'}, row 17: too long"


def test_sample_is_even_seeded_and_blind_to_sharding(tmp_path):
    x = np.arange(30_000, dtype=np.float32)[:, None].repeat(2, axis=1)
    paths = [tmp_path / name for name in ("plain.npy", "faiss.fvecs", "lists.jsonl")]
    for path, shard in zip(paths, np.split(x, [18_000, 27_000]), strict=True):
        FLOAT32_WRITERS[path.name](path, shard)
    np.save(tmp_path / "all.npy", x)
    source = open_vectors(paths)
    assert source.count is None
    sample = source.sample(10, seed=1)
    assert source.count == len(x)
    assert (sample[:, 0] // 3000).tolist() == list(range(10))
    assert_array_equal(sample, open_vectors(tmp_path / "all.npy").sample(10, seed=1))
    assert (sample != source.sample(10, seed=2)).any()
    assert_array_equal(source.sample(10**9), x)


def test_streaming_memory_does_not_grow_with_the_file(tmp_path):
    np.lib.format.open_memmap(tmp_path / "a.npy", "w+", np.float32, (400_000, 128)).flush()
    tracemalloc.start()
    source = open_vectors(tmp_path)
    rows = sum(len(block.vectors) for block in source.blocks()) + len(source.sample(1000))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert rows == 401_000
    assert peak < 30e6


def test_wrong_paths(tmp_path):
    with pytest.raises(FileNotFoundError, match=r"absent\.npy"):
        read_vectors(tmp_path / "absent.npy")
    with pytest.raises(ValueError, match="no vector files"):
        read_vectors(tmp_path)
    with pytest.raises(TypeError, match="a path"):
        read_vectors(X)
    with pytest.raises(ValueError, match="not known; set --format"):
        read_vectors(write(tmp_path / "a.dat", b"\7\0\0\0" + X.tobytes()))
    os.mkfifo(tmp_path / "pipe")
    with pytest.raises(ValueError, match="not a regular file"):
        read_vectors(tmp_path / "pipe")


def test_id_column_is_not_ignored_where_there_are_no_columns(tmp_path):
    np.save(tmp_path / "a.npy", X)
    with pytest.raises(ValueError, match="no columns to choose"):
        read_vectors(tmp_path, id_column=0)


@pytest.mark.parametrize(
    ("error", "keyword", "value"),
    [
        (ValueError, "format", "xlsx"),
        (ValueError, "encoding", "rot13"),
        (ValueError, "delimiter", "::"),
        (ValueError, "decimal", ";"),
        (ValueError, "skip_rows", -1),
        (TypeError, "header", 0),
        (TypeError, "column", True),
    ],
)
def test_wrong_options(error, keyword, value):
    with pytest.raises(error, match=f"{keyword}.* must be .*got {value!r}"):
        ReadOptions(**{keyword: value})
