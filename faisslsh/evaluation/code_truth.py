"""Exact nearest neighbours of packed codes, in one pass over the base."""

from collections.abc import Iterable

import numpy as np

from .._util import checks
from .._util.parallel import spans
from .._util.rows import Rows
from .._util.types import Results, Vectors
from ..encoders.packed import Packed, as_codes
from ..index import Index

_BLOCK_BYTES = 2**25


def nearest_codes(pieces: Iterable[Vectors], queries: Rows, k: int) -> Results:
    """As `ground_truth`, under Hamming distance."""
    distances = np.full((queries.n, k), checks.FLOAT32_MAX, np.float32)
    ids, start = np.full((queries.n, k), -1, np.int64), 0
    for piece in pieces:
        codes = as_codes(piece, queries.d)
        for span in spans(codes.n, _BLOCK_BYTES // codes.d + 1):
            block = Index(Packed(8 * codes.d))
            block.add(codes[span])
            found_distances, found = block.search(queries, min(k, block.ntotal))
            distances = np.hstack([distances, found_distances])
            best = np.argsort(distances, axis=1, kind="stable")[:, :k]  # earlier rows win ties
            distances = np.take_along_axis(distances, best, axis=1)
            ids = np.take_along_axis(np.hstack([ids, found + start]), best, axis=1)
            start += block.ntotal
    return distances, ids
