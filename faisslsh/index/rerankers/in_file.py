"""Rerank vectors that are never held or mapped, for a process whose memory is metered.

The pages of a mapped file count as the memory of the process that touched them. Those of a file
that is read do not.
"""

from collections.abc import Callable
from contextlib import AbstractContextManager
from typing import IO

import numpy as np

from ... import _kernels, storage
from ..._util.memory import aligned_zeros
from ..._util.merging import best_of
from ..._util.parallel import spans
from ..._util.rows import Rows
from ..._util.types import Array, Results
from ..backends import Backend
from .base import Reranker
from .stored import VectorReranker
from .vectors import VectorStore

Opener = Callable[[], AbstractContextManager[IO[bytes]]]

_PIECE_BYTES = 2**22


class InFile(Reranker):
    """Another reranker's records, from byte `start` of a file. It cannot remove or replace any."""

    keeps_vectors = True

    def __init__(self, kind: VectorReranker, opened: Opener, start: int, rows: int) -> None:
        super().__init__(kind.format)
        vars(self).update(mode=kind.mode, word=kind.word, needs_margins=kind.needs_margins)
        self._kind = kind.with_store(VectorStore.of(kind.no_records()))
        self._opened, self._start, self._rows = opened, start, rows

    @property
    def row_bytes(self) -> int:
        return self._kind.row_bytes

    def appended(self, rows: Rows) -> Reranker:
        filled = self._kind.appended(rows)
        assert isinstance(filled, VectorReranker)
        with self._opened() as file:
            file.seek(self._start + self._rows * self.row_bytes)
            file.write(filled.store.memory.values.data)
            file.flush()
        return InFile(filled, self._opened, self._start, self._rows + rows.n)

    def saved_arrays(self) -> dict[str, Array | storage.Streamed]:
        like = self._kind.no_records()
        pieces = (np.arange(span.start, span.stop) for span in self._pieces(self._rows))
        vectors = storage.Streamed(like.dtype, (self._rows, like.shape[1]), map(self._read, pieces))
        return self._kind.saved_arrays() | {"vectors": vectors}

    def rescorer(self, backend: Backend) -> None:
        return None

    def rerank(
        self, queries: _kernels.Queries, shortlists: Array, k: int, backend: Backend
    ) -> Results:
        """Reads each wanted record once, a piece at a time, and ranks as the other would."""
        wanted, places = np.unique(shortlists, return_inverse=True)
        padded = int(len(wanted) > 0 and wanted[0] < 0)
        wanted, places = wanted[padded:], places.reshape(shortlists.shape) - padded
        best: list[Results] = []
        for span in self._pieces(max(1, len(wanted))):
            piece = self._kind.with_store(VectorStore.of(self._read(wanted[span])))
            inside = (places >= span.start) & (places < span.stop)
            lists = np.where(inside, places - span.start, -1)
            distances, rows = piece.rerank(queries, lists, k, backend)
            best.append((distances, np.append(wanted[span], -1)[rows]))
            if len(best) > 1:
                best = [best_of(best, k, self.descending)]
        return best[0]

    def _pieces(self, count: int) -> list[slice]:
        return spans(count, max(1, _PIECE_BYTES // self.row_bytes))

    def _read(self, rows: Array) -> Array:
        like = self._kind.no_records()
        records = aligned_zeros((len(rows), like.shape[1]), like.dtype)
        with self._opened() as file:
            _kernels.read_records(file.fileno(), self._start, rows, records.view(np.uint8))
        return records
