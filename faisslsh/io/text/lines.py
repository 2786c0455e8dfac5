"""What the text formats share: decoding, lines, and passes in batches."""

import codecs
import io
from abc import abstractmethod
from collections.abc import Iterable, Iterator, Sized
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Generic, TypeVar

import numpy as np

from ..base import (
    DAMAGED,
    MAX_BLOCK_ROWS,
    Array,
    FileError,
    IdKind,
    Part,
    Reader,
    check_expansion,
    expansion_limit,
    fault,
    is_gzip,
    open_bytes,
    rows_within,
)
from ..ids import checked_ids, kind_of
from ..options import ReadOptions, option

MAX_LINE = 2**22
_BATCH_CHARACTERS = 2**20
_HEAD_CHARACTERS = 2**18
_HEAD_ROWS = (30, 200)  # the least and the most that a file's layout is judged from

_MARKS = (  # UTF-32's first, as one of them starts with UTF-16's
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)

Record = TypeVar("Record", bound=Sized)


def _encoding(start: bytes, given: str | None) -> str:
    for mark, encoding in _MARKS:
        if start.startswith(mark):
            return encoding
    if given is not None:
        return given
    even, odd = start[0::2].count(0), start[1::2].count(0)
    if max(even, odd) > len(start) / 4 and min(even, odd) < len(start) / 20:
        return "utf-16-le" if odd > even else "utf-16-be"
    return "utf-8"


def read_lines(path: Path, options: ReadOptions) -> Iterator[tuple[int, str]]:
    """Each line after its number, without its end.

    Bytes that do not decode are kept as surrogates. Numbers are spelled alike in all code
    pages, so such bytes are an error only if they turn up in an id.
    """
    gzipped, limit = is_gzip(path), expansion_limit(path)
    number = size = 0
    try:
        with open_bytes(path, gzipped) as file:
            encoding = _encoding(file.read(256), options.encoding)
            file.seek(0)
            with io.TextIOWrapper(file, encoding, errors="surrogateescape") as text:
                while line := text.readline(MAX_LINE + 1):
                    number += 1
                    size += len(line)
                    if len(line) > MAX_LINE:
                        cause = f"it is longer than the limit of {MAX_LINE:,} characters"
                        raise fault(path, f"{cause}; one vector a line is needed", line=number)
                    if size > limit:
                        check_expansion(path, size)
                    if number > (options.skip_rows or 0):
                        yield number, line.removesuffix("\n").removeprefix("\ufeff")
    except UnicodeError as error:
        cause = f"from about here it is cut off, or is not {encoding}; see {option('encoding')}"
        raise fault(path, cause, line=number + 1) from error
    except DAMAGED as error:
        raise fault(path, f"it is damaged or cut off ({error})", line=number + 1) from error


def filled_lines(path: Path, options: ReadOptions) -> Iterator[tuple[int, str]]:
    return ((at, line) for at, line in read_lines(path, options) if line and not line.isspace())


def _size(record: Sized) -> int:
    return sum(map(len, record)) + len(record) if isinstance(record, list) else len(record)


def head(records: Iterable[tuple[int, Record]]) -> list[tuple[int, Record]]:
    """The first records: enough to judge the layout by, and bounded in size."""
    taken, size = [], 0
    for numbered in records:
        taken.append(numbered)
        size += _size(numbered[1])
        enough = size > _HEAD_CHARACTERS and len(taken) >= _HEAD_ROWS[0]
        if enough or len(taken) == _HEAD_ROWS[1] or size > MAX_LINE:
            break
    return taken


def no_vectors(path: Path) -> FileError:
    return fault(path, "it holds no vectors")


@dataclass
class Batch(Generic[Record]):
    path: Path
    records: list[Record]
    lines: list[int]
    rows: range | list[int]
    parsed: dict[int, Any] = field(default_factory=dict)  # so vectors and ids share one parse

    def error(self, at: int, cause: str) -> FileError:
        return fault(self.path, cause, self.rows[at], self.lines[at])

    def pick(self, positions: list[int]) -> "Batch[Record]":
        return Batch(
            self.path,
            [self.records[at] for at in positions],
            [self.lines[at] for at in positions],
            [self.rows[at] for at in positions],
        )


class TextReader(Reader, Generic[Record]):
    """Finding records is kept apart from parsing numbers, so counting and sampling are quick."""

    dtype = np.dtype(np.float32)
    _counted: int | None = None

    @abstractmethod
    def records(self) -> Iterator[tuple[int, Record]]:
        """Each row of data, after the number of its first line."""

    @abstractmethod
    def vectors(self, batch: Batch[Record]) -> Array: ...

    @abstractmethod
    def has_ids(self) -> bool: ...

    @abstractmethod
    def id_values(self, batch: Batch[Record]) -> list[Any]: ...

    def batches(self) -> Iterator[Batch[Record]]:
        records: list[Record] = []
        lines: list[int] = []
        start = size = 0
        for line, record in self.records():
            if size > _BATCH_CHARACTERS or len(records) == MAX_BLOCK_ROWS:
                yield Batch(self.path, records, lines, range(start, start + len(records)))
                start += len(records)
                records, lines, size = [], [], 0
            records.append(record)
            lines.append(line)
            size += _size(record)
        if records:
            yield Batch(self.path, records, lines, range(start, start + len(records)))
        self.count = self._counted = start + len(records)

    def ids(self, batch: Batch[Record]) -> Array:
        return checked_ids(self.id_values(batch), batch.error)

    def id_kind(self) -> IdKind | None:
        return kind_of(map(self.ids, self.batches())) if self.has_ids() else None

    def parts(self, with_ids: bool) -> Iterator[Part]:
        for batch in self.batches():
            yield self.vectors(batch), self.ids(batch) if with_ids else None

    def count_rows(self) -> int:
        if self._counted is None:
            return sum(len(batch.rows) for batch in self.batches())
        return self._counted

    def take(self, rows: Array) -> Iterator[Array]:
        for batch in self.batches():
            if positions := rows_within(rows, batch.rows[0], len(batch.rows)).tolist():
                yield self.vectors(batch.pick(positions))
