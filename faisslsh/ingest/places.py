"""Errors that name the user's file and row, where the library knows only an array."""

import re
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from pathlib import Path

from .._util.types import Array
from ..io.base import fault
from ..io.source import Block, Source

__all__: list[str] = []

_BAD_VALUE = re.compile(r"row ([0-9]+) ((?:holds|has) .*)", re.DOTALL)


def place_of(source: Source, row: int) -> tuple[Path, int]:
    """The file that holds one of the source's rows, and the row within that file."""
    for reader in source.readers[:-1]:
        if row < reader.count_rows():
            return reader.path, row
        row -= reader.count_rows()
    return source.readers[-1].path, row


def row_error(source: Source, row: int, cause: str) -> ValueError:
    path, row = place_of(source, row)
    return fault(path, cause, row)


@contextmanager
def naming_rows(place: Callable[[int], tuple[Path, int]]) -> Iterator[None]:
    """`place` turns a row of the array that the library was given into a file and its row."""
    try:
        yield
    except ValueError as error:
        if not (match := _BAD_VALUE.fullmatch(str(error))):
            raise
        path, row = place(int(match[1]))
        raise fault(path, f"it {match[2]}", row) from None


def naming_rows_of(block: Block) -> AbstractContextManager[None]:
    return naming_rows(lambda at: (block.path, block.first_row + at))


def naming_rows_at(source: Source, rows: Array) -> AbstractContextManager[None]:
    return naming_rows(lambda at: place_of(source, int(rows[at])))
