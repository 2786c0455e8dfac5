"""CSV and TSV, with the vector in number columns or in one "[0.1, 0.2]" column."""

import re
from collections.abc import Iterator
from itertools import dropwhile
from pathlib import Path
from typing import Any

import numpy as np

from ..base import Array, Part, Taken, quoted
from ..columns.choice import choose_columns
from ..ids import integer_if_plain
from ..options import ReadOptions, option
from .cells import Row, cells_of, list_items, split_rows
from .layout import find_layout
from .lines import Batch, TextReader, read_lines
from .numerals import decimal_mark, parse_rows

_TOTAL = re.compile(r"(?i)(grand )?totals?:?|sum")


class DelimitedFile(TextReader[Row]):
    def __init__(self, path: Path, options: ReadOptions) -> None:
        self.path, self.options = path, options
        layout = find_layout(path, options)
        self.delimiter, self.first_line = layout.delimiter, layout.first_line
        self.width, self.used_width = layout.width, len(layout.columns)
        self.choice = choose_columns(path, layout.columns, options)
        vector = self.choice.vector
        self.is_list = layout.columns[vector[0]].kind == "list"
        self.blank = [at for at, column in enumerate(layout.columns) if column.kind == "other"]
        if self.is_list:
            lists = (list_items(cells[vector[0]]) for cells in layout.rows)
            self.d = next(filter(None, lists), "").count(",") + 1
            return
        self.d = len(vector)
        numbers = (cells[at] for cells in layout.rows for at in vector)
        self.decimal = options.decimal or decimal_mark(path, numbers, self.delimiter == ";")
        if all(names := tuple(layout.columns[at].name for at in vector)):
            self.dimension_names = names

    def records(self) -> Iterator[tuple[int, Row]]:
        lines = read_lines(self.path, self.options)
        lines = dropwhile(lambda line: line[0] < self.first_line, lines)
        return split_rows(self.path, lines, self.delimiter)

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
        rows = (self._cells(batch, at) for at in range(len(batch.records)))
        if self.is_list:
            texts = []
            for at, cells in enumerate(rows):
                if not (items := list_items(cells[vector[0]])):
                    cause = f"holds {quoted(cells[vector[0]])}; a list such as [0.1, 0.2] is needed"
                    raise batch.error(at, f"{self._describe(0)} {cause}")
                texts.append(items)
            return parse_rows(batch, texts, ",", self.d, ".")

        if vector == tuple(range(vector[0], vector[-1] + 1)):
            texts = ["|".join(cells[vector[0] : vector[-1] + 1]) for cells in rows]
        else:
            texts = ["|".join([cells[at] for at in vector]) for cells in rows]
        advice = f". If the column is no dimension, set {option('column')} or {option('id_column')}"
        if batch.rows[0] == 0:
            advice += f"; for lines above the data, {option('header', True)}"
            advice += f" or {option('skip_rows')}"
        return parse_rows(batch, texts, "|", self.d, self.decimal, self._describe, advice)

    def _describe(self, dimension: int) -> str:
        return f"column {quoted(self.choice.labels[self.choice.vector[dimension]])}"

    def taken(self, with_ids: bool) -> Taken:
        return self.choice.taken(self.path, with_ids)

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
        sums, sizes = np.zeros(self.d), np.zeros(self.d)
        for batch in self.batches():
            vectors = self.vectors(batch)
            sums += vectors.sum(axis=0, dtype=np.float64)
            sizes += abs(vectors).sum(axis=0, dtype=np.float64)
            # A spreadsheet's row of totals would pass for a vector.
            last = len(vectors) - 1
            labelled = any(_TOTAL.fullmatch(cell.strip()) for cell in self._cells(batch, last))
            adds_up = abs(sums / 2 - vectors[last]) <= 0.005 + 1e-6 * sizes
            if labelled and batch.rows[last] > 1 and adds_up.all():
                raise batch.error(
                    last, "it is the total of the rows above, not a vector; delete it"
                )
            yield vectors, self.ids(batch) if with_ids else None
