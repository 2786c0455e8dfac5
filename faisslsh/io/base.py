"""What all of this package shares: the limits on a file, and the form of its errors."""

import importlib
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from .options import IF_OTHER_FORMAT, NO_IDS, ReadOptions, option

Array: TypeAlias = NDArray[Any]

BLOCK_BYTES = 2**23
MAX_BLOCK_ROWS = 2**16
MAX_D = 2**24
MAX_EXPANSION = 200
ALWAYS_ALLOWED_BYTES = 2**26


class FileError(ValueError):
    """A fault in a user's file. The message starts with the file's name."""


ErrorAt: TypeAlias = Callable[[int, str], FileError]  # names the place of a row within a run


def fault(path: Path, cause: str, row: int | None = None, line: int | None = None) -> FileError:
    """Rows count vectors from 0, as NumPy does; lines count from 1, as editors do."""
    place = str(path)
    if row is not None:
        place += f", row {row}" if line is None else f", row {row} (line {line})"
    elif line is not None:
        place += f", line {line}"
    return FileError(f"{place}: {cause}".encode(errors="backslashreplace").decode())


def no_vectors(path: Path) -> FileError:
    return fault(path, "it holds no vectors")


def error_from(path: Path, start: int) -> ErrorAt:
    """For a run of rows that begins at `start`."""
    return lambda at, cause: fault(path, cause, start + at)


def quoted(value: object) -> str:
    """A value from a file, made short and harmless to a terminal."""
    text = repr(value)
    return text if len(text) <= 50 else text[:47] + "..."


def listed(names: Sequence[str]) -> str:
    return ", ".join([*map(quoted, names[:8]), *["..."] * (len(names) > 8)])


def missing_package(path: Path, package: str) -> ImportError:
    cause = f"reading this file needs {package}; install it with: pip install {package}"
    return ImportError(f"{path}: {cause}", name=package)


@contextmanager
def parsing_with(package: str, path: Path, format: str) -> Iterator[Any]:
    """An optional package, whose errors within the block are put down to the file."""
    try:
        module = importlib.import_module(package)
    except ImportError as error:
        raise missing_package(path, package.partition(".")[0]) from error
    try:
        yield module
    except FileError:
        raise
    except Exception as error:  # the errors of h5py and pyarrow have no one base class
        cause = f"it is damaged, cut off or not {format} ({str(error)[:200]!r})"
        raise fault(path, cause) from error


def expansion_limit(path: Path) -> int:
    return max(ALWAYS_ALLOWED_BYTES, MAX_EXPANSION * path.stat().st_size)


def check_expansion(path: Path, nbytes: int) -> None:
    if nbytes > expansion_limit(path):
        cause = f"its {path.stat().st_size:,} bytes would unpack to {nbytes:,} or more"
        limit = f"the limit of {MAX_EXPANSION} times a file's size"
        raise fault(path, f"{cause}, past {limit}; if it is sound, store it uncompressed")


def check_dimension(path: Path, d: int) -> None:
    if not 1 <= d <= MAX_D:
        cause = f"it gives {d:,} dimensions, and 1 to {MAX_D:,} are needed"
        raise fault(path, f"{cause}; {IF_OTHER_FORMAT}")


def refuse_columns(path: Path, options: ReadOptions) -> None:
    """Ignoring these options would leave a column among the dimensions that the user ruled out."""
    for keyword, value in (("column", options.column), ("id_column", options.id_column)):
        if value is not None and (keyword, value) != ("id_column", NO_IDS):
            cause = f"this format has no columns to choose; leave out {option(keyword, value)}"
            raise fault(path, cause)


def block_rows(row_bytes: int) -> int:
    return max(1, min(MAX_BLOCK_ROWS, BLOCK_BYTES // max(1, row_bytes)))


def rows_within(rows: Array, start: int, count: int) -> Array:
    """Those of the ascending `rows` that fall in a run, counted from the run's start."""
    low, high = np.searchsorted(rows, [start, start + count])
    return rows[low:high] - start
