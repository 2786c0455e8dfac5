"""A search from float queries to ids: encode, find Hamming neighbours, rerank."""

import numpy as np

from .. import _kernels
from .._util import parallel
from .._util.checks import FLOAT32_MAX
from .._util.rows import Rows
from .._util.types import Array, Results
from ..encoders.base import Encoder
from .contents import Contents
from .scan import MISSING_HAMMING, RowFilter, empty_results, missing_results
from .vectors import rerank_rows

CANDIDATES_PER_K = 10
SMALL_K = 256
_VALUES_PER_BATCH = 2**23  # bounds the memory of a search, however many queries it has
_RERANK_VALUES_PER_TASK = 2**20


def _worst_distance(encoder: Encoder, rerank: str | None) -> float:
    if rerank is None:
        return float(MISSING_HAMMING)
    return FLOAT32_MAX if rerank == "asymmetric" or encoder.metric == "l2" else -FLOAT32_MAX


def search(
    encoder: Encoder,
    contents: Contents,
    rerank: str | None,
    queries: Rows,
    k: int,
    candidates: int,
    only: RowFilter | None,
) -> Results:
    """k results for each query, out of its `candidates` nearest codes."""
    found = k
    if candidates > SMALL_K:  # past the rows there are, results would only be padding
        available = max(SMALL_K, contents.ids.rows if only is None else only.allowed)
        found, candidates = min(k, available), min(candidates, available)
    step = _VALUES_PER_BATCH // (candidates + encoder._nbits + (encoder._d if rerank else 0)) or 1
    if found == k and 0 < queries.n <= step:
        return _search_batch(encoder, contents, rerank, queries, k, candidates, only)
    distances, ids = missing_results(queries.n, k, _worst_distance(encoder, rerank))
    for span in parallel.even_spans(queries.n, max(1, -(-queries.n // step))):
        distances[span, :found], ids[span, :found] = _search_batch(
            encoder, contents, rerank, queries[span], found, candidates, only
        )
    return distances, ids


def _search_batch(
    encoder: Encoder,
    contents: Contents,
    rerank: str | None,
    queries: Rows,
    k: int,
    candidates: int,
    only: RowFilter | None,
) -> Results:
    backend, ids, vectors = contents
    if rerank == "asymmetric":
        margins = encoder.margins(queries)
        codes = np.packbits(margins >= 0, axis=1, bitorder="little")
    else:
        codes = encoder._codes(queries)
    distances, rows = backend.search(codes, candidates, only)
    if rerank is None:
        return distances, ids.ids_of(rows)

    shortlist: Array = rows
    distances, rows = empty_results(queries.n, k)
    stored_codes = backend.codes() if vectors is None else codes

    def rescore(span: slice) -> None:
        best = distances[span], rows[span]
        if vectors is None:
            _kernels.rerank_margins(shortlist[span], margins[span], stored_codes, *best)
        else:
            block = rerank_rows(queries[span], encoder.metric)
            vectors.rerank(shortlist[span], block, encoder.metric != "l2", *best)

    width = encoder.nbits if vectors is None else encoder.d
    step = max(1, _RERANK_VALUES_PER_TASK // (candidates * (width + 64)))
    parallel.run(rescore, parallel.spans(queries.n, step))
    return distances, ids.ids_of(rows)
