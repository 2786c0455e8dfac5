"""JSON Lines, or one JSON array. Each row is a list of numbers, or a record that holds one."""

from collections.abc import Iterator
from contextlib import suppress
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np

from ..base import Array, FileError, fault, no_vectors, quoted, refuse_columns
from ..columns.choice import Taken, choose_columns
from ..columns.lists import check_widths, list_width, parse_lists
from ..columns.nesting import Steps, columns_of, label, several_records
from ..columns.sighting import is_one_value
from ..numerals import FLOAT32_LIMIT
from ..options import NO_IDS, WITHOUT_IDS, ReadOptions
from .json_tables import is_split_frame, table_in
from .json_values import Record, arrangement_of, not_json, read_records
from .records import Batch, RecordReader, head
from .replies import embeddings_of, reply_to_one

_NUMBER_TYPES = {int, float}
_LEADING_IDS = (
    "Each row starts with a whole number that looks like an id. If it is, save records such as "
    f'{{"id": 1, "vector": [...]}}; if it is a dimension, set {WITHOUT_IDS}.'
)


def _start_with_ids(rows: list[Any]) -> bool:
    fits = all(isinstance(row, list) and [*map(type, row[:2])] == [int, float] for row in rows)
    return fits and len({row[0] for row in rows}) == len(rows) > 2


def _float32(rows: list[Any]) -> Array | None:
    with suppress(OverflowError):
        values = np.array(rows, dtype=np.float64)
        return values.astype(np.float32) if (abs(values) < FLOAT32_LIMIT).all() else None
    return None


class JsonFile(RecordReader[Record]):
    content = Taken("the lists of numbers")

    def __init__(self, path: Path, options: ReadOptions) -> None:
        self.path, self.options = path, options
        self.arrangement = arrangement_of(path, options)
        self.given = options  # `options` loses the path that leads to a table's rows
        self.is_table = self.has_replies = False
        self._survey()
        numbered = head(self.records())
        if not numbered:
            raise no_vectors(path)
        batch = Batch(path, numbered, range(len(numbered)))
        values = (self._value(batch, at) for at in batch.rows)
        self.columns: list[Steps] = []  # none where each row is a bare list
        if isinstance(self._value(batch, 0), dict):
            self._choose(list(values))
        else:
            refuse_columns(path, options)
            if options.id_column != NO_IDS and _start_with_ids(list(values)):
                self.content = self.content._replace(doubt=_LEADING_IDS)
                if self.arrangement == "array":  # as pandas' orient="values" writes it
                    raise fault(path, _LEADING_IDS)
        first = self._cell(batch, 0)
        self.is_text = isinstance(first, str) and bool(self.columns)
        self.d = list_width([first]) if self.is_text else len(self._numbers(batch, 0))
        self.vectors(batch.pick([0]))

    def _survey(self) -> None:
        """Finds out whether the file holds OpenAI's replies, or one object with all the rows."""
        first = [record for _, record in islice(self.records(), 2)]
        document = first[0].value() if first else None
        self.has_replies = bool(embeddings_of(document))
        if len(first) > 1 or self.arrangement == "array":
            if is_split_frame(document) and self.options.column is None:
                cause = "each of its records is a whole table; save them with orient='records'"
                raise fault(self.path, cause)
        elif table := table_in(self.path, document, self.given):
            self.is_table, self.options = True, table[1]

    def _rows(self, record: Record) -> list[Record]:
        items, rows = embeddings_of(value := record.value()), [value]
        if self.is_table and (table := table_in(self.path, value, self.given)):
            rows = table[0]
        elif items[1:] and "data[" not in str(self.given.column):
            rows = [reply_to_one(value, item) for item in items]
        return [Record(record.text, len(record) // len(rows), row) for row in rows]

    def _choose(self, values: list[Any]) -> None:
        # Later rows count too, so that a gap in the first is reported as one.
        heads: dict[str, list[Any]] = {}
        for record in values:
            for key, value in record.items() if isinstance(record, dict) else ():
                heads.setdefault(key, []).append(value)
        columns = columns_of(heads)
        self.columns = list(columns)
        try:
            self.choice = choose_columns(self.path, [*columns.values()], self.options, "key")
        except FileError as error:
            if len(values) > 1:
                raise
            advice = "if its one record holds all the rows, save them as an array or a row a line"
            cause = str(error).removeprefix(f"{self.path}: ")
            raise fault(self.path, f"{advice}. If it is one row: {cause}") from None

    def records(self) -> Iterator[tuple[int, Record]]:
        records = read_records(self.path, self.options, self.arrangement)
        if not (self.is_table or self.has_replies):
            return records
        return ((line, row) for line, record in records for row in self._rows(record))

    def _value(self, batch: Batch[Record], at: int) -> Any:
        if isinstance(value := batch.records[at].value(), Exception):
            raise batch.error(at, not_json(batch.records[at].text, value)) from value
        return value

    def _field(self, batch: Batch[Record], at: int, column: int, advice: str = "") -> Any:
        value, steps = self._value(batch, at), self.columns[column]
        for depth, step in enumerate(steps):
            if isinstance(step, str):
                is_there = isinstance(value, dict) and step in value
                if is_there and depth and step == "values" and is_one_value(value):
                    cause = f"{quoted(label(steps[:depth]))} is a sparse vector; save it as a list"
                    raise batch.error(at, f"{cause}, or save Spark's vectors as Parquet")
            else:
                is_there = isinstance(value, list) and step < len(value)
                if is_there and len(value) > 1 and self.options.column is None:
                    raise batch.error(at, several_records(len(value), steps, depth))
            if not is_there:
                raise batch.error(at, f"it has no {quoted(label(steps))}{advice}")
            value = value[step]
        return value

    def _cell(self, batch: Batch[Record], at: int) -> Any:
        if self.choice is None:
            return self._value(batch, at)
        if len(self.choice.vector) > 1:
            return [self._field(batch, at, column) for column in self.choice.vector]
        return self._field(batch, at, self.choice.vector[0])

    def _numbers(self, batch: Batch[Record], at: int) -> list[Any]:
        vector = self._cell(batch, at)
        while isinstance(vector, list) and len(vector) == 1 and isinstance(vector[0], list):
            vector = vector[0]
        if not isinstance(vector, list) or not vector:
            raise batch.error(at, f"the vector is {quoted(vector)}; a list of numbers is needed")
        if not set(map(type, vector)) <= _NUMBER_TYPES:
            wrong = next(i for i, value in enumerate(vector) if type(value) not in _NUMBER_TYPES)
            shown = "a list" if isinstance(vector[wrong], list) else quoted(vector[wrong])
            cause = f"dimension {wrong} is {shown}; a finite number is needed"
            if not self.columns and isinstance(vector[wrong], str):
                cause += ". If rows have other fields, save records, as with orient='records'"
            raise batch.error(at, cause)
        return vector

    def vectors(self, batch: Batch[Record]) -> Array:
        key = quoted(self.choice.labels[self.choice.vector[0]]) if self.choice else ""
        if self.is_text:
            cells = [self._cell(batch, at) for at in range(len(batch.records))]
            return parse_lists(cells, self.d, batch.error, key)
        rows = [self._numbers(batch, at) for at in range(len(batch.records))]
        check_widths(np.array([*map(len, rows)]), self.d, batch.error, key)
        if (vectors := _float32(rows)) is not None:
            return vectors
        at = next(at for at, row in enumerate(rows) if _float32(row) is None)
        wrong = next(i for i, value in enumerate(rows[at]) if _float32([value]) is None)
        cause = f"dimension {wrong} is {quoted(rows[at][wrong])}; a finite float32 is needed"
        raise batch.error(at, cause)

    def field_records(self) -> Iterator[list[Any]]:
        if self.choice is None:
            raise fault(self.path, "its rows are bare lists, with no columns to take fields from")
        for batch in self.batches():
            yield [self._value(batch, at) for at in range(len(batch.records))]

    def id_values(self, batch: Batch[Record]) -> list[Any]:
        column = self.choice.id_columns[0] if self.choice else 0
        advice = f"; to use no ids, set {WITHOUT_IDS}"
        values = (self._field(batch, at, column, advice) for at in range(len(batch.records)))
        # mongoexport wraps an ObjectId.
        return [v["$oid"] if isinstance(v, dict) and set(v) == {"$oid"} else v for v in values]
