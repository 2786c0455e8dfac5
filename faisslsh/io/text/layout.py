"""How a CSV file is laid out, judged from its first rows."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import takewhile
from pathlib import Path

from ..base import FileError, fault, no_vectors
from ..columns.column import Column, Naming, id_rank, naming
from ..columns.lists import list_width
from ..columns.rivals import unreadable
from ..columns.sighting import BITS, described
from ..numerals import is_grouped, is_number, to_floats
from ..options import ReadOptions, option
from .cells import COMMENT, CellKind, is_empty, plain_kind, split_rows
from .delimiter import find_delimiter
from .header import Line, Top, has_id_name, line_of, misfit, split_top
from .lines import filled_lines, read_lines
from .records import head

_ID_BYTES = (16, 20, 32)  # of a UUID, and of common digests
_NUMBER_FIRST = re.compile(r"\s*[-+]?[.,]?\d")
_ZERO_PADDED = re.compile(r"\|0[0-9]+\|")


@dataclass(frozen=True)
class Layout:
    delimiter: str
    top: Top
    width: int  # cells a row, with the empty ones that trailing delimiters leave
    columns: list[Column]  # without those
    cells: list[tuple[str, ...]]  # each column's first cells
    is_quoted: bool  # each row's first cell is in quotes
    has_comments: bool  # lines that start with # are no rows


def find_layout(path: Path, options: ReadOptions) -> Layout:
    plain = head(line for line in filled_lines(path, options) if not COMMENT.match(line[1]))
    # Where rows start with a label, such as a hashtag, a line that starts with # may be a row.
    has_comments = bool(plain) and all(_NUMBER_FIRST.match(text) for _, text in plain[1:] or plain)
    judged = plain if has_comments else head(filled_lines(path, options))
    delimiter = options.delimiter or find_delimiter(path, judged)
    rows = split_rows(path, read_lines(path, options), delimiter, has_comments)
    first_rows = head(row for row in rows if not is_empty(row[1], delimiter))
    lines = [line_of(path, number, row, delimiter) for number, row in first_rows]
    if lines and lines[0].cells[0].lower().startswith("sep="):
        del lines[0]
    if has_comments and lines and options.header is not False:
        lines = _commented_names(path, options, delimiter, len(lines[-1].cells)) + lines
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
    if not any(names):
        columns = _without_names(columns, by_column)
    is_quoted = all(row[0] == '"' for number, row in first_rows if number >= top.data[0].number)
    return Layout(delimiter, top, width, columns, by_column, is_quoted, has_comments)


def _commented_names(path: Path, options: ReadOptions, delimiter: str, width: int) -> list[Line]:
    """np.savetxt writes its header as a comment, whether that is a title or a name a column."""
    top = head(takewhile(lambda line: COMMENT.match(line[1]), filled_lines(path, options)))
    lines = (line_of(path, number, text.replace('"', ""), delimiter) for number, text in top)
    fitting = (line for line in lines if len(line.cells) == width)
    return [line for line in fitting if options.header or not line.values or has_id_name(line)]


def _without_names(columns: list[Column], cells: list[tuple[str, ...]]) -> list[Column]:
    """What the order of the columns suggests."""
    first, *others = columns
    if len(others) == 1 and all(is_grouped(c) and len(re.split("[, ]", c)) > 2 for c in cells[1]):
        others = [Column("", "list", width=list_width(cells[1]), vague=True)]  # as "23,155,169"
    whole = [] if first.head is None else first.head[first.head == first.head.round()]
    if len(set(whole)) == len(cells[0]) and any(column.kind == "list" for column in others):
        # Distinct integers are the ids if there is nothing else, and otherwise may be.
        first = replace(first, distinct="keys", is_index=len(others) == 1)
    return [first, *others]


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
    if numbers < len(cells) or len(cells[0]) >= 24 or BITS.fullmatch(cells[0]):
        column = described(name, cells)
        if at == 0 and column.spelling == "digest" and column.width in _ID_BYTES:
            is_named = naming(name) > Naming.NEUTRAL
            column = column if is_named else Column(name, "text", distinct="keys")
        # Long integers can pass for hexadecimal, and a few faulty numbers for lists.
        is_numbers = 2 * numbers > filled and column.width < 12
        is_text = 2 * list(map(plain_kind, cells)).count("word") > filled
        is_nested = 2 * sum(cell.startswith(("[[", "[(")) for cell in cells) > filled
        if is_text or is_nested or (column.width and not is_numbers):
            return replace(column, is_index=is_first and (is_text or any(names)))
    is_padded = _ZERO_PADDED.search(f"|{'|'.join(cells)}|") is not None
    return Column(name, "number", to_floats(cells), is_padded, is_index=is_first and any(names))
