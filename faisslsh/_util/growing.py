"""An append-only array whose older versions stay valid."""

from typing import NamedTuple

from .memory import aligned_zeros
from .types import Array


class Growing(NamedTuple):
    """`values` is the start of `buffer`. Only the newest version may be extended."""

    values: Array
    buffer: Array

    @classmethod
    def of(cls, values: Array) -> "Growing":
        return cls(values, values)

    def extended(self, count: int) -> "Growing":
        """A version with `count` more rows, still to be filled. Amortized O(count)."""
        size, buffer = len(self.values), self.buffer
        if size + count > len(buffer):
            capacity = max(size + count, size * 4 // 3)
            buffer = aligned_zeros((capacity, *buffer.shape[1:]), buffer.dtype)
            buffer[:size] = self.values
        return Growing(buffer[: size + count], buffer)

    def appended(self, rows: Array) -> "Growing":
        grown = self.extended(len(rows))
        grown.values[len(self.values) :] = rows
        return grown
