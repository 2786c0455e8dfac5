"""Splitting delimited text into cells, and telling what a cell holds."""

import csv
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Literal, TypeAlias

from ..base import fault
from ..options import option
from .lines import MAX_LINE
from .numerals import is_number

# A line without quotes stays whole until its cells are needed.
Row: TypeAlias = str | list[str]
# "broken" is a number that is missing or misspelled, which must not pass for a name.
CellKind: TypeAlias = Literal["empty", "number", "list", "broken", "word"]

_BROKEN = re.compile(
    r"(?i)[-+]?(nan|inf|infinity)|n/?a|<na>|null|none|#[a-z/0]+[!?]|#n/a|[-?.–]+"
    r"|(?=\D*\d)[-+−\d\s.,'()\[\]{}%$€£e]+"
)
_DATE = re.compile(r"\d{1,4}([-/.])\d\d?\1\d{1,4}([ T][\d:.+Z-]+)?")
_LIST_START = re.compile(r"[\[{]\s*([-+−]?\.?\d|-?nan|-?inf|np\.)", re.IGNORECASE)
_NUMPY_SCALAR = re.compile(r"np\.\w{1,10}\(([^()]*)\)")


# All that str.split drops, and the mark that ends a DOS file.
_BLANK = "".join(filter(str.isspace, map(chr, range(0x3001)))) + "\x1a"


def split_rows(
    path: Path, lines: Iterator[tuple[int, str]], delimiter: str, keep_empty: bool = False
) -> Iterator[tuple[int, Row]]:
    """The rows that hold anything, each after the number of its first line."""
    blank = delimiter + _BLANK
    for number, line in lines:
        if '"' not in line:
            if keep_empty or line.strip(blank):
                yield number, line
            continue
        feed = _continued(line.strip() if delimiter == " " else line.rstrip(" "), lines)
        try:
            row = next(csv.reader(feed, delimiter=delimiter, skipinitialspace=True, strict=True))
        except csv.Error as error:
            cause = f"its quotes do not pair up ({error}); see {option('delimiter')}"
            raise fault(path, cause, line=number) from error
        if keep_empty or any(cell.strip() for cell in row):
            yield number, row


def _continued(line: str, lines: Iterator[tuple[int, str]]) -> Iterator[str]:
    """`line`, then as many more as a quoted cell runs on for."""
    size = 0
    while (size := size + len(line) + 1) <= MAX_LINE + 1:
        if size > csv.field_size_limit():  # the limit is the process's, so raise it only at need
            csv.field_size_limit(MAX_LINE + 1)
        yield line + "\n"
        following = next(lines, None)
        if following is None:
            return
        line = following[1]


def cells_of(row: Row, delimiter: str, splits: int = -1) -> list[str]:
    if isinstance(row, list):
        return row
    return row.split(None if delimiter == " " else delimiter, splits)


def is_list(cell: str) -> bool:
    closed_once = cell[-1:] in ("]", "}") and cell[-1] not in cell[:-1]
    return closed_once and _LIST_START.match(cell) is not None


def cell_kind(cell: str) -> CellKind:
    if not cell:
        return "empty"
    if is_number(cell):
        return "number"
    if is_list(cell):
        return "list"
    return "broken" if _BROKEN.fullmatch(cell) and not _DATE.fullmatch(cell) else "word"


def list_items(cell: str) -> str | None:
    """The comma-separated inside of "[1, 2]", NumPy's "[1 2]" or PostgreSQL's "{1,2}"."""
    cell = cell.strip()
    if cell[:1] + cell[-1:] not in ("[]", "{}"):
        return None
    inside = cell[1:-1]
    if "n" in inside:
        inside = _NUMPY_SCALAR.sub(r"\1", inside)
    return inside.replace("\n", " ") if "," in inside else ",".join(inside.split())
