"""Hash tables on disjoint pieces of the code: fast for near-duplicates."""

import math
from typing import Any

import faiss

from ..._util import checks
from .base import Backend, StoredCodes

MAX_PROBES = 1_000_000
MAX_TABLES = 4096
_DEFAULT_KEY_BITS = 16
_DEFAULT_MAX_TABLES = 32  # each table costs 8 bytes a row
_BUCKET_BYTES = 72  # a hash map node, its slot and its vector's allocation


class MultiHash(Backend):
    setting = "nflip"

    def __init__(self, nbits: int, *sizes: int) -> None:
        super().__init__(nbits, *sizes)
        bits = min(_DEFAULT_KEY_BITS, max(1, nbits // 4))
        tables, bits = sizes or (min(nbits // bits, _DEFAULT_MAX_TABLES), bits)
        self.tables = checks.integer("MultiHash's number of tables", tables, 1, MAX_TABLES)
        self.bits = checks.integer("MultiHash's bits a table", bits, 1, 64)
        if tables * bits > nbits:
            raise ValueError(
                f"MultiHash{tables}x{bits} needs {tables * bits} bits, but the codes have {nbits}"
            )
        self.index = faiss.IndexBinaryMultiHash(8 * self.code_size, tables, bits)
        self.stored = StoredCodes(self.index.storage, self.index)

    @property
    def name(self) -> str:
        return f"MultiHash{self.tables}x{self.bits}"

    def checked_setting(self, value: Any) -> int:
        nflip = checks.integer("nflip", value, 0, self.bits)
        probes = self.tables * sum(math.comb(self.bits, flips) for flips in range(nflip + 1))
        if probes > MAX_PROBES:
            raise ValueError(
                f"nflip = {nflip} on {self.name} takes {probes:,} probes a query, past the limit "
                f"of {MAX_PROBES:,}; use a smaller nflip, shorter keys or the Flat backend"
            )
        return nflip

    def bytes_per_row(self) -> float:
        buckets = self.index.hashtable_size() / max(1, self.index.ntotal)
        return float(self.code_size + 8 * self.tables + _BUCKET_BYTES * buckets)
