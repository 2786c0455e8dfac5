"""How a CSV file is laid out, judged from its first rows."""

import re
from collections import Counter
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ..base import FileError, fault, quoted
from ..columns.column import Column, Kind, id_rank
from ..columns.lists import is_list
from ..columns.rivals import unreadable
from ..columns.sighting import holds_dressed_numbers, sighted
from ..numerals import is_grouped, is_number, to_floats
from ..options import ReadOptions, option
from .cells import CellKind, cells_of, kinds_of, plain_kind, split_rows
from .header import Line, Top, misfit, split_top
from .lines import filled_lines, head, no_vectors, read_lines

MAX_COLUMNS = 2**17
_DELIMITERS = "\t;|, "  # a tie goes to the earlier
_ZERO_PADDED = re.compile(r"\|0[0-9]+\|")


@dataclass(frozen=True)
class Layout:
    delimiter: str
    top: Top
    width: int  # cells a row, with the empty ones that trailing delimiters leave
    columns: list[Column]  # without those
    cells: list[tuple[str, ...]]  # each column's first cells


def find_layout(path: Path, options: ReadOptions) -> Layout:
    delimiter = options.delimiter or _delimiter(path, options)
    lines: list[Line] = []
    for number, row in head(split_rows(path, read_lines(path, options), delimiter)):
        cells = list(map(str.strip, cells_of(row, delimiter, MAX_COLUMNS)))
        if len(cells) > MAX_COLUMNS:
            raise fault(path, f"it has more than the limit of {MAX_COLUMNS:,} cells", line=number)
        if not lines and cells[0].lower().startswith("sep="):
            continue
        if cells[0].startswith("# ") or (cells[0] == "#" and delimiter == " " and cells[1:]):
            # np.savetxt writes its header as a comment.
            cells = cells[1:] if cells[0] == "#" else [cells[0][1:].strip(), *cells[1:]]
        lines.append(Line(number, cells, kinds_of(cells)))
    if not any(line.values() or "broken" in line.kinds for line in lines):
        raise _no_numbers(path, lines)

    top = split_top(path, lines, options)
    if not top.data:
        raise no_vectors(path)
    widths = Counter(len(line.cells) for line in top.data)
    width = widths.most_common(1)[0][0]
    if top.names and len(top.names.cells) in widths:
        width = len(top.names.cells)
    body = [line for line in top.data if len(line.cells) == width]
    names = _names(path, top.names, body) if top.names else [""] * width
    by_column = list(zip(*(line.cells for line in body), strict=True))
    kinds = list(zip(*(line.kinds for line in body), strict=True))
    columns = [_column(at, names, by_column[at], kinds[at]) for at in range(width)]
    while len(columns) > 1 and not columns[-1].name and columns[-1].kind == "other":
        columns.pop()
    if not any(names) and _are_ids_before_lists(columns):
        columns[0] = replace(columns[0], is_index=True)
    return Layout(delimiter, top, width, columns, by_column)


def _no_numbers(path: Path, lines: list[Line]) -> FileError:
    if len(lines) < 2:
        return no_vectors(path)
    for at, name in enumerate(lines[0].cells[:100]):
        if sighted(name, [line.cells[at] for line in lines[1:] if at < len(line.cells)]):
            label = str(at) if sighted("", [name] * 2) or len(name) > 40 else name
            return fault(
                path, f"{unreadable(label)}; see {option('column')} and {option('delimiter')}"
            )
    return fault(
        path,
        f"its first lines hold no numbers; see {option('format')}, {option('delimiter')}, "
        f"{option('encoding')} and {option('skip_rows')}",
    )


class _Fit(NamedTuple):
    """How well a delimiter suits the first lines. The larger is the better."""

    covered: float  # characters inside numbers and lists
    has_no_bare_list: bool = True  # "1,5;2,5" holds two numbers


def _delimiter(path: Path, options: ReadOptions) -> str:
    """The one that leaves the least text outside numbers."""
    lines = head(filled_lines(path, options))
    if lines and (declared := re.fullmatch(r'(?i)"?sep=([^\w".+\0-])"?\W*', lines[0][1])):
        return declared[1]
    present = [mark for mark in _DELIMITERS if any(mark in line for _, line in lines)]
    # Any that is absent leaves each line whole, so one of those stands for them all.
    whole = next((mark for mark in _DELIMITERS if mark not in present), ",")
    tried = [mark for mark in _DELIMITERS if mark in (*present, whole, ",")]
    tables = {mark: _split(path, lines, mark) for mark in tried}
    # A line of names with as many cells as the rows outweighs numbers found inside other cells.
    headed = [mark for mark in tried if _is_headed(tables[mark])]
    fits = {mark: _fit(tables[mark], mark) for mark in (headed if set(headed) - {" "} else tried)}
    best = max(fits, key=fits.__getitem__)
    if not fits[best].covered and best not in headed:
        return ","
    tied = [mark for mark in fits if fits[mark] == fits[best]]
    if len(tied) > 1 and not fits[best].has_no_bare_list:
        raise fault(
            path,
            f"either {tied[0]!r} or {tied[1]!r} could stand between the cells of "
            f"{quoted(lines[-1][1])}; set {option('delimiter')}",
            line=lines[-1][0],
        )
    return best


def _split(path: Path, lines: list[tuple[int, str]], delimiter: str) -> list[list[str]]:
    rows: list[list[str]] = []
    with suppress(FileError):  # quotes pair up only for the right delimiter
        for _, row in split_rows(path, iter(lines), delimiter):
            rows.append(cells_of(row, delimiter, MAX_COLUMNS))
    return rows


def _is_headed(rows: list[list[str]]) -> bool:
    if len(rows) < 2 or len(rows[0]) < 2 or any(len(cells) != len(rows[0]) for cells in rows):
        return False
    return not any(
        re.search(r"\d[.,\s]+-?\d|[\t;|\"]|\[-?\d", name) or is_number(name) for name in rows[0]
    )


def _fit(rows: list[list[str]], delimiter: str) -> _Fit:
    covered = in_bare_lists = 0
    for cells in rows[-20:]:
        texts = list(map(str.strip, cells))
        is_split = len(texts) - texts.count("") > 1
        for cell, text, kind in zip(cells, texts, kinds_of(texts), strict=True):
            if kind == "number":
                covered += (len(cell) + 1) * (len(cells) > 1 or delimiter == ",")
            elif kind == "list" and text[-1] in "])}":
                covered += len(cell) + 1
            elif is_split and _is_long_bare_list(text, delimiter):
                in_bare_lists += len(cell) + 1
    # Spaces also split cells that are text or faulty, so they must win by a margin.
    total = (covered + in_bare_lists) * (0.6 if delimiter == " " else 1)
    return _Fit(total, not in_bare_lists)


def _is_long_bare_list(text: str, delimiter: str) -> bool:
    """Two whole numbers do not count: a comma finds "5;2" in "1,5;2,5"."""
    if not (is_list(text) or (is_grouped(text) and delimiter == "\t")):
        return False
    return "." in text or len(re.findall(r"\d+", text)) > 2


def _names(path: Path, header: Line, body: list[Line]) -> list[str]:
    names, width = header.cells, len(body[0].cells)
    if len(names) == width - 1:
        if not any(line.cells[-1] for line in body):
            return [*names, ""]
        labels = [line.cells[0] for line in body]  # R gives its row names no header cell
        counting = labels == [str(row + 1) for row in range(len(body))]
        if id_rank(names[0]) is None and (counting or body[0].kinds[0] == "word"):
            return ["", *names]
    if len(names) < width or any(names[width:]):
        raise misfit(path, header, width)
    return names[:width]


def _column(at: int, names: list[str], cells: Sequence[str], kinds: Sequence[CellKind]) -> Column:
    seen = Counter(kinds)
    # pandas and R leave the name of the index empty; with no names at all, text comes first.
    unnamed_first = at == 0 and not names[0]
    if seen["number"] < len(cells) or len(cells[0]) >= 24:  # a string of bits is a number too
        if (column := sighted(names[at], cells)) and not _are_numbers(column, seen):
            is_label = any(names) or (column.kind == "unreadable" and column.width <= 2)
            return replace(column, is_index=unnamed_first and is_label and column.disguised)
        seen = Counter(map(plain_kind, cells))
    filled = len(cells) - seen["empty"]
    kind: Kind = "number"  # whatever might be a dimension is one, so that its faults are reported
    if seen["word"] > filled / 2:
        kind = "text"
    elif not filled and not names[at]:
        kind = "other"
    return Column(
        names[at],
        kind,
        to_floats(cells) if kind == "number" else None,
        zero_padded=kind == "number" and bool(_ZERO_PADDED.search(f"|{'|'.join(cells)}|")),
        is_index=unnamed_first and kind != "other" and (any(names) or kind == "text"),
        disguised=kind == "text" and holds_dressed_numbers(cells),
    )


def _are_numbers(column: Column, seen: Counter[CellKind]) -> bool:
    """Long integers can pass for hexadecimal, and a few faulty numbers for lists."""
    return 2 * seen["number"] > seen.total() - seen["empty"] and column.width < 24


def _are_ids_before_lists(columns: list[Column]) -> bool:
    first = columns[0].head
    if first is None or len(columns) != 2 or columns[1].kind != "list":
        return False
    return bool((first == np.round(first)).all()) and len(np.unique(first)) == len(first)
