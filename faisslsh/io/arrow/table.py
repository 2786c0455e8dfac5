"""A Parquet or Arrow file, with the vector in one column or in number columns."""

from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from ..base import MAX_D, Array, block_rows, check_dimension, error_from, fault, quoted
from ..columns.choice import Choice, choose_columns, id_column_among
from ..columns.column import UNNAMED_RANGE, Column, Naming, naming
from ..columns.nesting import Steps, columns_of
from ..ids import IdKind, integer_if_plain, kind_of, stored_ids
from ..lakes import partitions_of
from ..options import NO_IDS, WITHOUT_IDS, ReadOptions, option
from ..reader import Part, Reader
from . import cells
from .batches import TABLES, check_size

_HEAD_ROWS = 200
_HEAD_ROWS_OF_CELLS = 32  # cells can be large, such as pictures
_CYCLE_OF_AXES = (
    "The tensors' axes are ordered as Arrow specifies, but pyarrow's from_numpy_ndarray may have "
    "written that order backwards; to be sure, save a contiguous array."
)


class TableFile(Reader):
    choice: Choice

    def __init__(self, path: Path, options: ReadOptions, format: str) -> None:
        self.path, self.options, self.table = path, options, TABLES[format](path)
        self.count, index = self.table.count, _pandas_index(self.table.pandas)
        types = {field.name: field.type for field in self.table.schema}
        if len(types) < len(self.table.schema):
            raise fault(path, "several columns have the same name")
        if not self.count:
            self.d, self.dtype = 0, np.dtype(np.float32)
            return

        found = self._columns(types)
        self.steps = list(found)
        columns = [replace(column, is_index=column.name in index) for column in found.values()]
        self.range, range_name = _pandas_range(index, self.count, types)
        self.partition_id: int | str | None = None
        partitions, wanted = partitions_of(path), options.id_column
        if isinstance(wanted, str) and wanted in partitions and wanted not in types:
            range_name, value = wanted, partitions[wanted]
            self.partition_id = "" if value is None else integer_if_plain(str(value))
        if range_name is not None:
            columns.append(Column(range_name, "other", is_index=True, stored=False))
        self.choice = choose_columns(path, columns, options)
        if range_name == UNNAMED_RANGE and self.choice.id_columns == [len(self.steps)]:
            self.numbering = self.range if options.id_column is None else None
        self._describe_vector([columns[at] for at in self.choice.vector], types)

    def _head(self, names: list[str], rows: int) -> Any:
        return next(self.table.batches(names, rows))[1] if names else {}

    def _columns(self, types: dict[str, Any]) -> dict[Steps, Column]:
        """The file's own columns in their order, then the nested ones."""
        numbers = [name for name in types if cells.number_type(types[name]) is not None]
        lists = [name for name in types if cells.is_number_list(types[name])]
        rest = [name for name in types if name not in {*numbers, *lists}]
        wanted, ids = self.options.column, self.options.id_column
        named = [name for name in lists if naming(name) == Naming.BARE or name == wanted]
        if len(named) == 1 and wanted in (None, *named) and ids in (None, NO_IDS, *types):
            # The choice is plain, so cells that may be large need not be unpacked.
            rest = [name for name in rest if str(types[name]).endswith("string")]
        found: dict[Steps, Column] = {(name,): Column(name, "other") for name in types}
        head = self._head(numbers, _HEAD_ROWS)
        for name in numbers:
            found[name,] = Column(name, "number", head[name].to_numpy(zero_copy_only=False))
        head = self._head(lists, 1)
        for name in lists:
            width = len(cells.stored(head[name]).flatten()) or MAX_D
            is_whole = not cells.holds_float_lists(types[name])
            found[name,] = Column(name, "list", width=width, vague=is_whole)
        head, values = self._head(rest, _HEAD_ROWS_OF_CELLS), {}
        for name in rest:
            with suppress(ValueError, OverflowError, KeyError):  # such as a time out of range
                values[name] = head[name].to_pylist()
        inner = columns_of(values)
        for steps, column in inner.items():
            stored = _type_at(types, steps)
            if steps[1:] and cells.is_spark_vector(_type_at(types, steps[:-1])):
                continue
            kind, width = column.kind, column.width
            if cells.is_spark_vector(stored):
                kind, width = "list", inner.get((*steps, "values"), column).width or MAX_D
            elif kind == "list" and cells.cell_type(stored) is None:
                kind = "unreadable"
            elif cells.holds_float_lists(stored) and head[steps[0]].null_count == len(head):
                kind, width = "unreadable", MAX_D
            disguised = column.disguised or width > 0
            found[steps] = replace(column, kind=kind, width=width, disguised=disguised)
        return found

    def _describe_vector(self, columns: list[Column], types: dict[str, Any]) -> None:
        self.is_list = columns[0].kind == "list"
        dtypes = []
        for at, column in zip(self.choice.vector, columns, strict=True):
            stored = _type_at(types, self.steps[at]) if column.stored else "row numbers"
            dtype = cells.cell_type(stored) if self.is_list else cells.number_type(stored)
            if dtype is None:
                cause = f"column {quoted(column.name)} holds {quoted(str(stored))}, not numbers"
                raise fault(self.path, f"{cause}; choose another with {option('column')}")
            dtypes.append(dtype)
        self.dtype = np.result_type(*set(dtypes))
        if self.is_list:
            [at] = self.choice.vector
            first = self._column(self._head([str(self.steps[at][0])], 1), at, 0)
            self.d = cells.cell_width(first, error_from(self.path, 0))
        else:
            self.d = len(columns)
            self.dimension_names = tuple(column.name for column in columns)
        check_dimension(self.path, self.d)
        axes = getattr(stored, "permutation", None) or []
        if axes != np.argsort(axes).tolist():
            self.choice = replace(self.choice, doubt=_CYCLE_OF_AXES)
        self.stored = stored
        check_size(self.path, self.count_rows(), self.d, cells.is_spark_vector(stored))

    def _column(self, batch: Any, at: int, start: int) -> Any:
        is_chosen = self.options.column is not None
        return cells.nested(batch, self.steps[at], error_from(self.path, start), is_chosen)

    def _vectors(self, batch: Any, start: int) -> Array:
        columns = [self._column(batch, at, start) for at in self.choice.vector]
        error_at = error_from(self.path, start)
        if self.is_list:
            name = f"column {quoted(self.choice.labels[self.choice.vector[0]])}"
            vectors = cells.cell_vectors(columns[0], self.d, error_at, name)
            vectors = cells.in_logical_order(vectors, self.stored)
        else:
            vectors = np.stack([cells.numbers(each, None, error_at) for each in columns], axis=1)
        return vectors.astype(self.dtype, copy=False)

    def _id_position(self) -> int | None:
        at = self.choice.id_position()
        if at == len(self.steps) and self.range is None and self.partition_id is None:
            cause = f"pandas kept the ids {quoted(self.choice.labels[-1])} as a range"
            advice = f"save them with index=True, or set {WITHOUT_IDS}"
            raise fault(self.path, f"{cause}, which no longer fits the rows; {advice}")
        return at

    def _ids(self, batch: Any, at: int, start: int) -> Array:
        if self.partition_id is not None:
            return stored_ids(self.path, [self.partition_id] * len(batch), start)
        if at == len(self.steps) and self.range is not None:
            return stored_ids(self.path, list(self.range[start : start + len(batch)]), start)
        steps = self.steps[at]
        column = self._column(batch, at, start) if steps[1:] else batch[steps[0]]
        return stored_ids(self.path, _id_values(self.path, column), start)

    def id_kind(self) -> IdKind | None:
        if (at := self._id_position()) is None:
            return None
        if at == len(self.steps):  # the file does not store them, so one row tells
            return kind_of([self._ids([None], at, 0)])
        batches = self.table.batches(self.steps[at][:1], block_rows(8))
        return kind_of(self._ids(batch, at, start) for start, batch in batches)

    def field_records(self) -> Iterator[list[Any]]:
        wanted, last = [f"{name}." for name in self.options.fields or ()], self.choice.labels[-1]
        own = (steps[0] for steps in self.steps if not steps[1:])
        names = [name for name in own if any(each.startswith(f"{name}.") for each in wanted)]
        for start, batch in self.table.batches(names, block_rows(2**10)):
            records = _as_python(self.path, batch, "fields")
            numbers = self.range if self.range and self.partition_id is None else ()
            for record, number in zip(records, numbers[start:], strict=False):
                record[last] = number  # pandas' index, which only the metadata holds
            yield records

    def parts(self, with_ids: bool) -> Iterator[Part]:
        at = self._id_position() if with_ids else None
        used = {*self.choice.vector, at}
        names = [steps[0] for position, steps in enumerate(self.steps) if position in used]
        for start, batch in self.table.batches(names, block_rows(self.d * 8)):
            yield self._vectors(batch, start), None if at is None else self._ids(batch, at, start)


def _type_at(types: dict[str, Any], steps: Steps) -> Any:
    found = types[str(steps[0])]
    for step in steps[1:]:
        found = cells.plain(found)
        found = found.value_type if isinstance(step, int) else found.field(step).type
    return found


def _pandas_index(metadata: Any) -> list[Any]:
    """The names of the stored index columns, or the description of a range."""
    index = metadata.get("index_columns") if isinstance(metadata, dict) else None
    return index if isinstance(index, list) else []


def _pandas_range(
    index: list[Any], count: int, names: Iterable[str]
) -> tuple[range | None, str | None]:
    """An index of evenly spaced integers, and its name. Tools that split a file leave it stale."""
    if len(index) != 1 or not isinstance(index[0], dict) or index[0].get("kind") != "range":
        return None, None
    name = index[0].get("name")
    bounds: list[Any] = [index[0].get(key) for key in ("start", "stop", "step")]
    if name is not None and str(name) in names:
        return None, None
    is_range = all(type(bound) is int and abs(bound) < 2**62 for bound in bounds) and bounds[2]
    if is_range and len(ids := range(*bounds)) == count:
        return ids, UNNAMED_RANGE if name is None else str(name)
    return None, None if name is None else str(name)


def _as_python(path: Path, data: Any, role: str) -> list[Any]:
    try:
        return list(data.to_pylist())
    except (ValueError, OverflowError, KeyError) as error:  # such as a time out of range
        raise fault(path, f"its {role} cannot be read ({quoted(str(error))})") from error


def _id_values(path: Path, column: Any) -> list[Any]:
    values = _as_python(path, column, "ids")
    if getattr(column.type, "extension_name", None) == "arrow.uuid":
        return [value and str(value) for value in values]
    if getattr(column.type, "scale", None) == 0:  # decimals, as databases export integers
        return [None if value is None else int(value) for value in values]
    return values


def table_ids(path: Path, format: str, column: str | int | None) -> Iterator[Array]:
    """The ids in a table's only column, or in the one that is asked for or named as ids are."""
    table = TABLES[format](path)
    everything = table.schema.names
    names = [name for name in everything if name not in _pandas_index(table.pandas)]
    if len(names) != 1 or column is not None:
        names = [everything[id_column_among(path, everything, column)]]
    for start, batch in table.batches(names, block_rows(8)):
        yield stored_ids(path, _id_values(path, batch.column(0)), start, is_column=False)
