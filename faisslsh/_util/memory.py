"""Arrays that start on a cache line, so that no vector load straddles two."""

import math
import mmap
from contextlib import suppress
from typing import Any

import numpy as np

from .types import Array

_CACHE_LINE = 64
_HUGE_PAGE = 2**21


def _on_huge_pages(size: int) -> Array:
    """Random reads then miss the address cache less. The last part page stays on small pages."""
    try:
        memory = mmap.mmap(-1, size + _HUGE_PAGE, flags=mmap.MAP_PRIVATE)
    except (OSError, OverflowError):
        raise MemoryError(f"no memory for an array of {size:,} bytes") from None
    raw = np.frombuffer(memory, np.uint8)
    start = -raw.ctypes.data % _HUGE_PAGE
    with suppress(OSError):  # a kernel can be built without them
        memory.madvise(mmap.MADV_HUGEPAGE, start, size - size % _HUGE_PAGE)
    return raw[start : start + size]


def aligned_zeros(shape: tuple[int, ...], dtype: Any) -> Array:
    size = math.prod(shape) * np.dtype(dtype).itemsize
    if size >= _HUGE_PAGE and hasattr(mmap, "MADV_HUGEPAGE"):
        return np.asarray(_on_huge_pages(size).view(dtype).reshape(shape))
    raw = np.zeros(size + _CACHE_LINE, np.uint8)
    start = -raw.ctypes.data % _CACHE_LINE
    return np.asarray(raw[start : start + size].view(dtype).reshape(shape))
