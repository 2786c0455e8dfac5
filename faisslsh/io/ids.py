"""Ids, as int64 where that loses nothing and as text otherwise."""

import re
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any, Literal, TypeAlias

import numpy as np

from .base import Array, ErrorAt, error_from, fault, quoted
from .options import WITHOUT_IDS, option

IdKind: TypeAlias = Literal["integer", "text"]

_PLAIN_INTEGER = re.compile(r"0|-?[1-9][0-9]{0,18}")
_UNDECODED = re.compile("[\ud800-\udfff]")


def integer_if_plain(text: str) -> int | str:
    """Only text that an integer prints back as becomes one, so "007" and "+7" stay text."""
    return int(text) if _PLAIN_INTEGER.fullmatch(text) else text


def as_text(ids: Iterable[Any]) -> Array:
    # Objects, because a fixed-width array would give every id the room of the longest.
    return np.array([str(value) for value in ids], dtype=object)


def kind_of(runs: Iterable[Array]) -> IdKind:
    return "text" if any(ids.dtype == object for ids in runs) else "integer"


def checked_ids(values: Sequence[Any], error_at: ErrorAt, is_column: bool = True) -> Array:
    """`error_at(i, cause)` makes the error that names the place of `values[i]`."""
    advice = f"; choose another column with {option('id_column')}, or set {WITHOUT_IDS}" * is_column
    ids = []
    for at, value in enumerate(values):
        if isinstance(value, bytes):
            value = value.decode(errors="surrogateescape")
        elif isinstance(value, float) and value.is_integer() and abs(value) < 2**53:
            value = int(value)
        if value is None or value == "":
            raise error_at(at, f"the id is empty{advice}")
        if type(value) not in (int, str):
            raise error_at(at, f"the id {quoted(value)} is neither an integer nor text{advice}")
        if isinstance(value, str) and not value.isascii() and _UNDECODED.search(value):
            cause = f"the id {quoted(_UNDECODED.sub('?', value))} has bytes of another encoding"
            example = option("encoding", "cp1252")
            raise error_at(at, f"{cause}; name a text file's own, such as {example}")
        ids.append(value)
    if all(type(value) is int and -(2**63) <= value < 2**63 for value in ids):
        return np.array(ids, dtype=np.int64)
    return as_text(ids)


def stored_ids(
    path: Path, values: Array | list[Any], first_row: int, is_column: bool = True
) -> Array:
    """Ids from a binary file, which has types of its own: there, the text "12" stays text."""
    if isinstance(values, np.ndarray):
        if values.dtype.kind == "i":
            return values.astype(np.int64)
        if values.dtype.kind == "U":
            points = values.astype(values.dtype.newbyteorder("=")).view(np.uint32)
            if points.max(initial=0) > 0x10FFFF:
                raise fault(path, "the ids from here on are damaged", first_row)
        values = list(values.tolist())
    return checked_ids(values, error_from(path, first_row), is_column)
