"""CSV and TSV, with the vector in number columns or in one "[0.1, 0.2]" column."""

import re
from collections.abc import Iterator
from itertools import chain, islice, takewhile
from pathlib import Path
from typing import Any

import numpy as np

from ... import _kernels
from ..base import Array, Part, Taken, fault, quoted
from ..columns.choice import choose_columns
from ..columns.column import distinct_texts, stem
from ..columns.lists import list_width, parse_lists
from ..ids import integer_if_plain
from ..numerals import decimal_mark, parse_rows
from ..options import ReadOptions, option
from .cells import Row, cells_of, hold_numbers_at, is_empty, split_rows
from .layout import Layout, find_layout
from .lines import Batch, Run, Text, TextReader, open_text

_TOTAL = re.compile(r"(?i)(grand )?totals?:?|sum")
_PASS_OVER, _MUST_BE_BLANK = -1, -2  # what the kernel does with a cell that is no dimension


class DelimitedFile(TextReader[Row]):
    def __init__(self, path: Path, options: ReadOptions) -> None:
        self.path, self.options = path, options
        layout = find_layout(path, options)
        top = layout.top
        self.delimiter, self.first_line = layout.delimiter, top.data[0].number
        self.width, self.used_width = layout.width, len(layout.columns)
        self.choice = choose_columns(path, layout.columns, options)
        vector = self.choice.vector
        texts = [at for at, column in enumerate(layout.columns) if column.kind == "text"]
        self._distinct = distinct_texts({self.choice.labels[at]: layout.cells[at] for at in texts})
        self.is_list = layout.columns[vector[0]].kind == "list"
        self.blank = [at for at, column in enumerate(layout.columns) if column.kind == "other"]
        self.names = top.names and top.names.cells
        self.passed_over = [f"line {line.number} (a title)" for line in top.titles]
        self.passed_over += [f"line {top.units.number} (units)"] if top.units else []
        # In a table of nothing but vectors, pandas writes a row of NaN as a row of empty cells.
        is_bare = len(vector) + len(self.blank) == self.used_width and self.delimiter != " "
        above = top.units or top.names
        self.no_empty_rows_after = (
            (above.number if above else self.first_line * bool(top.titles)) if is_bare else None
        )
        if self.is_list:
            self.d = list_width(layout.cells[vector[0]])
            return
        self.d = len(vector)
        if options.column is None and options.id_column is None:
            self._refuse_glued_numbers(layout)
        numbers = chain.from_iterable(layout.cells[at] for at in vector)
        self.decimal = options.decimal or decimal_mark(path, numbers, self.delimiter == ";")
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
            if name and not (
                letters is not None and re.search(rf"\W{re.escape(letters)}\d|\d\W", name)
            ):
                continue
            cells = layout.cells[at]
            if hold_numbers_at(at < beside, cells, layout.cells[beside]):
                span = f"{self.choice.labels[first]}:{self.choice.labels[last]}"
                raise fault(
                    self.path,
                    f"{quoted(cells[0])} in column {quoted(self.choice.labels[at])} seems to hold "
                    f"a number of the vector; set {option('delimiter')}. If it does not, set "
                    f"{option('column', span)}",
                    line=self.first_line,
                )

    def runs(self) -> Iterator[Run[Row]]:
        gaps: list[int] = []  # lines of missing vectors, which do no harm below the last row
        with open_text(self.path, self.options) as text:
            for number, line in islice(text.rest(), self.first_line - 1 - text.lines):
                gaps += [number] * self._is_missing_vector(number, line)
            while chunk := text.whole_lines():
                rows: list[Any] | None = _kernels.ordinary_lines(chunk, self.delimiter)
                if rows is None:
                    lines, rows = self._rows_one_by_one(text, chunk, gaps)
                else:
                    lines = list(range(text.lines + 1, text.lines + 1 + len(rows)))
                    text.lines += len(rows)
                if gaps and lines and gaps[0] < lines[-1]:
                    cause = "all its cells are empty, as for a missing vector; fill or delete it"
                    raise fault(self.path, cause, line=gaps[0])
                del gaps[1:]
                yield lines, rows

    def _rows_one_by_one(self, text: Text, chunk: str, gaps: list[int]) -> Run[Row]:
        """The chunk's rows. A quoted cell in the last may run on into the text."""
        own = [line.removeprefix("\ufeff") for line in chunk.removesuffix("\n").split("\n")]
        numbered = enumerate(own, text.lines + 1)
        text.lines += len(own)
        run: Run[Row] = ([], [])
        for number, row in split_rows(self.path, numbered, self.delimiter, True, text.rest()):
            if not is_empty(row, self.delimiter):
                run[0].append(number)
                run[1].append(row)
            elif self._is_missing_vector(number, row):
                gaps.append(number)
        return run

    def _is_missing_vector(self, number: int, row: Row) -> bool:
        """Leaving such a row out would renumber those below it."""
        if self.no_empty_rows_after is None or number <= self.no_empty_rows_after:
            return False
        cells = row.replace('""', "").split(self.delimiter) if isinstance(row, str) else row
        is_blank_line = isinstance(row, str) and len(cells) == 1 and '"' not in row
        return len(cells) == self.width and is_empty(cells, self.delimiter) and not is_blank_line

    def _cells(self, batch: Batch[Row], at: int) -> list[str]:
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

    def vectors(self, batch: Batch[Row]) -> Array:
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

    def _cell_by_cell(self, batch: Batch[Row]) -> Array:
        """For rows that are out of the ordinary. It names the first fault among them."""
        rows = (self._cells(batch, at) for at in range(len(batch.records)))
        texts = ["|".join([cells[at] for at in self.choice.vector]) for cells in rows]
        advice = f". If the column is no dimension, set {option('column')} or {option('id_column')}"
        if batch.rows[0] == 0:
            advice += f"; if the line is no row, {option('skip_rows', batch.lines[0])}"
            advice += f" or {option('header', True)}"
        return parse_rows(batch.error, texts, "|", self.d, self.decimal, self._describe, advice)

    def _describe(self, dimension: int) -> str:
        return f"column {quoted(self.choice.labels[self.choice.vector[dimension]])}"

    def taken(self, with_ids: bool) -> Taken:
        taken = self.choice.taken(self.path, with_ids)
        return taken._replace(left_out=(*taken.left_out, *self.passed_over))

    def distinct_texts(self) -> dict[str, bool]:
        return self._distinct

    def has_ids(self) -> bool:
        return self.choice.id_position(self.path) is not None

    def id_values(self, batch: Batch[Row]) -> list[Any]:
        column = self.choice.id_columns[0]
        values = []
        for at, row in enumerate(batch.records):
            cells = cells_of(row, self.delimiter, column + 1)
            if len(cells) <= column or not cells[column].strip():
                cells = self._cells(batch, at)  # a ragged row is the likelier cause
            values.append(integer_if_plain(cells[column].strip()))
        return values

    def parts(self, with_ids: bool) -> Iterator[Part]:
        for batch in self.batches():
            vectors = self.vectors(batch)
            # A spreadsheet's row of totals would pass for a vector.
            last = len(vectors) - 1
            labelled = any(_TOTAL.fullmatch(cell.strip()) for cell in self._cells(batch, last))
            if labelled and batch.rows[last] > 1 and self._adds_up(vectors[last], batch.rows[last]):
                cause = "it is the total of the rows above, not a vector; delete it"
                raise batch.error(last, cause)
            yield vectors, self.ids(batch) if with_ids else None

    def _adds_up(self, total: Array, row: int) -> bool:
        sums, sizes = np.zeros(self.d), np.zeros(self.d)
        for batch in takewhile(lambda batch: batch.rows[0] <= row, self.batches()):
            vectors = self.vectors(batch)
            sums += vectors.sum(axis=0, dtype=np.float64)
            sizes += abs(vectors).sum(axis=0, dtype=np.float64)
        return bool((abs(sums / 2 - total) <= 0.005 + 1e-6 * sizes).all())
