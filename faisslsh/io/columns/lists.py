"""The spellings of a vector in one cell of text that are read."""

import re
from collections.abc import Sequence
from typing import Any

from ..base import Array, ErrorAt, quoted
from ..numerals import is_grouped, is_number, parse_rows
from ..options import option

_PLAIN_START = re.compile(  # but not a GUID in braces
    r"(?!\{\w{8}-\w{4}-)[\[{]\s*([-+−]?\.?\d|-?nan|-?inf|np\.)", re.IGNORECASE
)
_NUMBER_START = re.compile(r"\s*([-+−]?\.?\d|[-+]?(nan|inf)\b)", re.IGNORECASE)
_GAP = re.compile(r"(?i)[-+]?(nan|inf)|null|none|\.\.\.|…")
_SCALAR = re.compile(r"(?:np\.(?!array)\w{1,10}|tensor)\(([^()\[,]*)\)")
_OPENING = re.compile(
    r"(?i)((?:[a-z.]{0,24}(?:array|tensor|vector|list|matrix|buffer)|float\d\d|c)\s?)?([\[({])"
)
_CLOSING = {"[": "]", "(": ")", "{": "}"}
_KEYWORD = re.compile(r",\s*\w{1,20}=")  # as in ", dtype=float32"
_DECIMAL_COMMAS = re.compile(r"-?\d+,\d+(, -?\d+,\d+)+")
_MAX_DEPTH = 5


def is_plain_list(cell: str) -> bool:
    """As in "[1, 2]", NumPy's "[1 2]" or PostgreSQL's "{1,2}"."""
    closed_once = cell[-1:] in ("]", "}") and cell[-1] not in cell[:-1]
    return closed_once and _PLAIN_START.match(cell) is not None


def is_list(cell: str) -> bool:
    """A plain list, or another spelling that `list_items` reads and that holds only numbers."""
    if is_plain_list(cell):
        return True
    if not (cell[-1:] in ")]}" or _NUMBER_START.match(cell)):
        return False
    if is_number(cell) or is_grouped(cell) or not (items := list_items(cell)):
        return False
    ends = [item.strip() for item in (*items.split(",", 8)[:8], items.rpartition(",")[2])]
    return "," in items and all(is_number(item) or _GAP.fullmatch(item) for item in ends)


def list_items(cell: str) -> str | None:
    """The numbers with commas between them, or None for a cell that holds no single list.

    Beside plain lists, this reads "(1, 2)", "[[1, 2]]", "array([1, 2], dtype=float32)" and a bare
    "1,2". Commas, semicolons, bars or spaces may stand between the numbers.
    """
    inside = cell.strip()
    if "(" in inside:
        inside = _SCALAR.sub(r"\1", inside)
    depth = 0
    while depth < _MAX_DEPTH and (opening := _OPENING.match(inside)):
        if inside[-1] != _CLOSING[opening[2]]:
            return None
        inside, depth = inside[opening.end() : -1].strip(), depth + 1
        if opening[1] and (keyword := _KEYWORD.search(inside)):
            inside = inside[: keyword.start()].strip()
    if any(bracket in inside for bracket in "[](){}"):
        return None
    if not depth:
        if "\t" in inside or not _NUMBER_START.match(inside):
            return None
        inside = inside.removesuffix(",").removesuffix(";").removesuffix("|")
    if "," in inside:
        is_doubtful = "." not in inside and _DECIMAL_COMMAS.fullmatch(inside)
        return None if is_doubtful else inside.replace("\n", " ")
    for separator in ";|":
        if separator in inside:
            return inside.replace(separator, ",")
    return ",".join(inside.split())


def list_width(cells: Sequence[Any]) -> int:
    """That of the first list among the cells."""
    lists = (list_items(cell) for cell in cells if isinstance(cell, str))
    return next(filter(None, lists), "").count(",") + 1


def check_widths(widths: Array, d: int, error_at: ErrorAt, column: str) -> None:
    for at in (widths != d).nonzero()[0].tolist():
        raise error_at(at, f"it has {widths[at]:,} numbers, but row 0 has {d:,}{_within(column)}")


def _within(column: str) -> str:
    return f", in {column}; if the vectors are elsewhere, set {option('column')}" * bool(column)


def parse_lists(cells: Sequence[Any], d: int, error_at: ErrorAt, column: str) -> Array:
    """float32 (n, d) from one cell of text a row."""
    texts = []
    for at, cell in enumerate(cells):
        if not isinstance(cell, str) or not (items := list_items(cell)):
            cause = f"holds {quoted(cell)}; a list such as [0.1, 0.2] is needed"
            raise error_at(at, f"{column} {cause}")
        texts.append(items)
    return parse_rows(error_at, texts, ",", d, ".", if_ragged=_within(column))
