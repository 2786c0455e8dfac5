"""A point in the space of designs, and a model of what it costs.

The model stands in for a stopwatch, so that the same input always gives the same choice. Its
constants are nanoseconds in a batch on one AVX2 core; only their ratios matter.
"""

import math
from typing import NamedTuple

from ..encoders import BOLSH, SignRFF
from ..encoders.base import Encoder
from ..index.backends.ivf import ivf_bytes_per_row
from ..index.scan import is_sliced
from ..index.spec import format_spec

_MULTIPLY_ADD = 0.06
_SLICED_CODE, _SLICED_PLANE = 0.06, 0.0056
_POPCOUNT_CODE, _POPCOUNT_BYTE = 0.6, 0.05
_INSERTION, _INSERTION_BYTE = 16, 0.15
_FAISS_BYTE, _FAISS_UNCACHED_BYTE, _FAISS_UNUSUAL_BYTE = 0.09, 0.05, 0.07
_CACHE_BYTES = 2**23
_FAISS_FAST_CODE_SIZES = (4, 8, 16, 20, 32, 64)
_FAISS_PROBE, _FAISS_HEAP_LEVEL = 400, 7
_RERANK_ROW, _RERANK_BYTE = 50, 0.12
_ASYMMETRIC_BIT = 0.1

_BYTES_PER_VALUE = {"float16": 2, "float32": 4}


class Design(NamedTuple):
    """Centred or plain BOLSH; or SignRFF, if gamma is set. SRP and SQRFF never beat these."""

    nbits: int
    center: bool = True
    gamma: float | None = None
    projection: str = "hadamard"
    lists: int = 0  # of IVF; 0 for Flat
    rerank: str = "float32"

    def encoder(self, d: int, metric: str, seed: int) -> Encoder:
        nbits, projection = self.nbits, self.projection
        if self.gamma is None:
            center = self.center
            return BOLSH(d, nbits, projection=projection, center=center, metric=metric, seed=seed)
        return SignRFF(d, nbits, projection=projection, gamma=self.gamma, metric=metric, seed=seed)

    @property
    def backend(self) -> str:
        return f"IVF{self.lists}" if self.lists else "Flat"

    @property
    def code_size(self) -> int:
        return (self.nbits + 7) // 8

    def spec(self, encoder: Encoder) -> str:
        return format_spec(encoder, self.backend, self.rerank)

    def bytes_per_vector(self, d: int) -> int:
        codes = ivf_bytes_per_row(self.code_size) if self.lists else self.code_size
        return codes + d * _BYTES_PER_VALUE.get(self.rerank, 0)


def _insertions(rows: float, candidates: int) -> float:
    """How many of so many rows enter a running top list at some time."""
    return min(rows, candidates) * (1 + math.log(max(1, rows / candidates)))


def flat_cost(design: Design, n: int, candidates: int, chain_bits: float) -> float:
    """chain_bits is the usual Hamming distance from a query to the nearest one of its batch."""
    if is_sliced(1000, n, candidates):
        scan = _SLICED_CODE + _SLICED_PLANE * (1.15 * chain_bits + 8)
    else:
        scan = _POPCOUNT_CODE + _POPCOUNT_BYTE * design.code_size
    return n * scan + _insertions(n, candidates) * (_INSERTION + _INSERTION_BYTE * design.code_size)


def ivf_cost(design: Design, n: int, nprobe: int, scanned: float, candidates: int) -> float:
    code = design.code_size * (
        _FAISS_BYTE
        + _FAISS_UNCACHED_BYTE * (n * design.code_size > _CACHE_BYTES)
        + _FAISS_UNUSUAL_BYTE * (design.code_size not in _FAISS_FAST_CODE_SIZES)
    )
    heaps = sum(
        (_insertions(rows, kept) + kept) * math.log2(2 * kept)
        for rows, kept in ((design.lists, nprobe), (scanned, candidates))
    )
    return (design.lists + scanned) * code + nprobe * _FAISS_PROBE + heaps * _FAISS_HEAP_LEVEL


def query_cost(design: Design, encoder: Encoder, candidates: int, scan_cost: float) -> float:
    """Microseconds a query."""
    if design.rerank == "asymmetric":
        rescoring = _RERANK_ROW + _ASYMMETRIC_BIT * design.nbits
    else:
        rescoring = _RERANK_ROW + _RERANK_BYTE * encoder.d * _BYTES_PER_VALUE[design.rerank]
    return (_MULTIPLY_ADD * encoder._projection.cost() + scan_cost + candidates * rescoring) / 1000
