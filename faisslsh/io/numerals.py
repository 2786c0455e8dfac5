"""Numbers written as text."""

import re
from collections.abc import Callable, Iterable, Sequence
from itertools import pairwise
from pathlib import Path

import numpy as np

from .. import _kernels
from .base import Array, ErrorAt, fault, quoted
from .options import option

_NUMBER = re.compile(r"[-+−]?(?:\d+(?:[.,]\d*)?|[.,]\d+)(?:[eE][-+−]?\d+)?")
_THOUSANDS = re.compile(r"[-+−]?[1-9]\d{0,2}[.,]\d{3}")
_GROUPED = re.compile(r"[-+−]?[1-9]\d{0,2}([.,'\s])\d{3}(\1\d{3})*((?!\1)[.,]\d+)?")
FLOAT32_LIMIT = 2.0**128 - 2.0**103  # from here on, rounding to float32 gives infinity


def is_number(cell: str) -> bool:
    """With either decimal mark."""
    return _NUMBER.fullmatch(cell) is not None


def are_numbers(cells: Sequence[str]) -> bool:
    """A quick look at a whole row. False leaves the question open."""
    row = "|".join(cells)
    return row.count("|") < len(cells) and not _parse_plain([row], "|", len(cells), ".")[1]


def is_grouped(cell: str) -> bool:
    """Whether it could be one number with marks between its thousands."""
    return _GROUPED.fullmatch(cell) is not None


def count_up(values: Sequence[float]) -> bool:
    """As 7, 8, 9 do. Two values say too little."""
    return len(values) > 2 and all(b - a == 1 for a, b in pairwise(values))


def are_whole(values: Array) -> bool:
    return bool((values == values.round()).all())


def to_floats(cells: Sequence[str]) -> Array:
    """A column's values, exact enough to tell whether they are whole and distinct."""
    values, left = _parse_plain(["|".join(cells)], "|", len(cells), ".")
    if not left and abs(values).max() < 2**16:
        return values.ravel()
    return np.fromiter(map(to_float if left else float, cells), float, len(cells))


def to_float(cell: str) -> float:
    """With either decimal mark; NaN for anything but a number."""
    return float(cell.replace(",", ".").replace("−", "-")) if is_number(cell) else np.nan


def decimal_mark(path: Path, cells: Iterable[str], points_may_group: bool = False) -> str:
    cells = list(cells)
    if not points_may_group and "," not in "".join(cells):
        return "."
    numbers = [cell for cell in cells if is_number(cell)]
    marked = {mark: [cell for cell in numbers if mark in cell] for mark in ".,"}
    plain = {mark: sum(not _THOUSANDS.fullmatch(c) for c in marked[mark]) for mark in ".,"}
    if any(plain.values()):
        return "," if plain[","] > plain["."] else "."
    for mark in ",." if points_may_group else ",":
        if marked[mark]:
            cause = f"the {mark!r} in {quoted(marked[mark][0])} could mark decimals or thousands"
            advice = f"set {option('decimal', mark)}; else save it without thousands marks"
            raise fault(path, f"{cause}. For decimals, {advice}")
    return "."


def parse_rows(
    error_at: ErrorAt,
    texts: list[str],
    separator: str,
    d: int,
    decimal: str,
    describe: Callable[[int], str] = "dimension {}".format,
    advice: str = "",
    if_ragged: str = "",
) -> Array:
    """float32 (n, d) from one text of numbers a row."""
    # No room is taken for a d that the rows are too short to fill.
    short = next((at for at, text in enumerate(texts) if len(text) < d - 1), len(texts))
    vectors, left = _parse_plain(texts[:short], separator, d, decimal)
    for at in [*left, short] if short < len(texts) else left:
        cells = [cell.strip() for cell in texts[at].split(separator)]
        if len(cells) != d:
            raise error_at(at, f"it has {len(cells):,} numbers, but {d:,} are needed{if_ragged}")
        row = [to_float(cell) for cell in cells]
        for dimension, cell in enumerate(cells):
            if cause := _objection(cell, row[dimension], decimal, advice):
                raise error_at(at, f"{describe(dimension)} {cause}")
        vectors[at] = row
    return vectors


def _parse_plain(texts: list[str], separator: str, d: int, decimal: str) -> tuple[Array, list[int]]:
    """The vectors, and the rows among them that are not filled in, as they need a closer look."""
    vectors = np.empty((len(texts), d), np.float32)
    texts = [text if '"' not in text else "" for text in texts]  # here, a quote is no CSV syntax
    targets = np.arange(d, dtype=np.int32)
    return vectors, _kernels.parse_numbers(texts, separator, decimal, targets, vectors)


def _objection(cell: str, value: float, decimal: str, advice: str) -> str | None:
    other_mark = "," if decimal == "." else "."
    if not cell:
        return "is empty; a finite number is needed"
    if cell in ("...", "…"):
        return "is '...': NumPy shortened the vector when it was saved; save vector.tolist()"
    if np.isnan(value):
        if is_number(re.sub(r"(?<=\d)[.,'\s](?=\d{3}\b)", "", cell)):
            return f"is {quoted(cell)}; save the numbers without thousands separators"
        return f"is {quoted(cell)}; a finite number is needed{advice}"
    if other_mark in cell:
        advice = f"save it without thousands separators, or set {option('decimal', other_mark)}"
        return f"is {quoted(cell)}, but the decimal mark is taken to be {decimal!r}; {advice}"
    if abs(value) >= FLOAT32_LIMIT:
        return f"is {quoted(cell)}, which is too large for float32"
    return None
