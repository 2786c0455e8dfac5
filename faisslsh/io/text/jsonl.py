"""JSON Lines: on each line a list of numbers, or an object that holds one."""

import json
import re
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from ..base import Array, Taken, quoted, refuse_columns
from ..columns.choice import Column, choose_columns
from ..options import NO_IDS, ReadOptions, option
from .lines import Batch, TextReader, filled_lines, head, no_vectors
from .numerals import is_number, narrowed

_NUMBER_TYPES = {int, float}


def _is_vector(value: Any) -> bool:
    """Decimals in quotes count, so that they are reported as the fault they are."""
    return isinstance(value, list) and any(
        type(item) in _NUMBER_TYPES or (isinstance(item, str) and "." in item and is_number(item))
        for item in value
    )


def _float32(rows: list[Any]) -> Array | None:
    with suppress(OverflowError):
        return narrowed(np.array(rows, dtype=np.float64))
    return None


class JsonLinesFile(TextReader[str]):
    def __init__(self, path: Path, options: ReadOptions) -> None:
        self.path, self.options = path, options
        numbered = head(self.records())
        if not numbered:
            raise no_vectors(path)
        lines = [line for line, _ in numbered]
        batch = Batch(path, [text for _, text in numbered], lines, range(len(lines)))
        if re.match(r"\s*\[\s*([\[{]|$)", batch.records[0]):
            raise batch.error(
                0, "it starts one JSON array of rows; save one row a line (JSON Lines)"
            )
        self.key: str | None = None
        if isinstance(self._parse(batch, 0), dict):
            # Later rows count too, so that a gap in the first is reported as one.
            holds_vector: dict[str, bool] = {}
            for at in range(len(lines)):
                if isinstance(record := self._parse(batch, at), dict):
                    for key, value in record.items():
                        holds_vector[key] = holds_vector.get(key) or _is_vector(value)
            self.keys = list(holds_vector)
            columns = [Column(key, "list" if holds_vector[key] else "other") for key in self.keys]
            self.choice = choose_columns(path, columns, options, lists_only=True)
            self.key = self.keys[self.choice.only(path)]
        else:
            refuse_columns(path, options)
        self.d = len(self._vector(batch, 0))

    def records(self) -> Iterator[tuple[int, str]]:
        return filled_lines(self.path, self.options)

    def _parse(self, batch: Batch[str], at: int) -> Any:
        if at in batch.parsed:
            return batch.parsed[at]
        try:
            return batch.parsed.setdefault(at, json.loads(batch.records[at]))
        except (ValueError, RecursionError) as error:
            reason = getattr(error, "msg", "it is too long or too deep")
            raise batch.error(
                at,
                f"{quoted(batch.records[at])} is not JSON ({reason}); one whole value a line is "
                f"needed. See {option('skip_rows')}, {option('encoding')} and {option('format')}",
            ) from error

    def _field(self, batch: Batch[str], at: int, key: str, advice: str = "") -> Any:
        record = self._parse(batch, at)
        if not isinstance(record, dict) or key not in record:
            raise batch.error(at, f"it has no {quoted(key)}{advice}")
        return record[key]

    def _vector(self, batch: Batch[str], at: int) -> list[Any]:
        vector = self._parse(batch, at) if self.key is None else self._field(batch, at, self.key)
        if not isinstance(vector, list) or not vector:
            raise batch.error(at, f"the vector is {quoted(vector)}; a list of numbers is needed")
        if not set(map(type, vector)) <= _NUMBER_TYPES:
            wrong = next(i for i, value in enumerate(vector) if type(value) not in _NUMBER_TYPES)
            shown = "a list" if isinstance(vector[wrong], list) else quoted(vector[wrong])
            raise batch.error(at, f"dimension {wrong} is {shown}; a finite number is needed")
        return vector

    def vectors(self, batch: Batch[str]) -> Array:
        rows = [self._vector(batch, at) for at in range(len(batch.records))]
        for at, row in enumerate(rows):
            if len(row) != self.d:
                raise batch.error(at, f"it has {len(row):,} numbers, but row 0 has {self.d:,}")
        if (vectors := _float32(rows)) is not None:
            return vectors
        at = next(at for at, row in enumerate(rows) if _float32(row) is None)
        wrong = next(i for i, value in enumerate(rows[at]) if _float32([value]) is None)
        cause = f"dimension {wrong} is {quoted(rows[at][wrong])}; a finite float32 is needed"
        raise batch.error(at, cause)

    def taken(self, with_ids: bool) -> Taken:
        if self.key is None:
            return Taken("the lists of numbers")
        return self.choice.taken(self.path, with_ids, "key")

    def has_ids(self) -> bool:
        return self.key is not None and self.choice.id_position(self.path) is not None

    def id_values(self, batch: Batch[str]) -> list[Any]:
        key = self.keys[self.choice.id_columns[0]]
        advice = f"; to use no ids, set {option('id_column', NO_IDS)}"
        return [self._field(batch, at, key, advice) for at in range(len(batch.records))]
