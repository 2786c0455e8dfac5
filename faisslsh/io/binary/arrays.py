"""NumPy's .npy and .npz. Nothing here can load a pickle."""

import io
import math
import re
import struct
import warnings
from abc import abstractmethod
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from numpy.lib import format as npy

from ..base import MAX_D, Array, fault, listed, quoted
from ..columns.choice import Choice, choose_columns
from ..columns.column import Column, Naming, naming
from ..ids import IdKind, kind_of, stored_ids
from ..options import WITHOUT_IDS, ReadOptions, option
from ..packing import packing_of, zip_members
from ..reader import Part, Reader
from .rows import RowFile

NPY_SIGNATURE = b"\x93NUMPY"
_MAX_HEADER_BYTES = 10_000
_MAX_ARRAYS = 1000
_NAMES = re.compile(r"(?i)name|label")  # as in "feature_names"


def array_column(name: str, shape: tuple[int, ...], dtype: np.dtype[Any]) -> Column:
    """A named array, seen as a column of a table."""
    width = math.prod(shape[1:])
    if dtype.kind in "biuf":
        if len(shape) > 1 and width != 1:
            return Column(name, "list", width=width, vague=dtype.kind != "f")
        return Column(name, "number")
    # Vectors may also be kept as records, rows of any length, complex numbers, pickles or bytes.
    metadata: Any = dtype.metadata or {}
    ragged = metadata.get("vlen")  # h5py's mark of cells that may differ in length
    is_named = naming(name) > Naming.NEUTRAL and not _NAMES.search(name) and ragged is not str
    if shape and (
        (dtype.kind in "OV" and is_named and ragged is not bytes)
        or (isinstance(ragged, np.dtype) and ragged.kind == "f")
        or any(dtype[field].shape and dtype[field].base.kind == "f" for field in dtype.names or ())
        or (dtype.kind == "c" and width > 1)
    ):
        return Column(name, "unreadable", width=MAX_D, disguised=True)
    # An array without axes is a setting, such as the name of a model.
    return Column(name, "other" if shape else "number")


def rows_and_dimension(path: Path, shape: tuple[int, ...], dtype: np.dtype[Any]) -> tuple[int, int]:
    """One vector (d,) counts as (1, d); pictures (n, h, w) count as (n, h·w)."""
    if dtype.hasobject:
        cause = "it holds Python objects, which are never loaded, as a pickle can run code"
        raise fault(path, f"{cause}; save an array of numbers, such as np.stack(rows)")
    if dtype.kind not in "biuf" or not shape:
        cause = f"it holds {quoted(str(dtype))} of shape {shape}; real numbers (n, d) are needed"
        raise fault(path, cause)
    return (1, shape[0]) if len(shape) == 1 else (shape[0], math.prod(shape[1:]))


class NamedArrays(Reader):
    """A file in which the vectors are one array, and the ids another."""

    choice: Choice

    @abstractmethod
    def vector_runs(self) -> Iterator[Array]: ...

    @abstractmethod
    def id_runs(self, at: int) -> Iterator[Array]: ...

    def choose(self, columns: list[Column], options: ReadOptions) -> int:
        """The position of the vectors. A file's only array is taken whatever its shape."""
        columns = columns if columns[1:] else [Column(columns[0].name, "list")]
        self.choice = choice = choose_columns(self.path, columns, options, "array")
        if choice.vector[1:]:
            raise fault(self.path, f"{option('column')} must name one of {listed(choice.labels)}")
        return choice.vector[0]

    def check_id_shape(self, at: int, shape: tuple[int, ...]) -> None:
        if shape not in ((self.count,), (self.count, 1)):
            cause = f"the ids {quoted(self.choice.labels[at])} have shape {shape}"
            advice = f"choose others with {option('id_column')}, or set {WITHOUT_IDS}"
            raise fault(self.path, f"{cause}, but there are {self.count:,} vectors; {advice}")

    def id_kind(self) -> IdKind | None:
        return None if (at := self.choice.id_position()) is None else kind_of(self.id_runs(at))

    def parts(self, with_ids: bool) -> Iterator[Part]:
        id_runs = self.id_runs(self.choice.id_columns[0]) if with_ids else iter(())
        waiting: Array = np.empty(0, np.int64)
        for vectors in self.vector_runs():
            while with_ids and len(waiting) < len(vectors):
                waiting = np.concatenate([waiting, next(id_runs)])
            yield vectors, waiting[: len(vectors)] if with_ids else None
            waiting = waiting[len(vectors) :]
        next(id_runs, None)  # verifies the ids' checksum


class NpyFile(RowFile):
    """An .npy file, or one member of an .npz, of which only the header has been read."""

    def __init__(self, path: Path, member: str | None = None) -> None:
        super().__init__(path, packing_of(path) if member is None else "zip", member)
        start = self.header_bytes(0, 12)
        if not start.startswith(NPY_SIGNATURE) or start[6] not in (1, 2, 3):
            raise fault(path, f"it does not start as .npy files do; see {option('format')}")
        length_form = "<H" if start[6] == 1 else "<I"
        size = struct.calcsize(length_form) + struct.unpack_from(length_form, start, 8)[0]
        if size > _MAX_HEADER_BYTES:
            raise fault(path, f"its header of {size:,} bytes is too long for an array of numbers")
        header = io.BytesIO(self.header_bytes(8, size))
        parse = npy.read_array_header_1_0 if start[6] == 1 else npy.read_array_header_2_0
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")
                self.shape, self.fortran, self.stored = parse(header)
        except Exception as error:  # NumPy lets the errors of Python's own parser through
            raise fault(path, f"its header is damaged ({quoted(str(error))})") from error
        if not all(type(length) is int and 0 <= length < 2**63 for length in self.shape):
            raise fault(path, "its header is damaged: no array has the shape it gives")
        if len(self.shape) > 32:
            raise fault(path, f"it has {len(self.shape)} axes; real numbers (n, d) are needed")
        self.offset = 8 + size

    def as_vectors(self) -> "NpyFile":
        count, d = rows_and_dimension(self.path, self.shape, self.stored)
        if self.fortran and len(self.shape) > 1:
            self.column_major_shape = self.shape[1:]
        self.lay_out(self.offset, count, d, self.stored)
        return self

    def as_ids(self, name: str, is_column: bool) -> Iterator[Array]:
        if not self.shape or self.shape[1:] not in ((), (1,)):
            raise fault(self.path, f"it has shape {self.shape}, and ids of shape (n,) are needed")
        if self.stored.kind not in "iufUS" or not self.stored.itemsize:
            cause = f"{name} are {quoted(str(self.stored))}, and pickles are never loaded"
            advice = "save them as integers or with .astype(str)"
            raise fault(self.path, f"{cause}; {advice}" + f", or set {WITHOUT_IDS}" * is_column)
        self.lay_out(self.offset, self.shape[0], 1, self.stored)
        for start, raw in self.raw_runs():
            yield stored_ids(self.path, raw.view(self.stored)[:, 0], start, is_column)


class NpzFile(NamedArrays):
    def __init__(self, path: Path, options: ReadOptions) -> None:
        self.path = path
        members = [name for name in zip_members(path) if name.endswith(".npy")]
        if not 1 <= len(members) <= _MAX_ARRAYS:
            raise fault(path, f"it holds {len(members):,} arrays; 1 to {_MAX_ARRAYS:,} are needed")
        self.arrays = [NpyFile(path, member) for member in members]
        columns = [
            array_column(name[:-4], array.shape, array.stored)
            for name, array in zip(members, self.arrays, strict=True)
        ]
        self.rows = rows = self.arrays[self.choose(columns, options)].as_vectors()
        self.shape, self.count, self.d, self.dtype = rows.shape, rows.count, rows.d, rows.dtype

    def vector_runs(self) -> Iterator[Array]:
        return (vectors for vectors, _ in self.rows.parts(False))

    def id_runs(self, at: int) -> Iterator[Array]:
        self.check_id_shape(at, self.arrays[at].shape)
        return self.arrays[at].as_ids(f"the ids {quoted(self.choice.labels[at])}", is_column=True)
