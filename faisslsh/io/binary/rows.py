"""Files of fixed-size rows after a header: fvecs and kin, big-ann, and IDX."""

import math
import struct
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import IO, Any

import numpy as np

from ..base import BLOCK_BYTES, Array, block_rows, check_dimension, check_expansion, fault
from ..columns.choice import Taken
from ..options import IF_OTHER_FORMAT, option
from ..packing import SUFFIXES, first_bytes, naming_damage, open_bytes, packing_of
from ..reader import Part, Reader

VECS_TYPES = {"fvecs": "<f4", "ivecs": "<i4", "bvecs": "u1"}
BIN_TYPES = {"fbin": "<f4", "u8bin": "u1", "i8bin": "i1", "ibin": "<i4"}
IDX_TYPES = {0x08: "u1", 0x09: "i1", 0x0B: ">i2", 0x0C: ">i4", 0x0D: ">f4", 0x0E: ">f8"}

_TRUTH = Taken("the neighbours' numbers in ground truth", None, ("their distances",))
FLOAT_BITS_FROM = 900_000_000  # as int32, the bits of any float32 from about 1e-6 on
_SEEK_COST_BYTES = 2**13  # reading this much takes about as long as one seek


class RowFile(Reader):
    """Subclasses read their header, then describe the rows to `lay_out`."""

    prefix = 0  # bytes before each row's values
    column_major_shape: tuple[int, ...] | None = None  # a row's shape, in Fortran order

    def __init__(self, path: Path, packing: str | None, member: str | None = None) -> None:
        self.path, self.packing = path, packing
        self.open = partial(open_bytes, path, packing, member)

    def header_bytes(self, start: int, size: int) -> bytes:
        with naming_damage(self.path), self.open() as file:
            data = file.read(start + size)[start:]
        if len(data) < size:
            raise fault(self.path, "it is empty, or cut off in its header before row 0")
        return data

    def lay_out(
        self, offset: int, count: int | None, d: int, stored: np.dtype[Any], trailer: int = 0
    ) -> None:
        """`count` is None for a file that does not give it; `trailer` bytes follow the rows."""
        check_dimension(self.path, d)
        self.offset, self.d, self.stored, self.trailer = offset, d, stored, trailer
        self.dtype = stored.newbyteorder("=")
        self.row_bytes = self.prefix + d * stored.itemsize
        self.count = count
        if self.packing:
            check_expansion(self.path, (count or 1) * self.row_bytes)
            return
        size = self.path.stat().st_size - offset
        if count is None:
            self.count = size // self.row_bytes
            if size % self.row_bytes:
                self.trailer = size % self.row_bytes
                for _ in self.parts(False):  # an earlier row may have thrown the size off
                    pass
                raise self._cut_off(self.count)
        elif size < count * self.row_bytes:
            raise self._cut_off(self._first_incomplete_row(size))
        elif size != count * self.row_bytes + trailer:
            raise self._too_long()

    def values(self, raw: Array, rows: range | Array) -> Array:
        """The vectors in the bytes (n, row_bytes) of `rows`."""
        vectors = np.ascontiguousarray(raw[:, self.prefix :]).view(self.stored)
        return vectors.astype(self.dtype, copy=False)

    def parts(self, with_ids: bool) -> Iterator[Part]:
        for start, raw in self.raw_runs():
            yield self.values(raw, range(start, start + len(raw))), None

    def raw_runs(self) -> Iterator[tuple[int, Array]]:
        """Each after its first row. Not mapped, as the pages of a mapping would stay resident."""
        step = block_rows(self.row_bytes)
        if self.column_major_shape is not None:
            yield from self._transposed_runs(step, self.column_major_shape)
            return
        row = 0
        with naming_damage(self.path, lambda: row), self.open() as file:
            file.read(self.offset)  # from Python 3.12, a seek would turn zip's checksum off
            while self.count is None or row < self.count:
                wanted = step if self.count is None else min(step, self.count - row)
                raw = np.empty((wanted, self.row_bytes), np.uint8)
                got, spare = divmod(self._fill(file, raw, row), self.row_bytes)
                if got:
                    yield row, raw[:got]
                row += got
                if spare or (got < wanted and self.count is not None):
                    raise self._cut_off(row)
                if got < wanted:
                    return
                if self.packing:
                    check_expansion(self.path, row * self.row_bytes)
            # Reading to the end also makes gzip and zip verify their checksums.
            if not self.trailer and file.read(1):
                raise self._too_long()

    def _fill(self, file: Any, raw: Array, first_row: int) -> int:
        view = raw.reshape(-1).data
        read = file.readinto1 if self.packing else file.readinto
        filled = 0
        with naming_damage(self.path, lambda: first_row + filled // self.row_bytes):
            while filled < len(view) and (got := read(view[filled:])):
                filled += got
        return filled

    def _transposed_runs(self, step: int, shape: tuple[int, ...]) -> Iterator[tuple[int, Array]]:
        count, size = self.count_rows(), self.stored.itemsize
        with self._seekable() as file:
            for start in range(0, count, step):
                rows = min(step, count - start)
                raw = np.empty((self.d, rows * size), np.uint8)
                for dimension, target in enumerate([raw] if rows == count else raw):
                    file.seek(self.offset + (dimension * count + start) * size)
                    if self._fill(file, target, start) < target.size:
                        stored_bytes = file.seek(0, 2) - self.offset
                        raise self._cut_off(self._first_incomplete_row(stored_bytes))
                vectors = raw.view(self.stored).reshape(*shape[::-1], rows).T
                yield start, np.ascontiguousarray(vectors).reshape(rows, self.d).view(np.uint8)

    @contextmanager
    def _seekable(self) -> Iterator[IO[bytes]]:
        if not self.packing:
            with self.open() as file:
                yield file
            return
        with tempfile.TemporaryFile() as unpacked:
            with naming_damage(self.path), self.open() as file:
                size = self.offset + self.count_rows() * self.row_bytes
                while size and (data := file.read(min(size, BLOCK_BYTES))):
                    size -= unpacked.write(data)
                if file.read(1):
                    raise self._too_long()
            yield unpacked

    def take(self, rows: Array) -> Iterator[Array]:
        dense = len(rows) * _SEEK_COST_BYTES > self.count_rows() * self.row_bytes
        if dense or self.packing or self.column_major_shape is not None:
            yield from super().take(rows)
            return
        step = block_rows(self.row_bytes)
        with self.path.open("rb", buffering=0) as file:
            for start in range(0, len(rows), step):
                chosen = rows[start : start + step]
                raw = np.empty((len(chosen), self.row_bytes), np.uint8)
                for row, target in zip(chosen.tolist(), raw, strict=True):
                    file.seek(self.offset + row * self.row_bytes)
                    if self._fill(file, target, row) < self.row_bytes:
                        raise self._cut_off(row)
                yield self.values(raw, chosen)

    def mapped(self) -> Array | None:
        if self.packing or self.prefix or self.column_major_shape or not self.stored.isnative:
            return None
        return np.memmap(self.path, self.stored, "r", self.offset, (self.count_rows(), self.d))

    def _first_incomplete_row(self, size: int) -> int:
        if self.column_major_shape is None:
            return size // self.row_bytes
        return max(0, size // self.stored.itemsize - (self.d - 1) * self.count_rows())

    def _cut_off(self, row: int) -> ValueError:
        promise = f"{self.count:,} rows" if self.count and row < self.count else "rows"
        cause = f"the file is cut off here; it should hold {promise} of {self.d:,} {self.dtype}"
        return fault(self.path, cause, row)

    def _too_long(self) -> ValueError:
        cause = f"data goes on past the {self.count:,} rows of {self.d:,} {self.dtype}"
        return fault(self.path, f"{cause} that its header gives; {IF_OTHER_FORMAT}")


def _named_packing(path: Path) -> str | None:
    # These formats start with a bare number, which can equal a compressed file's signature.
    return packing_of(path) if path.suffix.lower() in SUFFIXES else None


class VecsFile(RowFile):
    """fvecs, ivecs and bvecs: every row starts with its own dimension."""

    prefix = 4

    def __init__(self, path: Path, format: str) -> None:
        super().__init__(path, _named_packing(path))
        (d,) = struct.unpack("<i", self.header_bytes(0, 4))
        self.lay_out(0, None, d, np.dtype(VECS_TYPES[format]))

    def values(self, raw: Array, rows: range | Array) -> Array:
        lengths = np.ascontiguousarray(raw[:, :4]).view("<i4")[:, 0]
        for at in np.flatnonzero(lengths != self.d):
            cause = f"it gives {lengths[at]:,} dimensions, but row 0 has {self.d:,}"
            raise fault(self.path, f"{cause}; {IF_OTHER_FORMAT}", int(rows[at]))
        return super().values(raw, rows)


def is_big_ann_truth(head: bytes, size: int) -> bool:
    """Ground truth is laid out as ibin, with a float32 distance per id appended."""
    count, k = (int.from_bytes(head[at : at + 4], "little") for at in (0, 4))
    return size > 8 and size == 8 + 8 * count * k


class BinFile(RowFile):
    """fbin, u8bin, i8bin, ibin and ground truth of the big-ann benchmarks."""

    def __init__(self, path: Path, format: str) -> None:
        super().__init__(path, _named_packing(path))
        head = self.header_bytes(0, 8)
        count, d = struct.unpack("<II", head)
        is_truth = is_big_ann_truth(head, path.stat().st_size) and not self.packing
        if is_truth := is_truth and (format == "ibin" or self._ranks_neighbours(count, d)):
            self.content = _TRUTH
        if is_truth or (format == "fbin" and _holds_row_numbers(path)):
            format = "ibin"
        stored = np.dtype(BIN_TYPES[format])
        self.lay_out(8, count, d, stored, 4 * count * d * is_truth)

    def _ranks_neighbours(self, count: int, k: int) -> bool:
        """Vectors of float64, or under too small a count, have the size of ground truth too."""
        size = min(count * k, max(1, 2**16 // k) * min(k, 2**16))
        ids = np.fromfile(self.path, "<i4", size, offset=8)
        distances = np.fromfile(self.path, "<f4", size, offset=8 + 4 * count * k)
        rows = distances.reshape(-1, min(k, size))
        is_sorted = (rows[:, 1:] >= rows[:, :-1]).all() or (rows[:, 1:] <= rows[:, :-1]).all()
        return bool(is_sorted and ids.min() >= -1 and (k >= 4 or ids.max() < FLOAT_BITS_FROM))


def _holds_row_numbers(path: Path) -> bool:
    """Ground truth without distances is also named .fbin. Read as floats, it would be all but 0."""
    start = first_bytes(path, 2**16)[8:]
    values = np.frombuffer(start, "<i4", len(start) // 4)
    return values.size > 0 and values.min() >= -1 and 0 < values.max() < FLOAT_BITS_FROM


def is_idx(head: bytes) -> bool:
    return len(head) >= 4 and head[:2] == b"\0\0" and head[2] in IDX_TYPES and head[3] > 0


class IdxFile(RowFile):
    """MNIST's format. Each item is flattened to one row."""

    def __init__(self, path: Path) -> None:
        super().__init__(path, packing_of(path))
        head = self.header_bytes(0, 4)
        if not is_idx(head):
            raise fault(path, f"it does not start as IDX files do; see {option('format')}")
        count, *shape = struct.unpack(f">{head[3]}I", self.header_bytes(4, 4 * head[3]))
        self.lay_out(4 + 4 * head[3], count, math.prod(shape), np.dtype(IDX_TYPES[head[2]]))
