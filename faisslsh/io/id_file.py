"""Ids that are kept in a file of their own, beside a bare array."""

import json
import re
from pathlib import Path
from typing import Any

import numpy as np

from .arrow.table import table_ids
from .base import Array, error_from, fault, listed, quoted
from .binary.arrays import NpyFile
from .columns.choice import id_column_among
from .columns.column import id_rank, names_ids
from .files import FilePath, format_by_name, format_by_signature
from .ids import as_text, checked_ids, integer_if_plain
from .options import ReadOptions
from .text.cells import cells_of, split_rows
from .text.lines import read_lines

_HEADING = re.compile(
    r"(?i)(.*[ _])?(name|title|label|path|file(name)?|url|sku|slug|text|doc(ument)?|item)s?"
)
_JSON_LIST = re.compile(r'\s*\[\s*("|-?\d+\s*,|$)')
_NEEDED = "one id a line, an .npy of integers or texts, or a table of one column is needed"


def read_ids(
    path: FilePath,
    count: int | None = None,
    *,
    encoding: str | None = None,
    column: str | int | None = None,
) -> Array:
    """The ids in a file: int64 (n,) if all are plain integers, or else objects that are all str.

    Args:
        path: One id a line, an .npy or a JSON list, or a CSV, Parquet or Arrow table of one column.
            A wider table serves if one of its columns is named as ids are.
        count: How many there must be. It also tells whether a first line is a heading.
        encoding: Of a text file without a byte-order mark.
        column: The column of a table that holds the ids.
    """
    path = Path(path)
    format = format_by_signature(path) or format_by_name(path)
    if column is not None and format not in ("csv", "parquet", "arrow"):
        raise fault(path, "only a CSV, Parquet or Arrow table has columns; leave out --id-column")
    if format == "npy":
        runs = list(NpyFile(path).as_ids("the ids", is_column=False))
    elif format in ("parquet", "arrow"):
        runs = list(table_ids(path, format, column))
    elif format in (None, "csv", "jsonl"):
        runs = [_text_ids(path, format, count, ReadOptions(encoding=encoding, id_column=column))]
    else:
        raise fault(path, f"it is of format {format}; {_NEEDED}")
    found = sum(map(len, runs))
    if not found:
        raise fault(path, f"it holds no ids; {_NEEDED}")
    if count is not None and found != count:
        raise fault(path, f"it holds {found:,} ids, but there are {count:,} vectors")
    ids = np.concatenate(runs)
    return as_text(ids.tolist()) if ids.dtype == object else ids


def _text_ids(path: Path, format: str | None, count: int | None, options: ReadOptions) -> Array:
    lines = list(read_lines(path, options))
    while lines and not lines[-1][1].strip(" \t\x1a"):
        lines.pop()
    if not lines:
        return np.empty(0, np.int64)
    if any("\0" in text for _, text in lines[:3]):
        raise fault(path, f"it is not text; {_NEEDED}")
    lists = sum(text.lstrip()[:1] == "[" for _, text in lines)
    is_json_list = lists == 1 and _JSON_LIST.match(lines[0][1])
    if format == "jsonl" or ".json" in path.name.lower() or (format is None and is_json_list):
        return _json_ids(path, lines)
    if format == "csv" or all(re.fullmatch(r'\s*".*"\s*', text) for _, text in lines):
        lines = _one_column(path, lines, options.id_column)
    values = [integer_if_plain(text.strip(" \t")) for _, text in lines]
    skipped = _has_heading(path, values, count, is_table=format == "csv")
    if count is not None and len(values) - skipped > count and any(value != "" for value in values):
        # There are ids enough without the empty lines, so none of those stands for a missing id.
        lines = [line for line, value in zip(lines, values, strict=True) if value != ""]
        values = [value for value in values if value != ""]
        skipped = _has_heading(path, values, count, is_table=format == "csv")
    return checked_ids(
        values[skipped:],
        lambda at, cause: fault(path, cause, at, lines[at + skipped][0]),
        is_column=False,
    )


def _json_ids(path: Path, lines: list[tuple[int, str]]) -> Array:
    try:
        if lines[0][1].lstrip().startswith("["):
            values = json.loads("\n".join(text for _, text in lines))
        else:
            values = [json.loads(text) for _, text in lines]
    except (ValueError, RecursionError) as error:
        raise fault(path, f"it is not a JSON list of ids ({quoted(str(error))})") from error
    return checked_ids(values, error_from(path, 0), is_column=False)


def _one_column(
    path: Path, lines: list[tuple[int, str]], wanted: str | int | None
) -> list[tuple[int, str]]:
    if lines[1:] and (declared := re.fullmatch(r'(?i)sep=([^\w"])', lines[0][1])):
        delimiter, lines = declared[1], lines[1:]
    else:
        marks = (mark for mark in "\t;" if all(mark in text for _, text in lines if text))
        delimiter = "\t" if ".tsv" in path.name.lower() else next(marks, ",")
    rows = split_rows(path, iter(lines), delimiter)
    table = [(number, cells_of(row, delimiter) or [""]) for number, row in rows]
    names = [name.strip() for name in table[0][1]]
    if wanted is not None:
        at = id_column_among(path, names, wanted)
        table[0][1][at] = "id"  # so that it counts as the heading
        return [(number, "".join(cells[at : at + 1])) for number, cells in table]
    named = [at for at, name in enumerate(names) if names_ids(name)]
    # pandas writes its index in front, under an empty name.
    column = named[0] if len(named) == 1 else int(len(names) == 2 and not names[0])
    width = len(names) if len(named) == 1 else column + 1
    for number, cells in table:
        if any(cell.strip() for cell in cells[width:]):
            cause = f"it has several cells ({listed(cells)}); {_NEEDED}, or else --id-column"
            raise fault(path, cause, line=number)
    return [(number, "".join(cells[column : column + 1])) for number, cells in table]


def _has_heading(path: Path, values: list[Any], count: int | None, is_table: bool) -> bool:
    """A wrong answer would move every id to another row, so the count must agree as well."""
    first, rest = values[0], values[1:]
    above_integers = isinstance(first, str) and bool(rest) and all(type(v) is int for v in rest)
    named = names_ids(str(first))
    if count == len(rest):
        # pandas names a bare column 0.
        is_zero = is_table and first == 0 and (0 in rest or any(type(v) is str for v in rest))
        return named or is_zero or above_integers or bool(_HEADING.fullmatch(str(first)))
    if named and (is_table or above_integers or id_rank(first) == 0):
        return True
    if count is None and is_table and (above_integers or _HEADING.fullmatch(str(first))):
        cause = f"{quoted(first)} could be a heading or an id; put the line 'id' at the top"
        raise fault(path, cause, line=1)
    return False
