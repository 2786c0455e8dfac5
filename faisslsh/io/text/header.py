"""Which lines at the top of a CSV file are a title, names or units, and where the data starts.

A line is passed over only if it is recognised. Any other counts as a row, and stops the reading.
"""

import re
from dataclasses import dataclass, field
from itertools import takewhile
from pathlib import Path

import numpy as np

from ..base import FileError, fault, quoted
from ..columns.column import id_rank, stem
from ..columns.sighting import FAILURE
from ..numerals import is_number, to_float
from ..options import ReadOptions, option
from .cells import CellKind

_UNIT = (
    r"[nµμumcdkMG]?(m|g|s|l|L|Hz|V|W|J|N|Pa|B|mol|bar|Wh|eV)|[mµμk]A|K|h|d|min|sec|ms|deg|rad|°[CF]?"
    r"|(?i:%|‰|px|pt|ppm|db|in|ft|mi|lbs?|oz|a\.?u\.?|usd|eur|gbp|[$€£]|n|units?|unitless|counts?"
    r"|(kilo|centi|milli)?(met(er|re)|gram|second|volt|lit(er|re))s?|(hour|day|year|degree|pixel)s?"
    r"|(u?int|float|f|str)\d{0,2}|integer|double|real|number|numeric|string|text|types?|continuous)"
)
_UNITS = re.compile(
    rf"(?:{_UNIT})(\^?-?[1-3²³])?([/*·](?:{_UNIT})\^?[1-3²³]?)?|[\[(<].+[\])>]|[-–]*"
)


@dataclass(frozen=True)
class Line:
    number: int
    cells: list[str]
    kinds: list[CellKind]

    def filled(self) -> int:
        return len(self.cells) - self.kinds.count("empty")

    def values(self) -> int:
        return self.kinds.count("number") + self.kinds.count("list")


@dataclass(frozen=True)
class Top:
    data: list[Line]
    names: Line | None = None
    titles: list[Line] = field(default_factory=list)
    units: Line | None = None


class _Rows:
    """What the later lines, which are surely data, look like."""

    def __init__(self, lines: list[Line]) -> None:
        tail = [line for line in lines[len(lines) // 2 :] if line.values()] or lines
        self.usual = sorted(tail, key=Line.values)[len(tail) // 2]
        self.width = len(self.usual.cells)
        kinds = self.usual.kinds
        self.valued = [at for at, kind in enumerate(kinds) if kind in ("number", "list", "broken")]
        rows = [line.cells for line in lines if line.values() and len(line.cells) == self.width]
        self.labels = {
            at: [cells[at] for cells in rows] for at, kind in enumerate(kinds) if kind == "word"
        }

    def value_cells(self, line: Line) -> list[str]:
        return [line.cells[at] for at in self.valued if at < len(line.cells) and line.cells[at]]

    def has_values(self, line: Line) -> bool:
        kinds = [line.kinds[at] for at in self.valued if at < len(line.kinds)]
        return any(kind not in ("word", "empty") for kind in kinds) or "word" not in line.kinds

    def is_surely_data(self, line: Line) -> bool:
        # "Rows,300" above a line of names is a detail of the export.
        is_detail = line.values() == 1 and line.kinds[0] == "word"
        is_usual = len(line.cells) == self.width and line.values() == self.usual.values()
        return line.values() > 0 and (is_usual or not is_detail)

    def could_be_names(self, line: Line) -> bool:
        fits = abs(len(line.cells) - self.width) <= 1 and line.filled() >= min(2, self.width - 1)
        if line.filled() == 1 and self.width > 1:  # a title, unless it names the one vector
            fits &= " " not in line.cells[0] if len(line.cells) == 1 else not line.cells[0]
        return fits and not self.has_values(line)

    def continues_labels(self, line: Line) -> bool:
        """Whether the line has a label of the rows' own series, as "d1" is of "d2" and "d3"."""
        elsewhere = set(map(_series, self.value_cells(line)))  # "V1,V2,V3" are names
        return any(
            at < len(line.cells)
            and re.search(r"\d", line.cells[at])
            and _series(line.cells[at]) in set(map(_series, labels)) - elsewhere
            for at, labels in self.labels.items()
        )

    def is_failed_row(self, line: Line) -> bool:
        """Whether a line of words is a row whose vector could not be computed."""
        if _has_id_name(line):
            return False
        words = self.value_cells(line)
        return self.continues_labels(line) or (bool(words) and all(map(FAILURE.search, words)))

    def is_units(self, line: Line) -> bool:
        words = self.value_cells(line)
        if len(self.valued) < 2 or not words or line.values() or any(map(FAILURE.search, words)):
            return False
        if self.continues_labels(line):
            return False
        labels = [line.cells[at] for at in self.labels if at < len(line.cells)]
        labels += [cell for cell in line.cells[:1] if not cell]  # under a column of integer ids
        if labels and not any(labels):
            return all(_UNITS.fullmatch(word) or word.isalpha() for word in words) and not any(
                word.lower() in ("nan", "na", "null", "none", "inf") for word in words
            )
        named = [word for word in words if word.strip("-–")]
        return bool(named) and all(map(_UNITS.fullmatch, line.cells))

    def fullness(self, line: Line) -> tuple[bool, bool, int]:
        """Of a title, group names, names and units, the names are the fullest."""
        words = self.value_cells(line)
        if len(line.cells) < self.width:  # a title, or R's names, which leave out the first column
            is_title = len(line.cells) != len(self.valued) or any(
                " " in cell for cell in line.cells
            )
            words = [] if is_title else line.cells
        return _has_id_name(line), bool(words) and all(map(stem, words)), len(set(words))


def _has_id_name(line: Line) -> bool:
    """Such as "id" or "doc_id", but not the id "id_7"."""
    return any(id_rank(cell) is not None and stem(cell) is None for cell in line.cells)


def _series(label: str) -> str:
    return re.sub(r"(?i)\b[0-9a-f-]{8,}\b|\d+", "0", label)


def split_top(path: Path, lines: list[Line], options: ReadOptions) -> Top:
    if options.skip_rows is not None and options.header is not None:
        return Top(lines[1:], lines[0]) if options.header else Top(lines)
    rows = _Rows(lines)
    candidates: list[Line] = []
    for line in takewhile(lambda line: not rows.is_surely_data(line), lines):
        if rows.could_be_names(line):
            if rows.is_failed_row(line) and (candidates or not options.header):
                break
            candidates.append(line)
    if candidates:
        return _top_with_names(path, lines, rows, candidates, options)

    titles = list(takewhile(lambda line: _is_title(line, rows), lines))
    data = lines[len(titles) :]
    if options.header is False:
        return Top(data, titles=titles)
    if data and (options.header or _is_numbered_header(path, data)):
        return Top(data[1:], data[0], titles)
    if titles and data and titles[-1].filled() > 1 and data[0].number == titles[-1].number + 1:
        raise misfit(path, titles[-1], rows.width)
    if titles and data and _could_be_label(titles[-1], data[0], rows):
        raise fault(
            path,
            f"{quoted(titles[-1].cells[0])} could be a title, or a row without its vector; "
            f"if it is a title, set {option('skip_rows', titles[-1].number)}",
            line=titles[-1].number,
        )
    return Top(data, titles=titles)


def _top_with_names(
    path: Path, lines: list[Line], rows: _Rows, candidates: list[Line], options: ReadOptions
) -> Top:
    names = candidates[0]
    for line in candidates[1:]:
        # Of two lines alike, the second is a faulty row, unless a gap sets the first apart.
        is_apart = len(rows.valued) > 1 and line.number > lines[lines.index(line) - 1].number + 1
        fuller, as_full = (
            rows.fullness(line) > rows.fullness(names),
            rows.fullness(line) == rows.fullness(names),
        )
        if (fuller or (as_full and is_apart)) and not rows.is_units(line):
            names = line
    titles, data = lines[: lines.index(names)], lines[lines.index(names) + 1 :]
    if options.header is False:
        return Top([names, *data], titles=titles)
    if (
        " " in names.cells[0]
        and not _has_id_name(names)
        and data[1:]
        and _counts_from_zero(data[0])
    ):
        return Top(data[1:], data[0], [*titles, names])  # a title with a comma in it
    words = rows.value_cells(names)
    if options.header is None and len(words) > len(set(words)) == 1 and not _has_id_name(names):
        raise _names_or_row(path, names, "a row without its numbers")
    if data and rows.is_units(data[0]):
        return Top(data[1:], names, titles, data[0])
    return Top(data, names, titles)


def _counts_from_zero(line: Line) -> bool:
    """As pandas' "id,0,1" and ",0,1" do."""
    numbers = [cell for cell in line.cells if is_number(cell)]
    is_labelled = _has_id_name(line) or not line.cells[0]
    return is_labelled and len(numbers) > 1 and numbers == [str(at) for at in range(len(numbers))]


def _is_title(line: Line, rows: _Rows) -> bool:
    says_failure = FAILURE.match(line.cells[0]) is not None
    return not (rows.has_values(line) or rows.is_failed_row(line) or says_failure)


def _could_be_label(title: Line, first: Line, rows: _Rows) -> bool:
    """As "apple,," is above "pear,1,2"."""
    is_padded = len(title.cells) == rows.width and title.number + 1 == first.number
    lengths = {len(label.split()) for label in rows.labels.get(0, ())}
    return is_padded and len(title.cells[0].split()) in lengths


def _is_numbered_header(path: Path, data: list[Line]) -> bool:
    """pandas names columns 0, 1, 2, ..., and others by year or wavelength: that may be a vector."""
    first, rest = data[0], data[1:]
    numbers = [c for c, kind in zip(first.cells, first.kinds, strict=True) if kind != "word" and c]
    if not numbers or not all(map(is_number, numbers)):
        return False
    values = np.array([to_float(number) for number in numbers]).clip(-1e300, 1e300)
    if not (np.diff(values) > 0).all():
        return False
    from_zero, from_one = (numbers == [str(at + i) for at in range(len(numbers))] for i in (0, 1))
    names_ids = any(id_rank(cell) is not None for cell in first.cells) or (
        not first.cells[0]
        and any(line.cells[0] for line in rest)
        and all(line.kinds[0] == "word" or line.cells[0].isdigit() for line in rest)
    )
    fractions = any(
        kind == "list" or (kind == "number" and not cell.lstrip("-").isdigit())
        for line in rest
        for cell, kind in zip(line.cells, line.kinds, strict=True)
    )
    if from_zero and (names_ids or (len(numbers) >= 4 and fractions)):
        return True
    unlike_data = len(numbers) >= 4 and (from_one or (fractions and "".join(numbers).isdigit()))
    if not (from_zero or names_ids or unlike_data):
        return False
    raise _names_or_row(path, first, "a vector")


def _names_or_row(path: Path, line: Line, row: str) -> FileError:
    return fault(
        path,
        f"{quoted(', '.join(line.cells))} could be column names or {row}; "
        f"set {option('header', True)} or {option('header', False)}",
        line=line.number,
    )


def misfit(path: Path, header: Line, width: int) -> FileError:
    return fault(
        path,
        f"it has {len(header.cells):,} names, but the rows from row 0 on have {width:,} cells; "
        f"if it is a title, set {option('skip_rows', header.number)}",
        line=header.number,
    )
