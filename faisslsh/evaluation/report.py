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
from .codes import codes_of, require_encoder
from .footprint import faiss_bytes_per_vector
from .recall import Answers


@dataclass(frozen=True)
class Report:
    """`recall` and `precision` map each R to a share; `qps` includes encoding the queries."""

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
    index: Any,
    xq: Vectors,
    truth: Any,
    *,
    R: int | Iterable[int] = (1, 10, 100),
    n: int = 1,
    ties: bool = False,
) -> Report:
    """Searches once for max(R) results and marks them against each query's n true neighbours.

    `index` is a filled faisslsh Index, faiss float index, or pair (encoder, faiss IndexBinary).
    `truth` and `ties` are as in `recall_at`.
    """
    counts = result_counts(R)
    queries, search, size = _searcher(index, xq)
    checks.result_size(queries.n, counts[-1])
    answers = Answers(truth, queries.n, n, ties)
    search(queries[:1], counts[-1])  # first calls pay for lazy set-up
    start = time.perf_counter()
    found = search(queries, counts[-1])
    seconds = max(time.perf_counter() - start, 1e-9)
    scores = {count: answers.score(found, count) for count in counts}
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
        size = index._contents.bytes_per_vector()
        return index.encoder._rows(xq), lambda rows, k: index.search(rows, k)[1], size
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
