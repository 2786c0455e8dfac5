"""How a CSV file is laid out, judged from its first rows."""

import re
from collections import Counter
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path

from ..base import FileError, fault, quoted
from ..columns.column import Column, id_rank
from ..columns.lists import is_list
from ..columns.rivals import unreadable
from ..columns.sighting import described
from ..numerals import is_grouped, is_number, to_floats
from ..options import ReadOptions, option
from .cells import (
    CellKind,
    cells_of,
    have_tabbed_labels,
    is_empty,
    kinds_of,
    plain_kind,
    split_rows,
)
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
    rows = split_rows(path, read_lines(path, options), delimiter)
    for number, row in head(row for row in rows if not is_empty(row[1], delimiter)):
        cells = list(map(str.strip, cells_of(row, delimiter, MAX_COLUMNS)))
        if len(cells) > MAX_COLUMNS:
            raise fault(path, f"it has more than the limit of {MAX_COLUMNS:,} cells", line=number)
        if not lines and cells[0].lower().startswith("sep="):
            continue
        if cells[0].startswith("# ") or (cells[0] == "#" and delimiter == " " and cells[1:]):
            # np.savetxt writes its header as a comment.
            cells = cells[1:] if cells[0] == "#" else [cells[0][1:].strip(), *cells[1:]]
        lines.append(Line(number, cells, kinds_of(cells)))
    if options.column is None and lines and all(map(_is_libsvm, lines[-20:])):
        cause = "it holds sparse vectors in LIBSVM's format, which is not read"
        raise fault(path, f"{cause}; load it with scikit-learn's load_svmlight_file")
    if not any(line.values or "broken" in line.kinds for line in lines):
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
    first = columns[0].head
    is_pair = not any(names) and [column.kind for column in columns] == ["number", "list"]
    if is_pair and first is not None and len(set(first[first == first.round()])) == len(first):
        columns[0] = replace(columns[0], is_index=True)  # distinct integers before the vectors
    return Layout(delimiter, top, width, columns, by_column)


def _is_libsvm(line: Line) -> bool:
    """Its only plain number is the label, which would pass for a vector of one dimension."""
    pairs = [cell.partition(":") for cell in line.cells[1:]]
    return len(pairs) > 1 and all(key.isalnum() and is_number(value) for key, _, value in pairs)


def _no_numbers(path: Path, lines: list[Line]) -> FileError:
    if len(lines) < 2:
        return no_vectors(path)
    for at, name in enumerate(lines[0].cells[:100]):
        column = described(name, [line.cells[at] for line in lines[1:] if at < len(line.cells)])
        if column.width:
            label = str(at) if described("", [name] * 2).width or len(name) > 40 else name
            advice = f"see {option('column')} and {option('delimiter')}"
            return fault(path, f"{unreadable(column, label)}; {advice}")
    see = ", ".join(map(option, ("format", "delimiter", "encoding", "skip_rows")))
    return fault(path, f"its first lines hold no numbers; see {see}")


def _delimiter(path: Path, options: ReadOptions) -> str:
    """The one that leaves the least text outside numbers."""
    lines = head(filled_lines(path, options))
    if lines and (declared := re.fullmatch(r'(?i)"?sep=([^\w".+\0-])"?\W*', lines[0][1])):
        return declared[1]
    if have_tabbed_labels(line for _, line in lines[len(lines) // 2 :]):
        return "\t"
    present = [mark for mark in _DELIMITERS if any(mark in line for _, line in lines)]
    # Any that is absent leaves each line whole, so one of those stands for them all.
    whole = next((mark for mark in _DELIMITERS if mark not in present), ",")
    tried = [mark for mark in _DELIMITERS if mark in (*present, whole, ",")]
    tables = {mark: _split(path, lines, mark) for mark in tried}
    # A line of names with as many cells as the rows outweighs numbers found inside other cells.
    headed = [mark for mark in tried if _is_headed(tables[mark])]
    fits = {mark: _fit(tables[mark], mark) for mark in (headed if set(headed) - {" "} else tried)}
    best, *tied = (mark for mark in fits if fits[mark] == max(fits.values()))
    covered, is_plain = fits[best]
    if tied and not is_plain:
        cause = f"either {best!r} or {tied[0]!r} could stand between the cells of"
        advice = f"set {option('delimiter')}"
        raise fault(path, f"{cause} {quoted(lines[-1][1])}; {advice}", line=lines[-1][0])
    return best if covered or best in headed else ","


def _split(path: Path, lines: list[tuple[int, str]], delimiter: str) -> list[list[str]]:
    rows: list[list[str]] = []
    with suppress(FileError):  # quotes pair up only for the right delimiter
        for _, row in split_rows(path, iter(lines), delimiter):
            rows += [] if is_empty(row, delimiter) else [cells_of(row, delimiter, MAX_COLUMNS)]
    return rows


def _is_headed(rows: list[list[str]]) -> bool:
    rows = rows[1:] if rows and len(rows[0]) == 1 else rows  # a title
    if len(rows) < 2 or len(rows[0]) < 2 or any(len(cells) != len(rows[0]) for cells in rows):
        return False
    return not any(
        re.search(r"\d[.,\s]+-?\d|[\t;|\"]|\[-?\d", name) or is_number(name) for name in rows[0]
    )


def _fit(rows: list[list[str]], delimiter: str) -> tuple[float, bool]:
    """How many characters are inside numbers and lists, and whether all lists are in brackets."""
    covered = in_bare_lists = 0
    is_regular = len(set(map(len, rows[1:][-20:])) - {1}) <= 1  # titles aside
    for cells in rows[-20:]:
        texts = list(map(str.strip, cells))
        longest = ""
        for cell, text, kind in zip(cells, texts, kinds_of(texts), strict=True):
            if kind == "number":
                covered += (len(cell) + 1) * (len(cells) > 1 or delimiter == ",")
            elif kind == "list" and text[-1] in "])}":
                covered += len(cell) + 1
            elif is_regular and _is_long_bare_list(text, delimiter):
                longest = max(longest, cell, key=len)
        # A list without brackets counts once a row, beside a label; with spaces, only behind it.
        is_labelled = (
            cells[1:] == [longest] if delimiter == " " else len([*filter(None, texts)]) > 1
        )
        if longest and is_labelled and not any(map(_is_cut_open, texts)):
            in_bare_lists += len(longest) + 1
    # Spaces also split cells that are text or faulty, so they must win by a margin.
    return (covered + in_bare_lists) * (0.6 if delimiter == " " else 1), not in_bare_lists


def _is_cut_open(text: str) -> bool:
    """As a comma leaves "LINESTRING(0.5 1.5" of "LINESTRING(0.5 1.5, 2.5 3.5)"."""
    return re.search(r"[(\[][-\d. ]*\d$", text) is not None


def _is_long_bare_list(text: str, delimiter: str) -> bool:
    """Two whole numbers do not count: a comma finds "5;2" in "1,5;2,5"."""
    is_bare = is_list(text) or (is_grouped(text) and delimiter == "\t")
    return is_bare and ("." in text or len(re.findall(r"\d+", text)) > 2)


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
    """Whatever might be a dimension is a number column, so that its faults are reported."""
    name, numbers = names[at], kinds.count("number")
    filled = len(cells) - kinds.count("empty")
    if not filled and not name:
        return Column(name, "other")
    # pandas and R leave the name of the index empty; with no names at all, text comes first.
    is_first = at == 0 and not name
    if numbers < len(cells) or len(cells[0]) >= 24:  # bits are a number too
        column = described(name, cells)
        # Long integers can pass for hexadecimal, and a few faulty numbers for lists.
        is_numbers = 2 * numbers > filled and column.width < 24
        is_text = 2 * list(map(plain_kind, cells)).count("word") > filled
        if is_text or (column.width and not is_numbers):
            return replace(column, is_index=is_first and (is_text or any(names)))
    is_padded = _ZERO_PADDED.search(f"|{'|'.join(cells)}|") is not None
    return Column(name, "number", to_floats(cells), is_padded, is_index=is_first and any(names))
