# cython: language_level=3, boundscheck=False, wraparound=False, auto_pickle=False
"""Bindings to the C kernels. They check every shape and index that a kernel relies on."""

from libc.stddef cimport ptrdiff_t
from libc.stdint cimport int32_t, int64_t, uint8_t, uint16_t

cimport kernels as c

import os

PANEL = c.FL_PANEL
HADAMARD_ROUNDS = c.FL_HADAMARD_ROUNDS
HADAMARD_MIN_SIZE = c.FL_HADAMARD_MIN_SIZE

cdef const c.fl_kernels *active


def levels():
    """The SIMD levels this CPU can run, slowest first."""
    names = []
    while c.fl_level(len(names)) != NULL:
        names.append(c.fl_level(len(names)).name.decode())
    return names


def level():
    return active.name.decode()


def set_level(name):
    global active
    if name not in levels():
        raise ValueError(
            f"FAISSLSH_SIMD is {name!r}, but this CPU can run only: {', '.join(levels())}"
        )
    active = c.fl_level(levels().index(name))


set_level(os.environ.get("FAISSLSH_SIMD", "").strip().lower() or levels().pop())


cdef inline int require(bint condition, str what) except -1:
    if not condition:
        raise ValueError(f"a kernel was given {what}")
    return 0


cdef inline ptrdiff_t checked(ptrdiff_t status) except -2:
    if status == c.FL_NO_MEMORY:
        raise MemoryError("no memory for a kernel's work space")
    return status


cdef bint all_within(
    const int64_t *values, size_t count, int64_t low, int64_t stop
) noexcept nogil:
    cdef size_t i
    cdef bint inside = True
    for i in range(count):
        inside &= (values[i] >= low) & (values[i] < stop)
    return inside


include "encode.pxi"
include "search.pxi"
