"""Cut-off, lying and hostile files give a clear error, and allocate little."""

import gzip
import io
import pickle
import struct
import tracemalloc
import zipfile

import h5py
import numpy as np
import pytest

from faisslsh.io import base, read_vectors
from faisslsh.io.base import FileError
from tests.io import writers
from tests.io.writers import FLOAT32_WRITERS, read_with_ids, vectors, write

X = vectors()


@pytest.mark.parametrize(
    "name", ["plain.npy", "big-endian.npy", "faiss.fvecs", "base.fbin", "floats.idx"]
)
@pytest.mark.parametrize("pack", [False, True])
def test_cut_off_file_names_the_row(tmp_path, name, pack):
    FLOAT32_WRITERS[name](tmp_path / name, X)
    data = (tmp_path / name).read_bytes()[:-30]
    path = write(tmp_path / f"{name}.gz", gzip.compress(data)) if pack else tmp_path / name
    write(tmp_path / name, data)
    with pytest.raises(ValueError, match=f"{path.name}, row 38: the file is cut off"):
        read_vectors(path)


@pytest.mark.parametrize(
    "name", [n for n in FLOAT32_WRITERS if n.endswith(("z", "5", "parquet", "npy", ".vec"))]
)
def test_half_a_file_is_an_error(tmp_path, name):
    FLOAT32_WRITERS[name](tmp_path / name, X)
    data = (tmp_path / name).read_bytes()
    with pytest.raises(FileError, match=f"{name}.*cut off"):
        read_vectors(write(tmp_path / name, data[: len(data) // 2]))


@pytest.mark.parametrize("name", FLOAT32_WRITERS)
def test_empty_file_is_an_error(tmp_path, name):
    with pytest.raises(FileError, match=name):
        read_vectors(write(tmp_path / name, b""))


@pytest.mark.parametrize("length", [2, 6, 9])
def test_ragged_fvecs_names_the_row(tmp_path, length):
    writers.bvecs(tmp_path / "b.fvecs", [*X[:5, :4], X.ravel()[:length], *X[:5, :4]])
    with pytest.raises(ValueError, match=f"row 5: it gives {length} dimensions"):
        read_vectors(tmp_path / "b.fvecs")


def test_data_past_the_headers_count_is_not_dropped(tmp_path):
    with (tmp_path / "appended.npy").open("wb") as file:
        np.save(file, X)
        np.save(file, X)
    with pytest.raises(ValueError, match="goes on past the 40 rows"):
        read_vectors(tmp_path / "appended.npy")


def test_npz_checksum_is_verified(tmp_path):
    np.savez(tmp_path / "a.npz", vectors(400))
    data = bytearray((tmp_path / "a.npz").read_bytes())
    data[1000] ^= 1
    with pytest.raises(ValueError, match="damaged"):
        read_vectors(write(tmp_path / "a.npz", bytes(data)))


class Trap:
    def __init__(self, path):
        self.path = path

    def __reduce__(self):
        return self.path.touch, ()


def test_no_pickle_is_loaded(tmp_path):
    traps = np.array([Trap(tmp_path / "sprung")] * len(X))
    np.save(tmp_path / "a.npy", traps)
    np.savez(tmp_path / "b.npz", traps)
    np.savez(tmp_path / "c.npz", x=X, ids=traps)
    write(tmp_path / "d.pkl", pickle.dumps(traps))
    for name in ("a.npy", "b.npz", "c.npz", "d.pkl"):
        with pytest.raises(ValueError, match="never loaded"):
            read_with_ids(tmp_path / name)
    assert not (tmp_path / "sprung").exists()


def npy_header(shape, fortran=False):
    file = io.BytesIO()
    fields = {"descr": "<f4", "fortran_order": fortran, "shape": shape}
    np.lib.format.write_array_header_1_0(file, fields)
    return file.getvalue()


def zipped(data):
    file = io.BytesIO()
    with zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("x.npy", data)
    return file.getvalue()


def peak_while_refusing(path, match):
    tracemalloc.start()
    try:
        with pytest.raises(FileError, match=match):
            read_vectors(path)
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


LIES = {
    "rows.npy": npy_header((10**12, 128)),
    "columns.npy": npy_header((1, 10**12)),
    "negative.npy": npy_header((-1, -1)),
    "header.npy": b"\x93NUMPY\x02\x00\xff\xff\xff\xff",
    "rows.npz": zipped(npy_header((10**9, 128))),
    "fortran.npz": zipped(npy_header((10**9, 128), True)),
    "wide.fvecs": struct.pack("<i", 2**31 - 1),
    "negative.fvecs": struct.pack("<i", -4),
    "rows.fbin": struct.pack("<II", 2**32 - 1, 1024),
    "rows.idx.gz": gzip.compress(struct.pack(">IIII", 0x803, 2**32 - 1, 28, 28)),
    "rows.vec": b"999999999999 2\na 0.5 0.5\n",
    "wide.vec": b"1 16000000\na 0.5 0.5\n",
    "deep.jsonl": b"[1," * 100_000,
}


@pytest.mark.parametrize("name", LIES)
def test_absurd_sizes_allocate_nothing(tmp_path, name):
    assert peak_while_refusing(write(tmp_path / name, LIES[name]), name) < 2**21


@pytest.mark.parametrize(
    "name", ["a.npz", "a.bvecs.gz", "a.csv.gz", "line.csv.gz", "a.h5", "a.parquet"]
)
def test_compression_bombs_are_refused(tmp_path, name, monkeypatch):
    monkeypatch.setattr(base, "ALWAYS_ALLOWED_BYTES", 2**20)
    monkeypatch.setattr(base, "BLOCK_BYTES", 2**18)
    path, size = tmp_path / name, 2**25
    if name == "a.h5":
        with h5py.File(path, "w") as file:
            file.create_dataset("x", (10**12, 128), "f4", chunks=(1024, 128))
    elif name == "a.parquet":
        writers.parquet(path, v=[np.zeros(size // 16, np.float32)])
    elif name == "a.npz":
        write(path, zipped(npy_header((size // 512, 128)) + bytes(size)))
    else:
        row = {"a.bvecs.gz": struct.pack("<i", 4092) + bytes(4092), "line.csv.gz": b"0," * 2048}
        write(path, gzip.compress(row.get(name, b" " * 4095 + b"\n") * (size // 4096), 6))
    assert peak_while_refusing(path, "limit") < size / 2
