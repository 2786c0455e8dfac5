"""From an Arrow column with a vector in each cell to a NumPy array."""

from typing import Any

import numpy as np

from ..base import Array, ErrorAt, quoted
from ..columns.lists import check_widths, list_width, parse_lists
from ..columns.nesting import Steps, label, several_records

_SPARK_FIELDS = ["type", "size", "indices", "values"]
_SPARK_SPARSE, _SPARK_DENSE = 0, 1


def plain(arrow_type: Any) -> Any:
    """Extension types, such as tensors, are read as the lists they are stored in."""
    return getattr(arrow_type, "storage_type", arrow_type)


def is_list(arrow_type: Any) -> bool:
    return hasattr(plain(arrow_type), "value_field")


def is_struct(arrow_type: Any) -> bool:
    return str(plain(arrow_type)).startswith("struct<")


def number_type(arrow_type: Any) -> np.dtype[Any] | None:
    name = str(plain(arrow_type))
    name = {"halffloat": "float16", "float": "float32", "double": "float64"}.get(name, name)
    return np.dtype(name) if name.rstrip("123468") in ("float", "int", "uint") else None


def is_number_list(arrow_type: Any) -> bool:
    return is_list(arrow_type) and number_type(plain(arrow_type).value_type) is not None


def is_spark_vector(arrow_type: Any) -> bool:
    if not is_struct(arrow_type) or [field.name for field in plain(arrow_type)] != _SPARK_FIELDS:
        return False
    kind, size, indices, values = (plain(field.type) for field in plain(arrow_type))
    if not (is_list(indices) and is_list(values)):
        return False
    dtypes = [number_type(t) for t in (kind, size, indices.value_type, values.value_type)]
    return "".join(dtype.kind if dtype is not None else "?" for dtype in dtypes) == "iiif"


def holds_float_lists(arrow_type: Any) -> bool:
    arrow_type = plain(arrow_type)
    if is_list(arrow_type):
        dtype = number_type(arrow_type.value_type)
        return (dtype is not None and dtype.kind == "f") or holds_float_lists(arrow_type.value_type)
    return is_struct(arrow_type) and any(holds_float_lists(field.type) for field in arrow_type)


def cell_type(arrow_type: Any) -> np.dtype[Any] | None:
    """The type of number that `cell_vectors` gives, or None if it cannot read such cells."""
    if is_spark_vector(arrow_type):
        arrow_type = plain(arrow_type)[3].type
    if not is_list(arrow_type):
        return np.dtype(np.float32) if "string" in str(arrow_type)[:30] else None
    while is_list(arrow_type):
        arrow_type = plain(arrow_type).value_type
    is_decimal = str(arrow_type).startswith("decimal")
    return np.dtype(np.float64) if is_decimal else number_type(arrow_type)


def stored(column: Any) -> Any:
    return getattr(column, "storage", column)


def refuse_first(wrong: Any, error_at: ErrorAt, cause: str, values: Any = None) -> None:
    """Stops at the first row that is marked. Its value fills the braces in `cause`."""
    if (marked := np.flatnonzero(wrong)).size:
        at = int(marked[0])
        raise error_at(at, cause if values is None else cause.format(values[at]))


def _lengths(lists: Any, error_at: ErrorAt) -> Array:
    if lists.null_count:
        refuse_first(lists.is_null(), error_at, "the vector is missing")
    if hasattr(lists.type, "list_size"):
        return np.full(len(lists), lists.type.list_size)
    return np.asarray(lists.value_lengths())


def nested(batch: Any, steps: Steps, error_at: ErrorAt, is_chosen: bool) -> Any:
    """The column at the end of the steps. Unless the user chose it, no record may be left out."""
    column = stored(batch[steps[0]])
    for depth, step in enumerate(steps[1:], 1):
        if isinstance(step, str):
            column = stored(column.flatten()[column.type.get_field_index(step)])
            continue
        lengths = _lengths(column, error_at)
        refuse_first(lengths <= step, error_at, f"it has no {quoted(label(steps))}")
        if not is_chosen and lengths.max() > 1:
            count = lengths[lengths > 1][0]
            refuse_first(lengths > 1, error_at, several_records(count, steps, depth))
        column = stored(column.flatten().take(np.cumsum(lengths) - lengths + step))
    return column


def _innermost(lists: Any, error_at: ErrorAt) -> Any:
    while is_list(lists.type.value_type):
        lengths = _lengths(lists, error_at)
        cause = "it holds {:,} lists, and one vector a row is needed"
        refuse_first(lengths != 1, error_at, cause, lengths)
        lists = stored(lists.flatten())
    return lists


def numbers(values: Any, lengths: Array | None, error_at: ErrorAt) -> Array:
    """The values of rows of these lengths, one row after another. None means one a row."""
    if values.null_count:
        first = np.argmax(values.is_null())
        row = first if lengths is None else np.searchsorted(lengths.cumsum(), first, "right")
        raise error_at(int(row), "a value is empty; a finite number is needed")
    return np.asarray(values.to_numpy(zero_copy_only=False))


def cell_width(column: Any, error_at: ErrorAt) -> int:
    """The dimensions of the first row."""
    column = column[:1]
    if is_spark_vector(column.type):
        return int(_spark_sizes(column, error_at)[1][0])
    if not is_list(column.type):
        return list_width(column.to_pylist())
    return int(_lengths(_innermost(column, error_at), error_at)[0])


def cell_vectors(column: Any, d: int, error_at: ErrorAt, name: str) -> Array:
    if is_spark_vector(column.type):
        return _spark_vectors(column, d, error_at, name)
    if not is_list(column.type):
        return parse_lists(column.to_pylist(), d, error_at, name)
    lists = _innermost(column, error_at)
    lengths = _lengths(lists, error_at)
    check_widths(lengths, d, error_at, name)
    return np.array(numbers(lists.flatten(), lengths, error_at)).reshape(-1, d)


def in_logical_order(vectors: Array, arrow_type: Any) -> Array:
    """A tensor's axes may be stored in another order than they are meant in."""
    if not (order := getattr(arrow_type, "permutation", None)):
        return vectors
    tensors = vectors.reshape(len(vectors), *arrow_type.shape)
    return np.ascontiguousarray(tensors.transpose(0, *np.add(order, 1))).reshape(vectors.shape)


def _spark_sizes(column: Any, error_at: ErrorAt) -> tuple[Array, Array, Array]:
    """For each row: whether it is sparse, its dimensions, and how many values it stores."""
    kinds, sizes, _, values = column.flatten()
    lengths = _lengths(values, error_at)
    kinds = np.asarray(kinds.fill_null(-1))
    is_known = np.isin(kinds, (_SPARK_SPARSE, _SPARK_DENSE))
    refuse_first(~is_known, error_at, "its type is neither Spark's sparse (0) nor dense (1)")
    is_sparse = kinds == _SPARK_SPARSE
    return is_sparse, np.where(is_sparse, np.asarray(sizes.fill_null(0)), lengths), lengths


def _spark_vectors(column: Any, d: int, error_at: ErrorAt, name: str) -> Array:
    is_sparse, sizes, lengths = _spark_sizes(column, error_at)
    check_widths(sizes, d, error_at, name)
    _, _, indices, values = column.flatten()
    flat, in_sparse_row = numbers(values.flatten(), lengths, error_at), is_sparse.repeat(lengths)
    vectors = np.zeros((len(column), d), flat.dtype)
    vectors[~is_sparse] = flat[~in_sparse_row].reshape(-1, d)

    counts, indices = lengths * is_sparse, indices.filter(is_sparse)
    given = np.zeros_like(counts)
    given[is_sparse] = indices.value_lengths().fill_null(-1)
    refuse_first(given != counts, error_at, "its indices and its values differ in number")
    rows = np.repeat(np.arange(len(column)), counts)
    places = numbers(indices.flatten(), counts, error_at)
    cells = rows * d + places
    order = np.argsort(cells, kind="stable")
    wrong = (places < 0) | (places >= d)
    wrong[order[1:]] |= np.diff(cells[order]) == 0
    if wrong.any():
        cause = f"its index {places[wrong][0]} is repeated, or is outside its {d:,} dimensions"
        raise error_at(int(rows[wrong][0]), cause)
    vectors[rows, places] = flat[in_sparse_row]
    return vectors
