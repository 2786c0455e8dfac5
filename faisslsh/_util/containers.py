"""NumPy arrays from what people hold vectors in: data frame columns, Arrow arrays and tensors.

Those libraries are never imported. Their objects are known by their attributes.
"""

import numbers
from collections import Counter
from collections.abc import Iterable, Sequence, Sized
from typing import Any

import numpy as np

from .checks import warn
from .types import Array


def is_real(dtype: np.dtype[Any]) -> bool:
    """To NumPy, bfloat16 and the other types of ml_dtypes are raw bytes that it can cast."""
    return dtype.kind in "fiub" or (dtype.kind == "V" and np.can_cast(dtype, np.float32))


def has_masked_values(x: Any) -> bool:
    """np.asarray would drop the mask, and show what lies under it."""
    return isinstance(x, np.ndarray) and hasattr(x, "mask") and bool(np.any(x.mask))


def as_array(x: Any) -> Array:
    """x in its own type of number where it has one, copied only if its rows lie apart.

    A null or ragged row is refused. The caller checks the result's type and shape.
    """
    if not isinstance(x, np.ndarray):
        x = _unwrapped(x)
        if _is_arrow_lists(x):
            return _in_logical_order(_from_arrow(x), x.type)
    if has_masked_values(x) or any(map(has_masked_values, _separate_rows(x))):
        raise ValueError("the vectors have masked values; fill them first")
    try:
        array = np.asarray(x)
    except (ValueError, TypeError, RuntimeError):  # ragged rows, or tensors that refuse NumPy
        if not isinstance(x, Sequence):
            raise
        return _from_rows(x)
    return _from_objects(array) if array.dtype == object and array.ndim else array


def _separate_rows(x: Any) -> Iterable[Any]:
    """Of a list, or of a column of objects. Each may be an array with a mask of its own."""
    if isinstance(x, list | tuple):
        return x
    dtype = getattr(x, "dtype", None)
    return np.asarray(x).flat if isinstance(dtype, np.dtype) and dtype.kind == "O" else ()


def _in_logical_order(rows: Array, arrow_type: Any) -> Array:
    """An Arrow tensor's axes may be stored in another order than they are meant in."""
    if not (order := getattr(arrow_type, "permutation", None)):
        return rows
    if order != np.argsort(order).tolist():
        warn(
            "the tensors' axes were put in the order that Arrow specifies, but pyarrow's "
            "from_numpy_ndarray may have written it backwards; to be sure, give a NumPy array"
        )
    tensors = rows.reshape(-1, *arrow_type.shape)
    return tensors.transpose(0, *np.add(order, 1)).reshape(rows.shape)


def _unwrapped(x: Any) -> Any:
    if hasattr(x, "detach") and hasattr(x, "cpu"):  # a PyTorch tensor
        x = x.detach().cpu()
        return x.float() if str(x.dtype).endswith("bfloat16") else x
    dtype = getattr(x, "dtype", None)
    if hasattr(dtype, "pyarrow_dtype") and _is_list_type(x.dtype.pyarrow_dtype):  # pandas on Arrow
        return getattr(x, "array", x).__arrow_array__()
    if hasattr(dtype, "inner") and hasattr(x, "null_count") and x.null_count():  # polars
        raise _null_row(x.is_null().arg_max())
    if hasattr(x, "as_py") and getattr(x.type, "permutation", None) and x.is_valid:
        return _in_logical_order(np.array(x.as_py()), x.type)
    return x.as_py() if hasattr(x, "as_py") else x  # one row of an Arrow array


def _null_row(row: int) -> ValueError:
    return ValueError(f"row {row} is null, where a vector is needed; drop such rows or fill them")


def _null_value(row: int, column: int) -> ValueError:
    return ValueError(f"row {row} holds a null in column {column}; values must be finite")


def _require_alike(shapes: list[tuple[int, ...]]) -> None:
    """The rows' commonest shape is taken to be the right one."""
    counts = Counter(shapes)
    if len(counts) > 1:
        usual = counts.most_common(1)[0][0]
        odd = next(row for row, shape in enumerate(shapes) if shape != usual)
        raise ValueError(
            f"the vectors must all have one length, but row {odd} has shape {shapes[odd]} and "
            f"row {shapes.index(usual)} has {usual}"
        )


def _is_list_type(arrow_type: Any) -> bool:
    stored = getattr(arrow_type, "storage_type", arrow_type)
    return hasattr(stored, "value_field")


def _is_arrow_lists(x: Any) -> bool:
    return hasattr(x, "to_pylist") and _is_list_type(getattr(x, "type", None))


def _first_null(array: Any) -> int:
    return int(array.is_null().to_numpy(zero_copy_only=False).argmax())


def _from_arrow(column: Any) -> Array:
    """One chunk of plain numbers is viewed where it lies."""
    if not len(column):
        return np.empty(0)
    chunks = [getattr(c, "storage", c) for c in getattr(column, "chunks", [column]) if len(c)]
    if _is_list_type(chunks[0].type.value_type):  # matrices
        return _from_rows([row for chunk in chunks for row in chunk.to_pylist()])
    if column.null_count:
        raise _null_row(_first_null(column))
    lengths = np.concatenate([chunk.value_lengths().to_numpy() for chunk in chunks])
    d = int(lengths[0])
    if (lengths != d).any():
        _require_alike([(length,) for length in lengths.tolist()])
    blocks, start = [], 0
    for chunk in chunks:
        values = chunk.flatten()  # unlike .values, this leaves out what a slice cut off
        if values.null_count:
            raise _null_value(*divmod(start * d + _first_null(values), d))
        blocks.append(values.to_numpy(zero_copy_only=False).reshape(len(chunk), d))
        start += len(chunk)
    return as_array(blocks[0] if len(blocks) == 1 else np.concatenate(blocks))


def _is_null(value: Any) -> bool:
    return value is None or type(value).__name__ == "NAType"  # pandas.NA


def _is_row(value: Any) -> bool:
    return isinstance(value, Sized) and not isinstance(value, str | bytes)


def _from_objects(array: Array) -> Array:
    is_column = array.shape[1:] in ((), (1,))  # or a data frame of one column
    if is_column and any(map(_is_row, array.flat)):
        rows = list(array.flat)
        try:
            stacked = np.array(rows)
        except (ValueError, TypeError, RuntimeError):
            return _from_rows(rows)
        return stacked if is_real(stacked.dtype) else _from_rows(rows)
    if array.ndim == 1 and array.size and all(map(_is_null, array)):
        raise _null_row(0)
    return _numbers(array, array[0].size if array.ndim > 1 and array.size else array.size)


def _numbers(array: Array, d: int, first_row: int = 0) -> Array:
    """float64 from objects, d to a row. Objects that are not numbers are left as they are."""
    for at, value in enumerate(array.flat):
        if _is_null(value):
            raise _null_value(first_row + at // d, at % d)
        if not isinstance(value, numbers.Real | np.bool_):
            return array
    try:
        return array.astype(np.float64)
    except OverflowError:
        raise ValueError("the vectors hold an integer that would overflow float32") from None


def _from_rows(rows: Sequence[Any]) -> Array:
    """The slow way, which can say where a fault is."""
    arrays = [_one_row(row, number) for number, row in enumerate(rows)]
    _require_alike([array.shape for array in arrays])
    return np.stack(arrays)


def _one_row(row: Any, number: int) -> Array:
    row = _unwrapped(row)
    if _is_null(row) or (isinstance(row, float) and np.isnan(row)):  # as pandas marks a gap
        raise _null_row(number)
    try:
        array = np.asarray(row)
    except ValueError:
        raise ValueError(f"row {number} holds lists of different lengths") from None
    if array.dtype == object:
        array = _numbers(array, array.size, number)
    if not is_real(array.dtype):
        found = "text" if array.dtype.kind in "US" else f"{type(row).__name__} of {array.dtype}"
        raise TypeError(f"vectors must be real numbers, but row {number} is {found}")
    return array if array.dtype.kind in "fiub" else array.astype(np.float32)
