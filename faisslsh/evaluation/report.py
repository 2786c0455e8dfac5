"""One filled index, measured on one set of queries."""

import time
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any

import faiss

from .._util import checks
from .._util.rows import Rows, as_rows
from .._util.types import Array, Vectors
from ..encoders.base import Encoder
from ..index import Index
from ..index.internal import Internals
from .codes import SupportsEncode, codes_of, require_encoder
from .footprint import faiss_bytes_per_vector
from .recall import Answers, IdTable


@dataclass(frozen=True)
class Report:
    """What `evaluate` measured.

    Attributes:
        recall: For each R, the share of the true neighbours that `search(xq, R)` found.
        precision: For each R, the share of those R results that are true neighbours.
        qps: Queries per second, as one batch at the largest R, encoding included.
        bytes_per_vector: Memory for a row's code, id, links and rerank vector. NaN if unknown.
    """

    recall: dict[int, float]
    precision: dict[int, float]
    qps: float
    bytes_per_vector: float


def result_counts(R: int | Iterable[int]) -> list[int]:
    given = R if isinstance(R, Iterable) and not isinstance(R, str) else [R]
    counts = sorted({checks.integer("R", count, 1, checks.MAX_K) for count in given})
    if not counts:
        raise ValueError("R must hold at least one number of results, such as (1, 10, 100)")
    return counts


def evaluate(
    index: Index | faiss.Index | tuple[SupportsEncode, faiss.IndexBinary],
    xq: Vectors,
    truth: IdTable,
    *,
    R: int | Iterable[int] = (1, 10, 100),
    n: int = 1,
    ties: bool = False,
) -> Report:
    """Measures the recall, speed and memory of a filled index.

    The figures at each R are those of `index.search(xq, R)`, with the index's present settings.

    Args:
        index: A faisslsh Index, a faiss float index, or a pair (encoder, faiss IndexBinary).
        xq: The queries, (nq, d) of real numbers.
        truth: Each query's nearest ids, nearest first: integers (nq, at least n), or (D, I) from
            `ground_truth`. For an index filled by `add_with_ids(xb, ids)`, pass `ids[I]`.
        R: The numbers of results to ask for. Each gets a search of its own.
        n: How many true neighbours each query has. R = n = k gives k-recall@k.
        ties: Whether a row exactly as far as the n-th neighbour may stand in for it. Set it for
            data with copies. `truth` must then be (D, I), deep enough to hold the tied rows.

    Returns:
        A Report, with `recall[R]`, `precision[R]`, `qps` and `bytes_per_vector`.
    """
    counts = result_counts(R)
    queries, search, size = _searcher(index, xq)
    checks.result_size(queries.n, counts[-1])
    answers = Answers(truth, queries.n, n, ties)
    # A search for more results may look further, so its first R need not be a search for R.
    scores = {count: answers.score(search(queries, count), count) for count in counts[:-1]}
    search(queries[:1], counts[-1])  # first calls pay for lazy set-up
    start = time.perf_counter()
    found = search(queries, counts[-1])
    seconds = max(time.perf_counter() - start, 1e-9)
    scores[counts[-1]] = answers.score(found, counts[-1])
    return Report(
        recall={count: score[0] for count, score in scores.items()},
        precision={count: score[1] for count, score in scores.items()},
        qps=queries.n / seconds,
        bytes_per_vector=float(size),
    )


def _searcher(index: Any, xq: Vectors) -> tuple[Rows, Callable[[Rows, int], Array], float]:
    """The checked queries, a function from queries and k to ids, and the bytes a vector."""
    if isinstance(index, Index):
        _require_filled(index)
        size = Internals(index).bytes_per_vector()
        return Internals(index).rows(xq), lambda rows, k: index.search(rows, k)[1], size
    if isinstance(index, faiss.Index):
        _require_filled(index)
        queries = Rows(as_rows(xq, index.d).checked(), index.d)
        return queries, lambda rows, k: index.search(rows.data, k)[1], faiss_bytes_per_vector(index)
    pair = isinstance(index, tuple | list) and len(index) == 2
    if not pair or not isinstance(index[1], faiss.IndexBinary):
        raise TypeError(
            "index must be a faisslsh Index, a faiss float index or a pair (encoder, faiss "
            f"IndexBinary), got {index!r}"
        )
    encoder, binary = index
    require_encoder(encoder, "encode")
    _require_filled(binary)

    def search(rows: Rows, k: int) -> Any:
        codes = codes_of(encoder, rows)
        if codes.shape[1] != binary.code_size:
            raise ValueError(
                f"the encoder makes codes of {codes.shape[1]} bytes, but the binary index holds "
                f"codes of {binary.code_size}"
            )
        return binary.search(codes, k)[1]

    queries = encoder._rows(xq) if isinstance(encoder, Encoder) else as_rows(xq)
    return queries, search, faiss_bytes_per_vector(binary)


def _require_filled(index: Any) -> None:
    if not index.ntotal:
        raise ValueError("the index is empty; add the base vectors before evaluating it")
