"""HDF5, in the layout of ann-benchmarks or any other."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from .base import (
    FileError,
    IdKind,
    Part,
    Reader,
    Taken,
    block_rows,
    check_dimension,
    check_expansion,
    check_finite,
    fault,
    import_extra,
    quoted,
)
from .binary.arrays import array_column, check_id_shape, rows_and_dimension
from .columns.choice import choose_columns
from .columns.column import Column
from .ids import kind_of, stored_ids
from .options import ReadOptions


@contextmanager
def open_hdf5(path: Path) -> Iterator[Any]:
    h5py = import_extra("h5py", path)
    try:
        with h5py.File(path, "r") as file:
            yield file
    except FileError:
        raise
    except (OSError, RuntimeError, KeyError, TypeError, ValueError, OverflowError) as error:
        raise fault(path, f"it is damaged, cut off or not HDF5 ({error})") from error


def _datasets(file: Any) -> list[Column]:
    columns = []

    def note(name: str, item: Any) -> None:
        if getattr(item, "shape", None):
            columns.append(array_column(name, item.shape, item.dtype))

    file.visititems(note)  # follows no links to other files
    return columns


class Hdf5File(Reader):
    def __init__(self, path: Path, options: ReadOptions) -> None:
        self.path = path
        with open_hdf5(path) as file:
            columns = _datasets(file)
            if not columns:
                raise fault(path, "it holds no arrays")
            if len(columns) == 1:
                columns = [Column(columns[0].name, "list")]
            self.choice = choose_columns(path, columns, options, lists_only=True)
            data = self._dataset(file, self.choice.only(path))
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

    def _id_dataset(self, file: Any) -> Any:
        at = self.choice.id_position(self.path)
        if at is None:
            return None
        ids = self._dataset(file, at)
        check_id_shape(self.path, self.choice.labels[at], ids.shape, self.count_rows())
        return ids

    def taken(self, with_ids: bool) -> Taken:
        return self.choice.taken(self.path, with_ids, "array")

    def id_kind(self) -> IdKind | None:
        with open_hdf5(self.path) as file:
            ids = self._id_dataset(file)
            if ids is None:
                return None
            step = block_rows(ids.dtype.itemsize)
            return kind_of(
                stored_ids(self.path, ids[start : start + step].ravel(), start)
                for start in range(0, len(ids), step)
            )

    def parts(self, with_ids: bool) -> Iterator[Part]:
        with open_hdf5(self.path) as file:
            data = self._dataset(file, self.choice.vector[0])
            ids = self._id_dataset(file) if with_ids else None
            id_bytes = 0 if ids is None else ids.dtype.itemsize
            step = block_rows(self.d * self.dtype.itemsize + id_bytes)
            if data.chunks and data.chunks[0] < step:
                step -= step % data.chunks[0]  # so that no chunk is unpacked twice
            for start in range(0, self.count_rows(), step):
                try:
                    vectors = data[start : start + step] if data.ndim > 1 else data[:]
                except OSError as error:
                    cause = f"the block that starts here cannot be read ({error})"
                    raise fault(self.path, cause, start) from error
                vectors = vectors.reshape(-1, self.d).astype(self.dtype, copy=False)
                check_finite(self.path, vectors, range(start, start + step))
                if ids is None:
                    yield vectors, None
                else:
                    yield vectors, stored_ids(self.path, ids[start : start + step].ravel(), start)
