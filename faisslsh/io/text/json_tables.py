"""One JSON object that holds a whole table, as pandas and embedding services write them."""

from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any, TypeAlias

from ..base import fault, listed, quoted
from ..columns.column import Naming, id_rank, naming
from ..columns.sighting import described
from ..options import WITHOUT_IDS, ReadOptions, option

Rows: TypeAlias = list[dict[str, Any]]

_INDEX = "__index_level_0__"
_FEW_KEYS = 4  # up to here, keys may name the fields of one row
_MANY_KEYS = 32  # past this they name rows, however they are spelled
_MAX_DEPTH = 10


def is_split_frame(value: Any) -> bool:
    """As pandas' orient="split" writes a frame or a series."""
    shapes = ({"columns", "index", "data"}, {"columns", "data"}, {"name", "index", "data"})
    if not isinstance(value, dict) or set(value) not in shapes:
        return False
    data, index = value["data"], value.get("index", [])
    is_table = isinstance(data, list) and all(isinstance(row, list) for row in data)
    return isinstance(index, list) and is_table


def table_in(path: Path, document: Any, options: ReadOptions) -> tuple[Rows, ReadOptions] | None:
    """A record for each row and the options to read them with. None if the object is one row.

    It is a table if exactly one place in it holds many vectors, or if `column` names such a place.
    """
    if not isinstance(document, dict) or "custom_id" in document:
        return None
    if is_split_frame(document):
        return _split_rows(path, document), options
    column = options.column
    parts = list(_parts(document, ""))
    places = {name: rows for name, _, rows in parts if rows}
    rest = {name: value for name, value, rows in parts if not rows}
    if not places and _is_grid(document) and "." not in str(column):
        cause = "it is a table of single numbers, whose rows cannot be told from its columns"
        raise fault(path, f"{cause}; save it with pandas' to_csv or to_parquet")
    is_plain = column is None or isinstance(column, int) or column.isdigit()
    counts = {len(rows) for name, rows in places.items() if naming(name) > Naming.NEUTRAL}
    if is_plain and any(_may_be_the_vector(name, value, counts) for name, value in rest.items()):
        return None
    if column is None:
        names = [name for name in places if any(map(_has_likely_vector, places[name]))]
    elif column in rest or (column in document and "" in places and column not in places[""][0]):
        return None
    else:
        names = [name for name in places if f"{column}.".startswith(f"{name}.")] or [*places]
    if not names:
        return None
    if names[1:]:
        cause = f"any of {listed(names)} could hold the rows; choose one, as in "
        raise fault(path, cause + option("column", names[0]))
    [name] = names
    rows = places[name]
    if name and isinstance(column, str) and column not in rows[0]:
        options = replace(options, column=f"{column}.".removeprefix(f"{name}.")[:-1] or None)
    if any(isinstance(value, list) for at, value, _ in parts if at == name):
        rows = _with_lists_beside(path, rows, rest, options)
    if options.id_column is None and all(row.get("index") == at for at, row in enumerate(rows)):
        rows = [{key: row[key] for key in row if key != "index"} for row in rows]
    return rows, options


def _parts(value: Any, name: str, depth: int = 0) -> Iterator[tuple[str, Any, Rows | None]]:
    """The path of each value under the keys, the value, and its rows if it holds many vectors."""
    rows = _keyed_rows(value, name) if isinstance(value, dict) else _listed_rows(value, name)
    if rows or not isinstance(value, dict) or depth == _MAX_DEPTH:
        yield name, value, rows
        return
    for key, item in value.items():
        yield from _parts(item, f"{name}.{key}" if depth else key, depth + 1)


def _listed_rows(value: Any, name: str) -> Rows | None:
    if not isinstance(value, list) or len(value) < 2:
        return None
    if not any(_is_vector(item) or _has_vector(item) for item in value):
        return None
    return [item if isinstance(item, dict) else {name: item} for item in value]


def _keyed_rows(table: dict[str, Any], name: str) -> Rows | None:
    values = list(table.values())
    widths = [len(value) for value in values if _is_vector(value)]
    is_even = len(widths) == len(values) and len(set(widths)) == 1
    if (is_even or len(widths) > _MANY_KEYS) and _are_labels(table):
        return [{"id": key, name or "vector": vector} for key, vector in table.items()]
    if not values or not all(isinstance(value, dict) for value in values):
        return None
    has_own_ids = len(table) > 1 and all(row.get("id") == key for key, row in table.items())
    by_row = (has_own_ids or _are_labels(table)) and all(map(_has_vector, values))
    by_column = (
        all(value.keys() == values[0].keys() for value in values)
        and "embedding_dict" not in table  # LlamaIndex's keys are the ids, unlike the map beside it
        and _are_labels(values[0])
        and any(all(map(_is_vector, value.values())) for value in values)
    )
    if by_row == by_column:
        return None
    if by_row:
        return _labelled(values, list(table))
    rows = [{key: cells[label] for key, cells in table.items()} for label in values[0]]
    return _labelled(rows, list(values[0]))


def _with_lists_beside(path: Path, rows: Rows, rest: dict[str, Any], options: ReadOptions) -> Rows:
    """Lists as long as the rows, such as their ids, are more columns."""
    lists = {name: value for name, value in rest.items() if isinstance(value, list) and value}
    for name, cells in lists.items():
        if len(cells) != len(rows) and id_rank(name) is not None and options.id_column is None:
            cause = f"{quoted(name)} holds {len(cells):,} values for {len(rows):,} vectors"
            raise fault(path, f"{cause}; to use no ids, set {WITHOUT_IDS}")
    lists = {name: cells for name, cells in lists.items() if len(cells) == len(rows)}
    return [{name: lists[name][at] for name in lists} | row for at, row in enumerate(rows)]


def _is_grid(table: dict[str, Any]) -> bool:
    """As pandas writes a column for each dimension, by default and with orient="index"."""
    values = list(table.values())
    if not all(isinstance(value, dict) and value.keys() == values[0].keys() for value in values):
        return False
    types = {type(cell) for value in values for cell in value.values()}
    return len(values) > 1 and bool(types & {int, float}) and not types & {list, dict}


def _may_be_the_vector(name: str, value: Any, row_counts: set[int]) -> bool:
    """Of an object that is one row. A number for each of some rows is rather a column."""
    key = name.rpartition(".")[2]
    if isinstance(value, list) and len(value) in row_counts and naming(key) <= Naming.NEUTRAL:
        return False
    if isinstance(value, str):
        return naming(key) >= Naming.VECTOR or described(key, [value]).kind == "list"
    return _is_vector(value) and naming(key) > Naming.DETAIL and id_rank(key) is None


def _is_vector(value: Any) -> bool:
    return isinstance(value, list) and bool(value) and type(value[0]) in (int, float)


def _vector_keys(record: Any, name: str = "", depth: int = 0) -> Iterator[str]:
    for key, value in record.items() if isinstance(record, dict) and depth < _MAX_DEPTH else ():
        if _is_vector(value):
            yield name + key
        inner = value[0] if isinstance(value, list) and len(value) == 1 else value
        yield from _vector_keys(inner, f"{name}{key}.", depth + 1)


def _has_vector(record: Any) -> bool:
    return next(_vector_keys(record), None) is not None


def _has_likely_vector(record: Any) -> bool:
    return any(naming(key) > Naming.DETAIL for key in _vector_keys(record))


def _are_labels(keys: dict[str, Any]) -> bool:
    """Whether they name rows, and not the fields of one."""
    if len(keys) > _MANY_KEYS or (len(keys) > 1 and all(key.isdigit() for key in keys)):
        return True
    is_field = (naming(key) > Naming.NEUTRAL or id_rank(key) == 0 for key in keys)
    return len(keys) > _FEW_KEYS and not any(is_field)


def _labelled(rows: Rows, labels: list[Any]) -> Rows:
    if list(map(str, labels)) == list(map(str, range(len(rows)))):
        return rows
    return [row | {_INDEX: label} for row, label in zip(rows, labels, strict=True)]


def _split_rows(path: Path, frame: dict[str, Any]) -> Rows:
    data, names = frame["data"], frame.get("columns")
    if "name" in frame:
        data, names = [[cell] for cell in data], [frame["name"] or "data"]
    names = list(dict.fromkeys(map(str, names))) if isinstance(names, list) else []
    try:
        rows = [dict(zip(names, row, strict=True)) for row in data]
        return _labelled(rows, list(frame.get("index", range(len(data)))))
    except ValueError:
        cause = "its 'data' does not fit its names and 'index'; save it with orient='records'"
        raise fault(path, cause) from None
