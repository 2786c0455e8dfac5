"""HDF5, in the layout of ann-benchmarks or any other."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any

from .base import Array, block_rows, check_dimension, check_expansion, fault, parsing_with, quoted
from .binary.arrays import NamedArrays, array_column, rows_and_dimension
from .ids import stored_ids
from .options import ReadOptions
from .packing import naming_damage


@contextmanager
def open_hdf5(path: Path) -> Iterator[Any]:
    with parsing_with("h5py", path, "HDF5") as h5py, h5py.File(path, "r") as file:
        yield file


class Hdf5File(NamedArrays):
    def __init__(self, path: Path, options: ReadOptions) -> None:
        self.path = path
        with open_hdf5(path) as file:
            names: list[str] = []
            file.visit(names.append)  # follows no links to other files
            items = ((name, file[name]) for name in names)  # one open at a time
            arrays = ((name, item) for name, item in items if getattr(item, "shape", None))
            columns = [array_column(name, item.shape, item.dtype) for name, item in arrays]
            if not columns:
                raise fault(path, "it holds no arrays")
            data = self._dataset(file, self.choose(columns, options))
            self.shape = data.shape
            self.count, self.d = rows_and_dimension(path, data.shape, data.dtype)
            check_dimension(path, self.d)
            self.dtype = data.dtype.newbyteorder("=")

    def _dataset(self, file: Any, at: int) -> Any:
        name = self.choice.labels[at]
        data = file[name]
        if data.is_virtual or data.external:
            raise fault(self.path, f"{quoted(name)} is stored in other files; read those instead")
        for shape in (data.shape, data.chunks or ()):
            check_expansion(self.path, math.prod(shape) * data.dtype.itemsize)
        return data

    def id_runs(self, at: int) -> Iterator[Array]:
        with open_hdf5(self.path) as file:
            ids = self._dataset(file, at)
            self.check_id_shape(at, ids.shape)
            for start in range(0, len(ids), step := block_rows(ids.dtype.itemsize)):
                yield stored_ids(self.path, ids[start : start + step].ravel(), start)

    def vector_runs(self) -> Iterator[Array]:
        with open_hdf5(self.path) as file:
            data = self._dataset(file, self.choice.vector[0])
            step = block_rows(self.d * self.dtype.itemsize)
            if data.chunks and data.chunks[0] < step:
                step -= step % data.chunks[0]  # so that no chunk is unpacked twice
            for start in range(0, self.count_rows(), step):
                with naming_damage(self.path, partial(int, start)):
                    vectors = data[start : start + step] if data.ndim > 1 else data[:]
                yield vectors.reshape(-1, self.d).astype(self.dtype, copy=False)
