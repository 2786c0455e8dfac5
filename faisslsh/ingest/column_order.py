"""The names of a table's number columns, kept in the index to check later tables against."""

import json
from dataclasses import replace
from pathlib import Path

import numpy as np

from .. import storage
from ..index import Index
from ..index.internal import Internals
from ..io.base import FileError
from ..io.options import NO_IDS, ReadOptions
from ..io.source import Source, check_column_order, open_vectors

__all__: list[str] = []

_KEY = "columns"


def remember(index: Index, source: Source) -> None:
    if names := source.readers[0].dimension_names:
        Internals(index).attachments[_KEY] = np.frombuffer(json.dumps(names).encode(), np.uint8)


def remembered(index: Index, saved_at: Path) -> tuple[str, ...]:
    if _KEY not in Internals(index).attachments:
        return ()
    with storage.interpreting(saved_at):
        return tuple(map(str, json.loads(Internals(index).attachments[_KEY].tobytes())))


def with_id_column(paths: list[Path], options: ReadOptions, index: Index, at: Path) -> ReadOptions:
    """A table's one number column that is none of the index's dimensions must hold its ids."""
    known = remembered(index, at)
    if not known or (options.column, options.id_column) != (None, None):
        return options
    try:
        names = open_vectors(paths, replace(options, id_column=NO_IDS)).readers[0].dimension_names
    except FileError:  # reading it in earnest will say what is wrong
        return options
    others = set(names or ()).difference(known)
    if len(others) == 1 and len(names or ()) == len(known) + 1 and "" not in others:
        return replace(options, id_column=others.pop())
    return options


def check(source: Source, index: Index, saved_at: Path) -> None:
    check_column_order(source.readers[0], remembered(index, saved_at), saved_at)
