"""One JSON object that holds a whole table, as pandas and embedding services write them."""

from pathlib import Path
from typing import Any, TypeAlias

from ..base import fault
from ..columns.column import Naming, id_rank, naming

Rows: TypeAlias = list[dict[str, Any]]

_INDEX = "__index_level_0__"
_FEW_KEYS = 4  # up to here, keys may name the fields of one row


def is_split_frame(value: Any) -> bool:
    """As pandas' orient="split" writes a frame or a series."""
    shapes = ({"columns", "index", "data"}, {"columns", "data"}, {"name", "index", "data"})
    if not isinstance(value, dict) or set(value) not in shapes:
        return False
    data, index = value["data"], value.get("index", [])
    is_table = isinstance(data, list) and all(isinstance(row, list) for row in data)
    return isinstance(index, list) and is_table


def rows_of(path: Path, document: Any) -> Rows | None:
    """A record for each row, or None unless the object is plainly a table."""
    if not isinstance(document, dict):
        return None
    if is_split_frame(document):
        return _split_rows(path, document)
    if isinstance(data := document.get("data"), list):
        is_bare = "custom_id" not in document and not any(map(_is_vector, document.values()))
        if is_bare and len(data) > 1 and all(map(_has_vector, data)):
            return [_without_position(row, at) for at, row in enumerate(data)]
        return None
    values = list(document.values())
    if _are_labels(document) and all(map(_is_vector, values)) and len(set(map(len, values))) == 1:
        return [{"id": key, "vector": vector} for key, vector in document.items()]
    if not values or not all(isinstance(v, dict) and v.keys() == values[0].keys() for v in values):
        return None
    by_row = _are_labels(document) and all(map(_has_vector, values))
    by_column = _are_labels(values[0]) and any(all(map(_is_vector, v.values())) for v in values)
    if by_row == by_column:
        return None
    if by_row:
        return _labelled(values, list(document))
    rows = [{name: cells[label] for name, cells in document.items()} for label in values[0]]
    return _labelled(rows, list(values[0]))


def _is_vector(value: Any) -> bool:
    return isinstance(value, list) and bool(value) and type(value[0]) in (int, float)


def _has_vector(record: Any) -> bool:
    return isinstance(record, dict) and any(map(_is_vector, record.values()))


def _are_labels(keys: dict[str, Any]) -> bool:
    """Whether they name rows, and not the fields of one."""
    if len(keys) > 1 and all(key.isdigit() for key in keys):
        return True
    fields = sum(naming(key) > Naming.NEUTRAL or id_rank(key) == 0 for key in keys)
    return len(keys) > _FEW_KEYS and fields < len(keys) / 100  # "vector" is also a word


def _without_position(row: dict[str, Any], at: int) -> dict[str, Any]:
    return {key: value for key, value in row.items() if (key, value) != ("index", at)}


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
