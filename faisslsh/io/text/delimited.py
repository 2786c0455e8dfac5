"""CSV and TSV, with the vector in number columns or in one "[0.1, 0.2]" column."""

import re
from collections.abc import Iterator
from dataclasses import replace
from itertools import chain
from pathlib import Path
from typing import Any

import numpy as np

from ... import _kernels
from ..base import Array, fault, quoted
from ..columns.choice import Choice, Taken, choose_columns
from ..columns.column import stem
from ..columns.dimensions import column_option
from ..columns.lists import list_width, parse_lists
from ..ids import integer_if_plain
from ..numerals import are_whole, decimal_mark, parse_rows
from ..options import ReadOptions, option
from ..reader import Part
from .cells import cells_of, hold_numbers_at, is_empty, split_rows
from .layout import Layout, find_layout
from .lines import read_lines
from .records import Batch, RecordReader

_TOTAL = re.compile(r"(?i)\s*((grand )?totals?:?|sum)\s*")
_GLUE = re.compile(r"[^\s:=]+( ?[:=] ?| )[^\s:=]+")
_PASS_OVER, _MUST_BE_BLANK = -1, -2  # what the kernel does with a cell that is no dimension


def _unmistakable_header(layout: Layout) -> str:
    """Its text without quotes. Empty if a vector could read the same, as "0,1,2" can."""
    names = layout.top.names
    heads = (column.head for column in layout.columns if column.head is not None)
    if not names:
        return ""
    is_labelled = "word" in names.kinds or not names.cells[0]
    stands_out = is_labelled or not all(map(are_whole, heads))
    return layout.delimiter.join(names.cells) if stands_out else ""


class DelimitedFile(RecordReader[str]):
    choice: Choice

    def __init__(self, path: Path, options: ReadOptions) -> None:
        self.path, self.options = path, options
        layout = find_layout(path, options)
        top = layout.top
        self.delimiter, self.first_line = layout.delimiter, top.data[0].number
        self.has_comments = layout.has_comments
        self.width, self.used_width = layout.width, len(layout.columns)
        self.choice = choose_columns(path, layout.columns, options)
        vector = self.choice.vector
        self.is_list = layout.columns[vector[0]].kind == "list"
        self.blank = [at for at, column in enumerate(layout.columns) if column.kind == "other"]
        self.names = top.names and top.names.cells
        self.passed_over = [f"line {line.number} (a title)" for line in top.titles]
        self.passed_over += [f"line {top.units.number} (units)"] if top.units else []
        # In a table of nothing but vectors, pandas writes a row of NaN as a row of empty cells.
        self.is_bare = len(vector) + len(self.blank) == self.used_width and self.delimiter != " "
        self.header = _unmistakable_header(layout)
        above = top.units or top.names
        # Rows are read from here on, so that an empty one above the first is seen.
        self.skipped = above.number - 1 if above else options.skip_rows or 0
        if not self.is_bare or (top.titles and not above):
            self.skipped = self.first_line - 1
        self.cell_decimal = options.decimal or "."
        if self.is_list:
            self.d = list_width(layout.cells[vector[0]])
            return
        self.d = len(vector)
        if options.column is None and options.id_column is None:
            self._refuse_glued_numbers(layout)
        numbers = chain.from_iterable(layout.cells[at] for at in vector)
        self.decimal = options.decimal or decimal_mark(path, numbers, self.delimiter == ";")
        self.cell_decimal = self.decimal
        if self.d == 1 and self.decimal == "," and self.delimiter != ";" and not options.decimal:
            cause = f"{quoted(layout.cells[vector[0]][0])} could be one number or two. For one, set"
            advice = f"{option('decimal', ',')}; for two, save them in brackets"
            raise fault(path, f"{cause} {advice}", line=self.first_line)
        if all(names := tuple(layout.columns[at].name for at in vector)):
            self.dimension_names = names

    def _refuse_glued_numbers(self, layout: Layout) -> None:
        """Under a wrong delimiter, "cat:0.1,0.2,0.3" would lose its first number to the label."""
        first, last = self.choice.vector[0], self.choice.vector[-1]
        for at, beside in ((first - 1, first), (last + 1, last)):
            if not 0 <= at < self.used_width or layout.columns[at].kind == "other":
                continue
            name, letters = layout.columns[at].name, stem(layout.columns[beside].name)
            holds_name = letters is not None and re.search(rf"\W{re.escape(letters)}\d|\d\W", name)
            cells, others = layout.cells[at], layout.cells[beside]
            is_whole = not any("." in cell for cell in others)
            is_marked = layout.is_quoted and at == 0  # the file or the user says where it ends
            is_marked |= self.delimiter == "\t" and is_whole
            if is_marked or (self.options.delimiter and "\t" not in cells[0]):
                continue
            if (name and not holds_name) or not hold_numbers_at(at < beside, cells, others):
                continue
            span = column_option(self.choice.labels, self.choice.vector)
            glue = _GLUE.fullmatch(cells[0]) if at == 0 else None
            advice = option("delimiter", (glue[1].strip() or "space") if glue else ...)
            cause = f"{quoted(cells[0])} in column {quoted(self.choice.labels[at])} seems to hold"
            cause += f" a number of the vector; set {advice}. If not, set {span}"
            raise fault(self.path, cause, line=self.first_line)

    def records(self) -> Iterator[tuple[int, str]]:
        options, gap = replace(self.options, skip_rows=self.skipped), 0
        longest_header = len(self.header) + 2 * self.width  # with quotes
        lines = read_lines(self.path, options)
        for number, row in split_rows(self.path, lines, self.delimiter, self.has_comments):
            if not row[-1:].isalnum() and is_empty(row, self.delimiter):
                gap = gap or number * self._is_missing_vector(row)
            elif gap:  # below the last row it would do no harm, but here it renumbers the rest
                cause = "all its cells are empty, as for a missing vector; fill or delete it"
                raise fault(self.path, cause, line=gap)
            elif number >= self.first_line:
                if len(row) <= longest_header and row.replace('"', "") == self.header:
                    cause = "it repeats the line of names, as in files that were joined; delete it"
                    raise fault(self.path, cause, line=number)
                yield number, row

    def _is_missing_vector(self, row: str) -> bool:
        has_cells = self.is_bare and (self.delimiter in row or '"' in row)
        return has_cells and len(cells_of(row, self.delimiter)) == self.width

    def _cells(self, batch: Batch[str], at: int) -> list[str]:
        cells = cells_of(batch.records[at], self.delimiter)
        spare = cells[self.used_width :] + [cells[i] for i in self.blank if i < len(cells)]
        if not self.used_width <= len(cells) <= self.width or "".join(spare).strip():
            needed = self.used_width - len(self.blank) * (len(cells) == self.used_width)
            cause = f"it has {len(cells):,} cells, but {needed:,} are needed, as in other rows"
            if len(cells) == 1:
                cause += f"; it reads {quoted(cells[0])}"
            if not batch.rows[at]:
                cause += f"; if it is a title, set {option('skip_rows', batch.lines[at])}"
            raise batch.error(at, cause)
        return cells

    def vectors(self, batch: Batch[str]) -> Array:
        vector = self.choice.vector
        if self.is_list:
            cells = [self._cells(batch, at)[vector[0]] for at in range(len(batch.records))]
            return parse_lists(cells, self.d, batch.error, self._describe(0))
        is_ordinary = self.delimiter.isascii() and len(set(vector)) == self.d
        if not is_ordinary or min(map(len, batch.records)) < self.d:
            return self._cell_by_cell(batch)
        targets = np.full(self.width, _PASS_OVER, np.int32)
        targets[[*self.blank, *range(self.used_width, self.width)]] = _MUST_BE_BLANK
        targets[[*vector]] = range(self.d)
        vectors = np.empty((len(batch.records), self.d), np.float32)
        left = _kernels.parse_numbers(batch.records, self.delimiter, self.decimal, targets, vectors)
        if left:
            vectors[left] = self._cell_by_cell(batch.pick(left))
        return vectors

    def _cell_by_cell(self, batch: Batch[str]) -> Array:
        """For rows that are out of the ordinary. It names the first fault among them."""
        rows = (self._cells(batch, at) for at in range(len(batch.records)))
        texts = ["|".join([cells[at] for at in self.choice.vector]) for cells in rows]
        advice = f". If the column is no dimension, set {option('column')} or {option('id_column')}"
        if batch.rows[0] == 0:
            advice += f"; if the line is no row, {option('skip_rows', batch.lines[0])}"
            advice += f" or {option('header', True)}" * (not self.names)
        return parse_rows(batch.error, texts, "|", self.d, self.decimal, self._describe, advice)

    def _describe(self, dimension: int) -> str:
        return f"column {quoted(self.choice.labels[self.choice.vector[dimension]])}"

    def taken(self, with_ids: bool) -> Taken:
        taken = self.choice.taken(with_ids)
        return taken._replace(left_out=(*taken.left_out, *self.passed_over))

    def id_values(self, batch: Batch[str]) -> list[Any]:
        column = self.choice.id_columns[0]
        values = []
        for at, row in enumerate(batch.records):
            cells = cells_of(row, self.delimiter, column + 1)
            if len(cells) <= column or not cells[column].strip():
                cells = self._cells(batch, at)  # a ragged row is the likelier cause
            values.append(integer_if_plain(cells[column].strip()))
        return values

    def field_records(self) -> Iterator[list[Any]]:
        labels = self.choice.labels
        places = {name: labels.index(name) for name in self.options.fields or () if name in labels}
        for name in (name for name in places if labels.count(name) > 1):
            raise fault(self.path, f"several columns are named {quoted(name)}; a field needs one")
        for batch in self.batches():
            rows = (self._cells(batch, at) for at in range(len(batch.records)))
            yield [{name: cells[at].strip() for name, at in places.items()} for cells in rows]

    def parts(self, with_ids: bool) -> Iterator[Part]:
        for batch in self.batches():
            vectors, last = self.vectors(batch), len(batch.rows) - 1
            # A spreadsheet's row of totals would pass for a vector.
            labelled = any(map(_TOTAL.fullmatch, self._cells(batch, last)))
            if labelled and batch.rows[last] > 1 and self._adds_up(vectors[last], batch.rows[last]):
                cause = "it is the total of the rows above, not a vector; delete it"
                raise batch.error(last, cause)
            yield vectors, self.ids(batch) if with_ids else None

    def _adds_up(self, total: Array, row: int) -> bool:
        sums, sizes = np.zeros(self.d), np.zeros(self.d)
        for vectors in self.take(np.arange(row)):
            sums += vectors.sum(axis=0, dtype=np.float64)
            sizes += abs(vectors).sum(axis=0, dtype=np.float64)
        return bool((abs(sums - total) <= 0.01 + 4e-6 * sizes).all())
