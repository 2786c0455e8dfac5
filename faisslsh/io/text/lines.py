"""What the text formats share: decoding, lines, and passes in batches."""

import codecs
import io
from abc import abstractmethod
from collections.abc import Iterable, Iterator, Sized
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Generic, TypeAlias, TypeVar

import numpy as np

from ..base import (
    MAX_BLOCK_ROWS,
    Array,
    FileError,
    IdKind,
    Part,
    Reader,
    check_expansion,
    expansion_limit,
    fault,
    rows_within,
)
from ..ids import checked_ids, kind_of
from ..options import ReadOptions, option
from ..packing import DAMAGED, first_bytes, open_bytes, packing_of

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
Run: TypeAlias = tuple[list[int], list[Record]]  # the first line of each record, and the records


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


class Text:
    """An open file of text that keeps count of its lines and of its size."""

    def __init__(self, path: Path, file: io.TextIOWrapper) -> None:
        self.path, self.file = path, file
        self.lines = self.size = 0
        self.limit = expansion_limit(path)

    def _counted(self, piece: str) -> str:
        self.size += len(piece)
        if self.size > self.limit:
            check_expansion(self.path, self.size)
        return piece

    def line(self) -> str:
        """With its end; empty after the last."""
        line = self._counted(self.file.readline(MAX_LINE + 1))
        self.lines += 1
        if len(line) > MAX_LINE:
            raise self._too_long(self.lines)
        return line

    def whole_lines(self) -> str:
        """About a batch of text, up to the end of a line. The caller adds its lines to `lines`."""
        piece = self._counted(self.file.read(_BATCH_CHARACTERS))
        rest = self._counted(self.file.readline(MAX_LINE + 1))
        if len(piece) - piece.rfind("\n") + len(rest) > MAX_LINE + 1:
            raise self._too_long(self.lines + piece.count("\n") + 1)
        return piece + rest

    def _too_long(self, line: int) -> FileError:
        cause = f"it is longer than the limit of {MAX_LINE:,} characters"
        return fault(self.path, f"{cause}; one vector a line is needed", line=line)

    def rest(self) -> Iterator[tuple[int, str]]:
        """Each further line after its number, without its end."""
        while line := self.line():
            yield self.lines, line.removesuffix("\n").removeprefix("\ufeff")

    def piece(self, size: int) -> str:
        piece = self._counted(self.file.read(size))
        self.lines += piece.count("\n")
        return piece


@contextmanager
def open_text(path: Path, options: ReadOptions) -> Iterator[Text]:
    """The text after `skip_rows`.

    Bytes that do not decode are kept as surrogates. Numbers are spelled alike in all code
    pages, so such bytes are an error only if they turn up in an id.
    """
    encoding = _encoding(first_bytes(path, 256), options.encoding)
    with (
        open_bytes(path, packing_of(path)) as file,
        io.TextIOWrapper(file, encoding, errors="surrogateescape") as decoded,
    ):
        text = Text(path, decoded)
        try:
            while text.lines < (options.skip_rows or 0) and text.line():
                pass
            yield text
        except UnicodeError as error:
            cause = f"from about here it is cut off, or is not {encoding}; see {option('encoding')}"
            raise fault(path, cause, line=text.lines + 1) from error
        except DAMAGED as error:
            cause = f"it is damaged or cut off ({error})"
            raise fault(path, cause, line=text.lines + 1) from error


def first_text(path: Path, options: ReadOptions) -> str:
    """The first few thousand characters from the first that is not white space."""
    with open_text(path, options) as text:
        while piece := text.piece(2**12):
            if piece := piece.lstrip("\ufeff").lstrip():
                return piece + text.piece(2**12)
    return ""


def read_lines(path: Path, options: ReadOptions) -> Iterator[tuple[int, str]]:
    """Each line after its number, without its end."""
    with open_text(path, options) as text:
        yield from text.rest()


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


def in_runs(records: Iterable[tuple[int, Record]]) -> Iterator[Run[Record]]:
    run: Run[Record] = ([], [])
    size = 0
    for line, record in records:
        run[0].append(line)
        run[1].append(record)
        size += _size(record)
        if size > _BATCH_CHARACTERS or len(run[0]) == MAX_BLOCK_ROWS:
            yield run
            run, size = ([], []), 0
    yield run


def no_vectors(path: Path) -> FileError:
    return fault(path, "it holds no vectors")


@dataclass
class Batch(Generic[Record]):
    path: Path
    records: list[Record]
    lines: list[int]
    rows: range | list[int]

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
    def runs(self) -> Iterator[Run[Record]]:
        """All rows of data, in runs of bounded size."""

    @abstractmethod
    def vectors(self, batch: Batch[Record]) -> Array: ...

    @abstractmethod
    def has_ids(self) -> bool: ...

    @abstractmethod
    def id_values(self, batch: Batch[Record]) -> list[Any]: ...

    def batches(self) -> Iterator[Batch[Record]]:
        start = 0
        for lines, records in self.runs():
            for at in range(0, len(records), MAX_BLOCK_ROWS):
                part = slice(at, at + MAX_BLOCK_ROWS)
                rows = range(start, start + len(lines[part]))
                yield Batch(self.path, records[part], lines[part], rows)
                start = rows.stop
        self.count = self._counted = start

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
