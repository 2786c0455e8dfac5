"""Passes over a file whose rows are records of any length, such as lines."""

from abc import abstractmethod
from collections.abc import Iterable, Iterator, Sequence, Sized
from pathlib import Path
from typing import Any, Generic, TypeVar

import numpy as np

from ..base import MAX_BLOCK_ROWS, Array, FileError, fault, rows_within
from ..ids import IdKind, checked_ids, kind_of
from ..reader import Part, Reader
from .lines import MAX_LINE

Record = TypeVar("Record", bound=Sized)

_BATCH_CHARACTERS = 2**20


def head(
    records: Iterable[tuple[int, Record]], least: int = 30, most: int = 200, enough: int = 2**18
) -> list[tuple[int, Record]]:
    """The first records, until they have `enough` characters. By default, to judge a layout by."""
    taken, size = [], 0
    for numbered in records:
        taken.append(numbered)
        size += len(numbered[1])
        if (size > enough and len(taken) >= least) or len(taken) == most or size > MAX_LINE:
            break
    return taken


class Batch(Generic[Record]):
    def __init__(self, path: Path, numbered: list[tuple[int, Record]], rows: Sequence[int]) -> None:
        self.path, self.rows = path, rows
        self.lines, self.records = [line for line, _ in numbered], [each for _, each in numbered]

    def error(self, at: int, cause: str) -> FileError:
        return fault(self.path, cause, self.rows[at], self.lines[at] or None)

    def pick(self, positions: list[int]) -> "Batch[Record]":
        numbered = [(self.lines[at], self.records[at]) for at in positions]
        return Batch(self.path, numbered, [self.rows[at] for at in positions])


class RecordReader(Reader, Generic[Record]):
    """Finding records is kept apart from parsing numbers, so counting and sampling are quick."""

    dtype = np.dtype(np.float32)

    @abstractmethod
    def records(self) -> Iterator[tuple[int, Record]]:
        """Each row of data, after the number of its first line: 0 in a file without lines."""

    @abstractmethod
    def vectors(self, batch: Batch[Record]) -> Array: ...

    @abstractmethod
    def id_values(self, batch: Batch[Record]) -> list[Any]: ...

    def batches(self) -> Iterator[Batch[Record]]:
        start, records = 0, self.records()
        while numbered := head(records, 1, MAX_BLOCK_ROWS, _BATCH_CHARACTERS):
            yield Batch(self.path, numbered, range(start, start + len(numbered)))
            start += len(numbered)
        self.count = start

    def ids(self, batch: Batch[Record]) -> Array:
        return checked_ids(self.id_values(batch), batch.error)

    def id_kind(self) -> IdKind | None:
        has_ids = self.choice is not None and self.choice.id_position() is not None
        return kind_of(map(self.ids, self.batches())) if has_ids else None

    def parts(self, with_ids: bool) -> Iterator[Part]:
        for batch in self.batches():
            yield self.vectors(batch), self.ids(batch) if with_ids else None

    def count_rows(self) -> int:
        return self.count or sum(len(batch.rows) for batch in self.batches())

    def take(self, rows: Array) -> Iterator[Array]:
        for batch in self.batches():
            if positions := rows_within(rows, batch.rows[0], len(batch.rows)).tolist():
                yield self.vectors(batch.pick(positions))
