"""The names of a table's number columns, kept in the index to catch queries in another order."""

import json
from pathlib import Path

import numpy as np

from .. import storage
from ..index import Index
from ..index.internal import Internals
from ..io.source import Source, check_column_order

__all__: list[str] = []

_KEY = "columns"


def remember(index: Index, source: Source) -> Index:
    if names := source.readers[0].dimension_names:
        Internals(index).attachments[_KEY] = np.frombuffer(json.dumps(names).encode(), np.uint8)
    return index


def check(source: Source, index: Index, saved_at: Path) -> None:
    if _KEY in Internals(index).attachments:
        with storage.interpreting(saved_at):
            names = tuple(map(str, json.loads(Internals(index).attachments[_KEY].tobytes())))
        check_column_order(source.readers[0], names, saved_at)
