"""The exhaustive backend: faiss stores the codes, and our kernels scan them in place."""

import platform

import faiss

from ... import _kernels
from ..._util.types import Array, Results
from ..scan import RowFilter, is_sliced, nearest_codes
from .base import Backend, StoredCodes

_X86 = platform.machine() == "x86_64"


class Flat(Backend):
    def __init__(self, nbits: int) -> None:
        super().__init__(nbits)
        self.index = faiss.IndexBinaryFlat(8 * self.code_size)
        self.stored = StoredCodes(self.index)

    @property
    def name(self) -> str:
        return "Flat"

    def add(self, codes: Array) -> None:
        self.index.add(codes)
        self.stored.array()  # the memory may have moved

    def count(self) -> int:
        # This also refreshes last_seen, which spares a search two more calls into faiss.
        return len(self.stored.array())

    def search(self, queries: Array, k: int, only: RowFilter | None) -> Results:
        codes = self.stored.last_seen
        # The x86 baseline has no popcount instruction, which the row-wise kernel depends on.
        slow_rows = _X86 and _kernels.level() == "baseline"
        if slow_rows and only is None and not is_sliced(len(queries), len(codes), k):
            return super().search(queries, k, None)
        return nearest_codes(codes, queries, k, only)
