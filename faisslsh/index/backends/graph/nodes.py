"""A graph's arrays: codes, factors and links, laid out in whole cache lines."""

from typing import NamedTuple

import numpy as np

from .... import _kernels
from ...._util.growing import Growing
from ...._util.memory import aligned_zeros
from ...._util.types import Array
from ...coder import Coded, CodeFormat

_CACHE_LINE = 64
_FACTOR_BYTES = 8
_MANY_ROWS = 2**17  # from here on, more entries save more steps than they cost


def _round_up(count: int, step: int) -> int:
    return -(-count // step) * step


def _empty(width: int, dtype: type[np.generic]) -> Growing:
    return Growing.of(np.empty((0, width), dtype))


def _copy(rows: Growing) -> Growing:
    """With the same room to grow."""
    buffer = aligned_zeros(rows.buffer.shape, rows.buffer.dtype)
    buffer[: len(rows.values)] = rows.values
    return Growing(buffer[: len(rows.values)], buffer)


class Nodes(NamedTuple):
    """Versions share their memory, as those of `Growing` do. See fl_graph for the lists."""

    format: CodeFormat
    max_links: int  # beside the ring's
    records: Growing  # uint8: a code, zeros, and at the end its factors if they fit
    spilled_factors: Growing | None  # if they do not
    links: Growing  # uint32
    landmarks: Array  # uint32: one row of each far-off cluster

    @classmethod
    def empty(cls, format: CodeFormat, links: int) -> "Nodes":
        size, column = format.code_size, _kernels.GRAPH_COLUMN
        stride = column if size <= column else _round_up(size, _CACHE_LINE)
        spills = format.lengths and size + _FACTOR_BYTES > stride
        return cls(
            format,
            links - 1,
            _empty(stride, np.uint8),
            _empty(2, np.float32) if spills else None,
            _empty(_round_up(links, _kernels.GRAPH_RUN), np.uint32),
            np.empty(0, np.uint32),
        )

    @property
    def size(self) -> int:
        return len(self.records.values)

    def bytes_per_row(self) -> int:
        parts = filter(None, (self.records, self.spilled_factors, self.links))
        return sum(part.values.shape[1] * part.values.itemsize for part in parts)

    def coded(self) -> Coded:
        """Views, through which rows can also be written."""
        records, factors = self.records.values, None
        if self.spilled_factors:
            factors = self.spilled_factors.values
        elif self.format.lengths:
            factors = records.view(np.float32)[:, -2:]
        return Coded(records[:, : self.format.code_size], factors)

    def with_codes(self, new: Coded) -> "Nodes":
        """With more rows, for which the caller supplies lists."""
        count, spilled = len(new.codes), self.spilled_factors
        nodes = self._replace(
            records=self.records.extended(count),
            spilled_factors=spilled and spilled.extended(count),
        )
        nodes.coded().write(slice(self.size, None), new)
        return nodes

    def with_unlinked(self, new: Coded) -> "Nodes":
        """With more rows that link nowhere and are outside the ring."""
        own = np.arange(self.size, self.size + len(new.codes), dtype=np.uint32)
        return self.with_codes(new)._replace(links=self.links.appended(own[:, None]))

    def with_own_links(self) -> "Nodes":
        return self._replace(links=_copy(self.links))

    def with_own_codes(self) -> "Nodes":
        spilled = self.spilled_factors
        return self._replace(
            records=_copy(self.records), spilled_factors=spilled and _copy(spilled)
        )

    def entries(self) -> Array:
        """Where walks start: evenly spread rows, and the landmarks."""
        count = 64 if self.size < _MANY_ROWS else 128
        step = -(-self.size // count) | 1  # an odd one spreads them over the cache's sets
        spread = np.arange(0, self.size, step, dtype=np.uint32)
        return np.concatenate([spread, self.landmarks]) if len(self.landmarks) else spread

    def compiled(self, entries: Array) -> _kernels.GraphView:
        return _kernels.GraphView(
            self.records.values,
            self.coded().factors,
            self.links.values,
            entries,
            self.format.nbits,
            self.max_links,
            self.format.metric == "ip",
        )
