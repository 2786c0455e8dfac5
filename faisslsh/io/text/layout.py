"""How a CSV file is laid out, judged from its first rows."""

import re
from collections import Counter
from contextlib import suppress
from dataclasses import dataclass
from itertools import takewhile
from pathlib import Path

import numpy as np

from ..base import FileError, fault, quoted
from ..columns.choice import Column, Kind, id_rank
from ..options import ReadOptions, option
from .cells import CellKind, cell_kind, cells_of, split_rows
from .lines import filled_lines, head, no_vectors, read_lines
from .numerals import is_number, to_float

MAX_COLUMNS = 2**17
_DELIMITERS = "\t;|, "  # a tie goes to the earlier: "1,5;2,5" holds two numbers
_ZERO_PADDED = re.compile(r"0[0-9]+")
_VALUES = ("number", "list")


@dataclass(frozen=True)
class Layout:
    delimiter: str
    first_line: int  # of data
    width: int  # cells a row, with the empty ones that trailing delimiters leave
    columns: list[Column]  # without those
    rows: list[list[str]]  # the first rows of data


@dataclass(frozen=True)
class _Line:
    number: int
    cells: list[str]
    kinds: list[CellKind]

    def filled(self) -> int:
        return len(self.cells) - self.kinds.count("empty")

    def values(self) -> int:
        return self.kinds.count("number") + self.kinds.count("list")


def find_layout(path: Path, options: ReadOptions) -> Layout:
    delimiter = options.delimiter or _delimiter(path, options)
    lines: list[_Line] = []
    for number, row in head(split_rows(path, read_lines(path, options), delimiter)):
        cells = [cell.strip() for cell in cells_of(row, delimiter, MAX_COLUMNS)]
        if len(cells) > MAX_COLUMNS:
            raise fault(path, f"it has more than the limit of {MAX_COLUMNS:,} cells", line=number)
        if not lines and cells[0].lower().startswith("sep="):
            continue
        if cells[0].startswith("# ") or (cells[0] == "#" and delimiter == " " and cells[1:]):
            # np.savetxt writes its header as a comment.
            cells = cells[1:] if cells[0] == "#" else [cells[0][1:].strip(), *cells[1:]]
        lines.append(_Line(number, cells, [cell_kind(cell) for cell in cells]))
    if not any(line.values() or "broken" in line.kinds for line in lines):
        if len(lines) < 2:
            raise no_vectors(path)
        raise fault(
            path,
            f"its first lines hold no numbers; see {option('format')}, {option('delimiter')}, "
            f"{option('encoding')} and {option('skip_rows')}",
        )

    header, data = _split_header(path, lines, options)
    if not data:
        raise no_vectors(path)
    widths = Counter(len(line.cells) for line in data)
    width = widths.most_common(1)[0][0]
    if header and len(header.cells) in widths:
        width = len(header.cells)
    body = [line for line in data if len(line.cells) == width]
    names = _names(path, header, body) if header else [""] * width
    columns = [_column(at, names, body) for at in range(width)]
    while len(columns) > 1 and not columns[-1].name and columns[-1].kind == "other":
        columns.pop()
    return Layout(delimiter, data[0].number, width, columns, [line.cells for line in body])


def _delimiter(path: Path, options: ReadOptions) -> str:
    """The one that leaves the least text outside numbers."""
    lines = head(filled_lines(path, options))
    if lines and (declared := re.fullmatch(r'(?i)"?sep=([^\w".+\0-])"?\W*', lines[0][1])):
        return declared[1]
    scores = {}
    for delimiter in _DELIMITERS:
        rows: list[list[str]] = []
        with suppress(FileError):  # quotes pair up only for the right delimiter
            for _, row in split_rows(path, iter(lines), delimiter):
                rows.append(cells_of(row, delimiter, MAX_COLUMNS))
        score = 0
        for cells in rows[-20:]:
            kinds = [cell_kind(cell.strip()) for cell in cells]
            if len(cells) > 1 or kinds == ["list"] or delimiter == ",":
                values = (c for c, kind in zip(cells, kinds, strict=True) if kind in _VALUES)
                score += sum(len(cell) + 1 for cell in values)
        # Spaces also split cells that are text or faulty, so they must win by a margin.
        scores[delimiter] = score * (0.6 if delimiter == " " else 1)
    return max(scores, key=scores.__getitem__) if any(scores.values()) else ","


def _split_header(
    path: Path, lines: list[_Line], options: ReadOptions
) -> tuple[_Line | None, list[_Line]]:
    """The line of names, if any, and the lines of data. What stands above both is a title."""
    if options.skip_rows is not None and options.header is not None:
        return (lines[0], lines[1:]) if options.header else (None, lines)
    tail = [line for line in lines[len(lines) // 2 :] if line.values()] or lines
    usual = sorted(tail, key=_Line.values)[len(tail) // 2]
    width = len(usual.cells)
    valued = [at for at, kind in enumerate(usual.kinds) if kind in (*_VALUES, "broken")]

    def is_data(line: _Line) -> bool:
        kinds = [line.kinds[at] for at in valued if at < len(line.kinds)]
        return any(kind in (*_VALUES, "broken") for kind in kinds) or "word" not in line.kinds

    def is_names(line: _Line) -> bool:
        fits = abs(len(line.cells) - width) <= 1 and line.filled() >= min(2, width - 1)
        return fits and not is_data(line)

    def is_surely_data(line: _Line) -> bool:
        # "Rows,300" above a line of names is a detail of the export.
        is_detail = line.values() == 1 and line.kinds[0] == "word"
        is_usual = len(line.cells) == width and line.values() == usual.values()
        return line.values() > 0 and (is_usual or not is_detail)

    top = list(takewhile(lambda line: not is_surely_data(line), lines))
    if candidates := [line for line in top if is_names(line)]:
        # Of names, units and group names, the names are the fullest.
        # Above a single column of values, a second such line is a faulty row instead.
        names = max(reversed(candidates) if len(valued) > 1 else candidates, key=_fullness)
        data = lines[lines.index(names) + 1 :]
        if options.header is False:
            return None, [names, *data]
        has_units = data and len(valued) > 1 and _is_units(data[0], names, valued)
        return names, data[1:] if has_units else data
    above = list(takewhile(lambda line: not is_data(line), lines))
    data = lines[len(above) :]
    if options.header is False:
        return None, data
    if data and (options.header or _is_numbered_header(path, data)):
        return data[0], data[1:]
    if above and data and above[-1].filled() > 1 and data[0].number == above[-1].number + 1:
        raise _misfit(path, above[-1], width)
    return None, data


def _is_units(line: _Line, names: _Line, valued: list[int]) -> bool:
    """No value anywhere, and either no id or short words over two or more columns of values."""
    if line.values():
        return False
    under = zip(names.cells, line.cells, strict=False)
    if any(id_rank(name) is not None and not cell for name, cell in under):
        return True
    cells = [(line.cells[at], line.kinds[at]) for at in valued if at < len(line.cells)]
    words = [cell for cell, kind in cells if kind == "word"]
    return len(words) > 1 and max(map(len, words)) <= 8


def _fullness(line: _Line) -> tuple[bool, int]:
    return any(id_rank(cell) is not None for cell in line.cells), len(set(line.cells) - {""})


def _is_numbered_header(path: Path, data: list[_Line]) -> bool:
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
    raise fault(
        path,
        f"{quoted(', '.join(first.cells))} could be column names or a vector; "
        f"set {option('header', True)} or {option('header', False)}",
        line=first.number,
    )


def _names(path: Path, header: _Line, body: list[_Line]) -> list[str]:
    names, width = header.cells, len(body[0].cells)
    if len(names) == width - 1:
        if not any(line.cells[-1] for line in body):
            return [*names, ""]
        labels = [line.cells[0] for line in body]  # R gives its row names no header cell
        counting = labels == [str(row + 1) for row in range(len(body))]
        if id_rank(names[0]) is None and (counting or body[0].kinds[0] == "word"):
            return ["", *names]
    if len(names) < width or any(names[width:]):
        raise _misfit(path, header, width)
    return names[:width]


def _misfit(path: Path, header: _Line, width: int) -> FileError:
    return fault(
        path,
        f"it has {len(header.cells):,} names, but the rows from row 0 on have {width:,} cells; "
        f"if it is a title, set {option('skip_rows', header.number)}",
        line=header.number,
    )


def _column(at: int, names: list[str], body: list[_Line]) -> Column:
    cells = [line.cells[at] for line in body]
    seen = Counter(line.kinds[at] for line in body)
    filled = len(body) - seen["empty"]
    kind: Kind = "number"  # whatever might be a dimension is one, so that its faults are reported
    if seen["list"] > seen["word"] + seen["number"]:
        kind = "list"
    elif seen["word"] > filled / 2:
        kind = "text"
    elif not filled and not names[at]:
        kind = "other"
    # pandas and R leave the name of the index empty; with no names at all, text comes first.
    unnamed_first = at == 0 and not names[0] and kind != "other"
    return Column(
        names[at],
        kind,
        np.array([to_float(cell) for cell in cells]) if kind == "number" else None,
        zero_padded=kind == "number" and any(map(_ZERO_PADDED.fullmatch, cells)),
        is_index=unnamed_first and (any(names) or kind == "text"),
    )
