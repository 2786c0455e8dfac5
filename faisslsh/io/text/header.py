"""Which lines at the top of a CSV file are a title, names or units, and where the data starts.

A line is passed over only if it is recognised. Any other counts as a row, and stops the reading.
"""

import re
from dataclasses import dataclass, field
from functools import cached_property
from itertools import pairwise, takewhile
from pathlib import Path

from ..base import FileError, fault, quoted
from ..columns.column import Naming, id_rank, names_ids, naming, stem
from ..columns.sighting import FAILURE
from ..numerals import is_number, to_float
from ..options import ReadOptions, option
from .cells import MAX_COLUMNS, UNITS, CellKind, cells_of, kinds_of, plain_kind

_TYPE = re.compile(r"(?i)\W*(u?int|float|str|utf|(var)?char)")
_NO_LABEL = re.compile(r"(?i)\W*(units?|types?|text|string|names?|sample|label)?\W*")


@dataclass(frozen=True)
class Line:
    number: int
    cells: list[str]
    kinds: list[CellKind]

    def filled(self) -> int:
        return len(self.cells) - self.kinds.count("empty")

    @cached_property
    def values(self) -> int:
        return self.kinds.count("number") + self.kinds.count("list")


def line_of(path: Path, number: int, row: str, delimiter: str) -> Line:
    cells = list(map(str.strip, cells_of(row, delimiter, MAX_COLUMNS)))
    if len(cells) > MAX_COLUMNS:
        raise fault(path, f"it has more than the limit of {MAX_COLUMNS:,} cells", line=number)
    if cells[0].startswith("# ") or (cells[0] == "#" and delimiter == " " and cells[1:]):
        cells = cells[1:] if cells[0] == "#" else [cells[0][1:].strip(), *cells[1:]]
    return Line(number, cells, kinds_of(cells))


@dataclass(frozen=True)
class Top:
    data: list[Line]
    names: Line | None = None
    titles: list[Line] = field(default_factory=list)
    units: Line | None = None


class _Rows:
    """What the later lines, which are surely data, look like."""

    def __init__(self, lines: list[Line]) -> None:
        tail = [line for line in lines[len(lines) // 2 :] if line.values] or lines
        self.usual = sorted(tail, key=lambda line: line.values)[len(tail) // 2]
        self.width = len(self.usual.cells)
        kinds = self.usual.kinds
        self.valued = [at for at, kind in enumerate(kinds) if kind in ("number", "list", "broken")]
        rows = [line.cells for line in lines if line.values and len(line.cells) == self.width]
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
        is_detail = line.values == 1 and line.kinds[0] == "word"
        is_usual = len(line.cells) == self.width and line.values == self.usual.values
        return line.values > 0 and (is_usual or not is_detail)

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

    def could_be_row(self, line: Line) -> bool:
        """Going by its labels alone. Any word can be one, unless they are a numbered series."""
        for at, labels in self.labels.items():
            label, series = "".join(line.cells[at : at + 1]), set(map(_series, labels))
            is_series = len(series) == 1 < len(set(labels))
            if _NO_LABEL.fullmatch(label) or (is_series and _series(label) not in series):
                return False
        return True

    def is_failed_row(self, line: Line) -> bool:
        """Whether a line of words is a row whose vector could not be computed."""
        words = set(self.value_cells(line))
        says_so = (len(words) == 1 or self.could_be_row(line)) and all(map(FAILURE.search, words))
        return not has_id_name(line) and (self.continues_labels(line) or (bool(words) and says_so))

    def is_title(self, line: Line) -> bool:
        says_failure = FAILURE.match(line.cells[0]) and self.could_be_row(line)
        return not (self.has_values(line) or self.is_failed_row(line) or says_failure)

    def is_units(self, line: Line) -> bool:
        words = self.value_cells(line)
        if len(self.valued) < 2 or not words or line.values or any(map(FAILURE.search, words)):
            return False
        labels = [line.cells[at] for at in self.labels if at < len(line.cells)]
        if not line.cells[0] or any(map(_NO_LABEL.fullmatch, labels)):
            is_missing = (plain_kind(w) == "broken" and not UNITS.fullmatch(w) for w in words)
            return not any(is_missing) and not self._has_id(line)
        return self.has_known_units(line)

    def has_known_units(self, line: Line) -> bool:
        words = self.value_cells(line)
        known = [word for word in words if UNITS.fullmatch(word)]
        is_numbered = words[1:] and all(w == f"{words[0][:-1]}{n}" for n, w in enumerate(words, 1))
        is_named = any(word.strip("-–") for word in known) and not is_numbered  # as V1 and V2 are
        return is_named and 2 * len(known) >= len(words) and not self._has_id(line)

    def _has_id(self, line: Line) -> bool:
        labels = (line.cells[at] for at in self.labels if at < len(line.cells))
        return any(re.search(r"\d", label) and not _TYPE.match(label) for label in labels)

    def fullness(self, line: Line) -> tuple[bool, bool, int]:
        """Of a title, group names, names and units, the names are the fullest."""
        words = self.value_cells(line)
        if len(line.cells) < self.width:  # a title, or R's names, which leave out the first column
            is_title = len(line.cells) != len(self.valued) or " " in "".join(line.cells)
            words = [] if is_title else line.cells
        return has_id_name(line), bool(words) and all(map(stem, words)), len(set(words))


def has_id_name(line: Line) -> bool:
    return any(names_ids(cell) or cell.startswith("Unnamed: ") for cell in line.cells)


def _series(label: str) -> str:
    return re.sub(r"(?i)\b[0-9a-f-]{8,}\b|\d+", "0", label)


def split_top(path: Path, lines: list[Line], options: ReadOptions) -> Top:
    if options.skip_rows is not None and options.header is not None:
        return Top(lines[1:], lines[0]) if options.header else Top(lines)
    rows = _Rows(lines)
    candidates: list[Line] = []
    for at, line in enumerate(takewhile(lambda line: not rows.is_surely_data(line), lines)):
        if rows.could_be_names(line):
            below = filter(rows.is_units, lines[at + 1 : at + 2])
            has_units = any(map(rows.has_known_units, below))
            if rows.is_failed_row(line) and (candidates or not options.header) and not has_units:
                break
            candidates.append(line)
    if candidates:
        return _top_with_names(path, lines, rows, candidates, options)

    titles = list(takewhile(rows.is_title, lines))
    data = lines[len(titles) :]
    if options.header is False:
        return Top(data, titles=titles)
    if data and (options.header or _is_numbered_header(path, data)):
        return Top(data[1:], data[0], titles)
    if titles and data and data[0].number == titles[-1].number + 1:
        title = titles[-1]
        if title.filled() > 1:
            raise misfit(path, title, rows.width)
        # As "apple,," is above "pear,1,2".
        lengths = {len(label.split()) for label in rows.labels.get(0, ())}
        is_alike = len(title.cells[0].split()) in lengths and rows.could_be_row(title)
        if len(title.cells) == rows.width and is_alike:
            cause = f"{quoted(title.cells[0])} could be a title, or a row without its vector"
            raise _unless_title(path, title, cause)
    return Top(data, titles=titles)


def _top_with_names(
    path: Path, lines: list[Line], rows: _Rows, candidates: list[Line], options: ReadOptions
) -> Top:
    names = candidates[0]
    for line in candidates[1:]:
        # Of two lines alike, the second is a faulty row, unless a gap sets the first apart.
        is_apart = len(rows.valued) > 1 and line.number > lines[lines.index(line) - 1].number + 1
        ours, theirs = rows.fullness(line), rows.fullness(names)
        fits_below = len(names.cells) == rows.width and ours[-1] <= theirs[-1] and not is_apart
        is_units = fits_below and ours[0] <= theirs[0] and rows.has_known_units(line)
        if (ours > theirs or (ours == theirs and is_apart)) and not is_units:
            names = line
    titles, data = lines[: lines.index(names)], lines[lines.index(names) + 1 :]
    if options.header is False:
        return Top([names, *data], titles=titles)
    # A title with a delimiter in it may stand above names that are numbers.
    is_title = (" " in names.cells[0] or len(names.cells) != rows.width) and not has_id_name(names)
    if is_title and data[1:] and _counts_from_zero(data[0]):
        return Top(data[1:], data[0], [*titles, names])
    words = rows.value_cells(names)
    is_repeated = len(words) > len(set(words)) == 1 and not has_id_name(names)
    if data[1:] and _numbers_the_names(names, data[0]):
        cause = f"{quoted(', '.join(data[0].cells))} could be a second line of names, or a vector"
        as_names, as_row = (option("skip_rows", n) for n in (names.number, names.number - 1))
        advice = f"set {option('header', True)} with {as_names} for names, or with {as_row}"
        raise fault(path, f"{cause}; {advice}", line=data[0].number)
    is_row = is_repeated and not _names_values(words[0]) and rows.could_be_row(names)
    if options.header is None and is_row:
        raise _names_or_row(path, names, "a row without its numbers")
    if data and rows.is_units(data[0]):
        return Top(data[1:], names, titles, data[0])
    return Top(data, names, titles)


def _names_values(word: str) -> bool:
    """Such as "value" or "emb", which nobody writes for a number that is missing."""
    return UNITS.fullmatch(word) is not None or naming(word) > Naming.NEUTRAL


def _numbers_the_names(names: Line, below: Line) -> bool:
    """As "0,1,0,1" does below "a,a,b,b", where pandas writes names of two levels."""
    levels: dict[str, list[str]] = {}
    for name, cell, kind in zip(names.cells, below.cells, below.kinds, strict=False):
        if kind == "number":
            levels.setdefault(name, []).append(cell)
    return bool(levels) and all(
        cells[1:] and cells == [str(at) for at in range(len(cells))] for cells in levels.values()
    )


def _counts_from_zero(line: Line) -> bool:
    """As pandas' "id,0,1" and ",0,1" do."""
    numbers = [cell for cell in line.cells if is_number(cell)]
    is_labelled = has_id_name(line) or not line.cells[0]
    return is_labelled and len(numbers) > 1 and numbers == [str(at) for at in range(len(numbers))]


def _is_numbered_header(path: Path, data: list[Line]) -> bool:
    """pandas names columns 0, 1, 2, ..., and others by year or wavelength: that may be a vector."""
    first, rest = data[0], data[1:]
    numbers = [c for c, kind in zip(first.cells, first.kinds, strict=True) if kind != "word" and c]
    if not numbers or not all(map(is_number, numbers)):
        return False
    if not all(low < high for low, high in pairwise(map(to_float, numbers))):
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
    if not (from_zero or names_ids or unlike_data or _are_wavelengths(first, numbers, rest)):
        return False
    raise _names_or_row(path, first, "a vector")


def _are_wavelengths(line: Line, rising: list[str], rows: list[Line]) -> bool:
    """Numbers that rise as those of no row do, or that stand far above all rows."""
    values = [[to_float(cell) for cell in row.cells[-len(rising) :]] for row in rows[:10]]
    if len(rising) < 3 or not values:
        return False
    if len(rising) >= 8:
        return not any(row == sorted(row) and row[0] < row[-1] for row in values)
    largest = max(abs(value) for row in values for value in row)
    return line.kinds[0] == "word" and to_float(rising[0]) > 20 * largest > 0


def _names_or_row(path: Path, line: Line, row: str) -> FileError:
    cause = f"{quoted(', '.join(line.cells))} could be column names or {row}"
    advice = f"set {option('header', True)} or {option('header', False)}"
    return fault(path, f"{cause}; {advice}", line=line.number)


def _unless_title(path: Path, line: Line, cause: str) -> FileError:
    advice = f"if it is a title, set {option('skip_rows', line.number)}"
    return fault(path, f"{cause}; {advice}", line=line.number)


def misfit(path: Path, header: Line, width: int) -> FileError:
    cause = f"it has {len(header.cells):,} names, but the rows from row 0 on have {width:,} cells"
    return _unless_title(path, header, cause)
