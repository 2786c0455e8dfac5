"""A point in the space of designs, and a model of what its searches cost.

The model stands in for a stopwatch, so that the same input always gives the same choice. Its
constants are nanoseconds on one AVX2 core; only their ratios matter. A scan is several times slower
for one query a call than in a batch, and the model gives the slower case two thirds of the weight.
"""

import math
from typing import NamedTuple

from ..encoders import BOLSH, Packed, SignRFF
from ..encoders.base import Encoder
from ..index.internal import Work

_CALL, _ENCODING_STEP = 1500, 0.35
_SCANNED_CODE, _SCANNED_BYTE, _SCANNED_LENGTH = 0.2, 0.037, 0.55
_SLICED_SHARE, _SLICED_ROWS_PER_CANDIDATE = 0.3, 16  # a batch's scan, if candidates are few
_INSERTION = 16
_SCORED_CODE, _SCORED_BYTE, _EXPANSION = 2.5, 0.1, 60
_IVF_CALL, _IVF_LIST, _IVF_BYTE, _IVF_INSERTION = 15_000, 400, 0.12, 50
_RERANK_ROW, _RERANK_BYTE = 20, 0.165
_RERANK_BYTES = {"float32": 4, "float16": 2, "int8": 1}  # a dimension
_ASYMMETRIC_BIT = 0.1
# On few rows of noise, faiss's exact search of a batch is a close rival. Time past half of its own
# counts several times over.
_EXACT_ROW, _EXACT_VALUE, _EXACT_PENALTY = 4, 0.027, 3
_CACHE_BYTES, _CACHE_LINE, _CACHED_SHARE = 2**23, 64, 0.5


class Design(NamedTuple):
    """BOLSH; SignRFF, if gamma is set; or Packed, without a rerank. SRP and SQRFF never win."""

    nbits: int
    rerank: str | None
    center: bool = True
    lengths: bool = True
    gamma: float | None = None
    links: int = 0  # of Graph
    lists: int = 0  # of IVF

    @property
    def backend(self) -> str:
        return f"Graph{self.links}" if self.links else f"IVF{self.lists}" if self.lists else "Flat"

    @property
    def keeps_vectors(self) -> bool:
        return self.rerank in _RERANK_BYTES

    def encoder(self, d: int, metric: str, seed: int) -> Encoder:
        if metric == "hamming":
            return Packed(self.nbits)
        nbits, center, gamma = self.nbits, self.center, self.gamma
        if gamma is None:
            return BOLSH(d, nbits, projection="hadamard", center=center, metric=metric, seed=seed)
        return SignRFF(d, nbits, projection="hadamard", gamma=gamma, metric=metric, seed=seed)

    def candidate_cost(self, n: int, d: int) -> float:
        """Microseconds to rerank one of n rows."""
        if self.rerank in _RERANK_BYTES:
            size = d * _RERANK_BYTES[self.rerank]
            share = _CACHED_SHARE if n * size <= _CACHE_BYTES else 1
            return share * (_RERANK_ROW + _RERANK_BYTE * size) / 1000
        return (_RERANK_ROW + _ASYMMETRIC_BIT * self.nbits * bool(self.rerank)) / 1000

    def cost(self, n: int, d: int, candidates: int, effort: int, work: Work) -> float:
        """Microseconds a query."""
        size, width = self.nbits / 8, max(d, self.nbits)
        encoding = _ENCODING_STEP * width * math.log2(width) * bool(self.rerank)
        scan = 0.0
        if self.links:
            fetched = max(size + 8, _CACHE_LINE * (n * _CACHE_LINE > _CACHE_BYTES))
            scored = (work.scored + work.scanned) * (_SCORED_CODE + _SCORED_BYTE * fetched)
            finding = scored + _EXPANSION * work.expanded
        elif self.lists:
            scanned = self.lists + n * effort / self.lists
            finding = _IVF_CALL + _IVF_LIST * effort + _IVF_BYTE * size * scanned
            finding += _IVF_INSERTION * _insertions(scanned, candidates * (1 + self.lengths))
        else:
            scan = n * (_SCANNED_CODE + _SCANNED_BYTE * size + _SCANNED_LENGTH * self.lengths)
            finding = _INSERTION * _insertions(n, candidates)
        rest = _CALL + encoding + finding + 1000 * candidates * self.candidate_cost(n, d)
        batch = rest + scan * (_SLICED_SHARE if n >= _SLICED_ROWS_PER_CANDIDATE * candidates else 1)
        excess = batch - n * (_EXACT_ROW + _EXACT_VALUE * d) / 2
        return (rest + scan + _EXACT_PENALTY * max(0, excess) * self.keeps_vectors) / 1000


def _insertions(rows: float, candidates: int) -> float:
    """How many of so many rows enter a running top list at some time."""
    return min(rows, candidates) * (1 + math.log(max(1, rows / candidates)))
