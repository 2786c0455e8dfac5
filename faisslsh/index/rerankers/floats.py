"""Exact reranking against float32 or float16 copies of the rows."""

from typing import Any

import faiss
import numpy as np

from ... import _kernels
from ..._util.checks import FLOAT32_MAX
from ..._util.parallel import spans
from ..._util.rows import Rows
from ..._util.types import Array
from ..coder import comparable_rows
from .stored import VectorReranker

FLOAT16_MAX = float(np.finfo(np.float16).max)
_NOT_FINITE = "its rerank vectors are not finite"


class Float32(VectorReranker):
    mode, word = "float32", "RFlat"

    def no_records(self) -> Array:
        return np.empty((0, self.format.d), np.float32)

    def pack(self, block: Rows) -> Array:
        return comparable_rows(block, self.format.metric)

    def compile(self, vectors: _kernels.VectorRows) -> _kernels.Rescorer:
        return _kernels.FloatRescorer(vectors, self.format.d, self.descending)

    def check(self, records: Array) -> None:
        if _kernels.first_bad_row(records, FLOAT32_MAX) >= 0:
            raise ValueError(_NOT_FINITE)


class Float16(Float32):
    mode, word = "float16", "RFP16"

    def no_records(self) -> Array:
        return np.empty((0, self.format.d), np.float16)

    def pack(self, block: Rows) -> Array:
        if self.format.metric == "cosine":
            return _kernels.pack_halves(super().pack(block))
        checked = block.checked(FLOAT16_MAX, "float16, as rerank='float16' stores it")
        return _kernels.pack_halves(checked)

    def check(self, records: Array) -> None:
        # NumPy's isfinite is slow on float16, so look at the exponent bits.
        bits = records.reshape(-1).view(np.uint16)
        if any((bits[span] & 0x7FFF).max() >= 0x7C00 for span in spans(len(bits), 2**20)):
            raise ValueError(_NOT_FINITE)

    def empty_refinement(self, base: Any) -> Any:
        if self.descending:
            return super().empty_refinement(base)
        halves = faiss.IndexScalarQuantizer(self.format.d, faiss.ScalarQuantizer.QT_fp16)
        return faiss.IndexRefine(base, halves)
