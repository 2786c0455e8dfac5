"""Numbers written as text."""

import re
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any

import numpy as np

from ..base import Array, fault, quoted
from ..options import option
from .lines import Batch

_NUMBER = re.compile(r"[-+−]?(?:\d+(?:[.,]\d*)?|[.,]\d+)(?:[eE][-+−]?\d+)?")
_THOUSANDS = re.compile(r"[-+−]?[1-9]\d{0,2}[.,]\d{3}")
_FLOAT32_LIMIT = 2.0**128 - 2.0**103  # from here on, rounding to float32 gives infinity


def is_number(cell: str) -> bool:
    """With either decimal mark."""
    return _NUMBER.fullmatch(cell) is not None


def to_float(cell: str) -> float:
    """With either decimal mark; NaN for anything but a number."""
    return float(cell.replace(",", ".").replace("−", "-")) if is_number(cell) else np.nan


def decimal_mark(path: Path, cells: Iterable[str], points_may_group: bool = False) -> str:
    numbers = [cell for cell in cells if is_number(cell)]
    marked = {mark: [cell for cell in numbers if mark in cell] for mark in ".,"}
    plain = {mark: sum(not _THOUSANDS.fullmatch(c) for c in marked[mark]) for mark in ".,"}
    if any(plain.values()):
        return "," if plain[","] > plain["."] else "."
    for mark in ",." if points_may_group else ",":
        if marked[mark]:
            raise fault(
                path,
                f"the {mark!r} in {quoted(marked[mark][0])} could mark decimals or thousands. For "
                f"decimals, set {option('decimal', mark)}; else save it without thousands marks",
            )
    return "."


def parse_rows(
    batch: Batch[Any],
    texts: list[str],
    separator: str | None,
    d: int,
    decimal: str,
    describe: Callable[[int], str] = "dimension {}".format,
    advice: str = "",
) -> Array:
    """float32 (n, d) from one text of numbers a row. No `separator` means any white space."""
    vectors = _parse_quickly(texts, separator, decimal)
    if vectors is not None and vectors.shape == (len(texts), d):
        return vectors
    rows = []
    for at, text in enumerate(texts):
        cells = [cell.strip() for cell in text.split(separator)]
        if len(cells) != d:
            raise batch.error(at, f"it has {len(cells):,} numbers, but {d:,} are needed")
        rows.append(np.array([to_float(cell) for cell in cells]))
        for dimension, cell in enumerate(cells):
            if cause := _objection(cell, rows[-1][dimension], decimal, advice):
                raise batch.error(at, f"{describe(dimension)} {cause}")
    return np.array(rows, dtype=np.float32)


def narrowed(values: Array) -> Array | None:
    """As float32, or None unless every value is finite there."""
    return values.astype(np.float32) if (abs(values) < _FLOAT32_LIMIT).all() else None


def _parse_quickly(texts: list[str], separator: str | None, decimal: str) -> Array | None:
    if decimal == ",":
        if any("." in text for text in texts):
            return None
        texts = [text.replace(",", ".") for text in texts]
    if not texts[0].strip():  # NumPy would warn of having no data
        return None
    try:
        return narrowed(np.loadtxt(texts, delimiter=separator, comments=None, ndmin=2))
    except ValueError:
        return None


def _objection(cell: str, value: float, decimal: str, advice: str) -> str | None:
    other_mark = "," if decimal == "." else "."
    if not cell:
        return "is empty; a finite number is needed"
    if cell == "...":
        return "is '...': NumPy shortened the vector when it was saved; save vector.tolist()"
    if np.isnan(value):
        if is_number(re.sub(r"(?<=\d)[.,'\s](?=\d{3}\b)", "", cell)):
            return f"is {quoted(cell)}; save the numbers without thousands separators"
        return f"is {quoted(cell)}; a finite number is needed{advice}"
    if other_mark in cell:
        return (
            f"is {quoted(cell)}, but the decimal mark is taken to be {decimal!r}; save it without "
            f"thousands separators, or set {option('decimal', other_mark)}"
        )
    if abs(value) >= _FLOAT32_LIMIT:
        return f"is {quoted(cell)}, which is too large for float32"
    return None
