"""Splitting delimited text into cells, and telling what a cell holds."""

import csv
import re
from collections.abc import Iterable, Iterator, Sequence
from itertools import chain
from pathlib import Path
from typing import Literal, TypeAlias

from ... import _kernels
from ..base import fault
from ..columns.lists import is_list, is_plain_list
from ..numerals import are_numbers, is_number
from ..options import option
from .lines import MAX_LINE

# A line stays whole until its cells are needed, unless its quotes are out of the ordinary.
Row: TypeAlias = str | list[str]
# "broken" is a number that is missing or misspelled, which must not pass for a name.
CellKind: TypeAlias = Literal["empty", "number", "list", "broken", "word"]

_BROKEN = re.compile(
    r"(?i)[-+]?(nan|inf|infinity)|n/?a|<na>|null|none|#[a-z/0]+[!?]|#n/a|[-?.–]+"
    r"|(?!e\d+$)(?=\D*\d)[-+−\d\s.,'()\[\]{}%$€£e]+"
)
_DATE = re.compile(r"\d{1,4}([-/.])\d\d?\1\d{1,4}([ T][\d:.+Z-]+)?")
_GLUED = r"([-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?)"
_LAST = re.compile(rf"[\s:=;|,\[({{>\"']{_GLUED}$")
_FIRST = re.compile(rf"^{_GLUED}[\s:=;|,\])}}<#\"'\\]")


# All that str.split drops, and the mark that ends a DOS file.
_BLANK = "".join(filter(str.isspace, map(chr, range(0x3001)))) + "\x1a"


def split_rows(
    path: Path,
    lines: Iterator[tuple[int, str]],
    delimiter: str,
    keep_empty: bool = False,
    further: Iterable[tuple[int, str]] = (),
) -> Iterator[tuple[int, Row]]:
    """The rows, each after the number of its first line. The last may run on into `further`."""
    for number, line in lines:
        if '"' not in line:
            if keep_empty or not is_empty(line, delimiter):
                yield number, line
            continue
        if _kernels.ordinary_lines(line, delimiter):
            yield number, line
            continue
        feed = _continued(
            line.strip() if delimiter == " " else line.rstrip(" "), chain(lines, further)
        )
        try:
            row = next(csv.reader(feed, delimiter=delimiter, skipinitialspace=True, strict=True))
        except csv.Error as error:
            cause = f"its quotes do not pair up ({error}); see {option('delimiter')}"
            raise fault(path, cause, line=number) from error
        if keep_empty or not is_empty(row, delimiter):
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
    if '"' not in row:
        return row.split(None if delimiter == " " else delimiter, splits)
    parts = row.split('"')
    cells = parts[0].split(delimiter)
    for at in range(1, len(parts), 2):
        if 0 <= splits < len(cells) - 1:
            break
        is_doubled = not parts[at + 1] and at + 2 < len(parts)
        cells[-1] += parts[at] + '"' * is_doubled
        cells += parts[at + 1].split(delimiter)[1:]
    return cells


def is_empty(row: Row, delimiter: str) -> bool:
    return not (row.lstrip(delimiter + _BLANK) if isinstance(row, str) else "".join(row).strip())


def plain_kind(cell: str) -> CellKind:
    """The kind of a cell if only a list in square or curly brackets counts as one."""
    if not cell:
        return "empty"
    if is_number(cell):
        return "number"
    if is_plain_list(cell):
        return "list"
    return "broken" if _BROKEN.fullmatch(cell) and not _DATE.fullmatch(cell) else "word"


def cell_kind(cell: str) -> CellKind:
    kind = plain_kind(cell)
    return "list" if kind in ("broken", "word") and is_list(cell) else kind


def kinds_of(cells: list[str]) -> list[CellKind]:
    """In a wide row, all but the first and last few cells are usually numbers."""
    if len(cells) < 16 or not are_numbers(cells[3:-3]):
        return list(map(cell_kind, cells))
    middle: list[CellKind] = ["number"] * (len(cells) - 6)
    return [*map(cell_kind, cells[:3]), *middle, *map(cell_kind, cells[-3:])]


def hold_numbers_at(end: bool, labels: Sequence[str], beside: Sequence[str]) -> bool:
    """Whether labels end (or else start) with a number of the same sort as those beside them."""
    found = [
        match
        for label in labels
        if (match := (_LAST if end else _FIRST).search(label[-100:] if end else label))
    ]
    if 2 * len(found) <= len(labels):
        return False
    if any(re.search(r"[.,eE]", cell) for cell in beside):
        return 2 * sum(bool(re.search(r"[.eE]", match[1])) for match in found) > len(found)
    if all(label.count("[") != label.count("]") for label in labels):
        return True
    # Among whole numbers, "doc 1" and "doc 2" are names, but "cat 1" and "dog 2" may not be.
    return len({match.string.replace(match[1], "") for match in found}) > 1
