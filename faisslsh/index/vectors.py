"""The float vectors that an index keeps for reranking."""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from .. import _kernels
from .._util import parallel
from .._util.growing import Growing
from .._util.rows import Rows, unit_length
from .._util.types import Array

FLOAT16_MAX = float(np.finfo(np.float16).max)
_BLOCK_BYTES = 2**22


def rerank_rows(rows: Rows, metric: str, stored_as: str | None = None) -> Array:
    """One block as reranking compares it, in float32, refusing what its storage cannot hold."""
    if metric == "cosine":
        return unit_length(rows.checked())
    if stored_as == "float16":
        return rows.checked(FLOAT16_MAX, "float16, as rerank='float16' stores it")
    return rows.checked(*rows.distance_limit(metric))


class VectorStore(NamedTuple):
    """Immutable. Rows lie first in a mapped file, if there is one, and then in memory."""

    mapped: Array
    slots: Array | None  # which of the mapped rows remain, once some have been removed
    memory: Growing

    @classmethod
    def of(cls, vectors: Array) -> "VectorStore":
        nothing = np.empty((0, vectors.shape[1]), vectors.dtype)
        if vectors.flags.writeable:
            return cls(nothing, None, Growing.of(vectors))
        return cls(vectors, None, Growing.of(nothing))

    @property
    def mapped_rows(self) -> int:
        return len(self.mapped if self.slots is None else self.slots)

    def appended(self, count: int, blocks: Iterable[Array]) -> "VectorStore":
        memory, start = self.memory.extended(count), len(self.memory.values)
        for block in blocks:
            memory.values[start : start + len(block)] = block
            start += len(block)
        return self._replace(memory=memory)

    def _split(self, rows: Array) -> tuple[Array, Array]:
        """Ascending rows, as slots of the file and rows of memory."""
        cut = np.searchsorted(rows, self.mapped_rows)
        slots = rows[:cut] if self.slots is None else self.slots[rows[:cut]]
        return slots, rows[cut:] - self.mapped_rows

    def take(self, rows: Array) -> Array:
        slots, later = self._split(rows)
        return np.concatenate([self.mapped[slots], self.memory.values[later]])

    def blocks(self, rows: Array) -> Iterator[Array]:
        step = max(1, _BLOCK_BYTES // self.row_bytes)
        return (self.take(rows[span]) for span in parallel.spans(len(rows), step))

    def keeping(self, rows: Array) -> "VectorStore":
        slots, later = self._split(rows)
        store = VectorStore.of(self.memory.values[later])
        return store._replace(mapped=self.mapped, slots=slots.copy()) if len(slots) else store

    @property
    def row_bytes(self) -> int:
        return int(self.mapped.shape[1] * self.mapped.itemsize)

    def rerank(
        self, candidates: Array, queries: Array, similarity: bool, distances: Array, rows: Array
    ) -> None:
        head, tail = self.mapped.view(np.uint8), self.memory.values.view(np.uint8)
        _kernels.rerank_vectors(
            candidates, queries, head, self.slots, tail, similarity, distances, rows
        )
