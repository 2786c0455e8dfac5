"""Type names used across the package."""

import os
from typing import Any, TypeAlias

from numpy.typing import NDArray

Array: TypeAlias = NDArray[Any]
Arrays: TypeAlias = dict[str, Array]
Results: TypeAlias = tuple[Array, Array]  # distances float32 (nq, k), rows or ids int64 (nq, k)
Vectors: TypeAlias = Any  # anything array-like, or scipy.sparse
FilePath: TypeAlias = str | os.PathLike[str]
