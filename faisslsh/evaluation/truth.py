"""Exact nearest neighbours, in one pass over the base.

A float32 matrix product, widened by a bound on its rounding error, rules out nearly every pair.
The few pairs left are scored directly in float64, and only those scores are ranked.
"""

import math
from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import Any

import numpy as np

from .._util import checks
from .._util.parallel import spans
from .._util.rows import Rows, as_rows, is_sparse
from .._util.types import Array, Results, Vectors
from ..encoders.packed import as_codes
from ..encoders.training import scale_to_unit_length, squared_lengths
from .code_truth import nearest_codes

_TILE_QUERIES = 1024
_TILE_ROWS = 2048
_BLOCK_VALUES = 2**22
_FLOAT32_MAX_D = 4096  # past this, float32's error bound rules out too little
_RESCORE_VALUES = 2**15  # stays in cache


def ground_truth(
    xb: Vectors | Iterable[Vectors], xq: Vectors, k: int, metric: str | int = "l2"
) -> Results:
    """The exact k nearest rows of xb to each query, ranked in float64.

    Args:
        xb: The base rows, (nb, d) of real numbers. It is read once, a block at a time, so it may be
            a memmap larger than memory, an HDF5 data set or an iterable of (n, d) blocks.
        xq: The queries, (nq, d) of real numbers.
        k: How many neighbours to find for each query.
        metric: "l2", "cosine" or "ip", or one of faiss's constants. Use the index's own. Under
            "hamming", xb and xq are packed codes of uint8 or int8, and D counts differing bits.

    Returns:
        D, float32 (nq, k), and I, int64 (nq, k), as a faiss flat index gives them. D is squared L2
        ascending, or similarity descending. I holds positions in xb, and -1 past its end. Ties go
        to the lower position.
    """
    k, metric = checks.integer("k", k, 1, checks.MAX_K), checks.metric_name(metric, hamming=True)
    queries = as_codes(xq) if metric == "hamming" else as_rows(xq)
    checks.result_size(queries.n, k)
    if metric == "hamming":
        return nearest_codes(_pieces(xb, queries.d), queries, k)
    try:
        check_values(queries, metric)
    except ValueError as error:
        raise ValueError(f"query {error}") from None
    costs, ids = np.full((queries.n, k), np.inf), np.full((queries.n, k), -1, np.int64)
    scorer, start = None, 0
    for block in _base_blocks(xb, queries.d):
        check_values(block, metric)
        scorer = scorer or _Scorer(queries, block, metric)
        scorer.load(block)
        for span in spans(queries.n, _TILE_QUERIES):
            owners, rows, found = scorer.improvements(span, costs[span, -1], k)
            _merge(costs[span], ids[span], owners, rows + start, found)
        start += block.n
    distances = np.minimum(costs, checks.FLOAT32_MAX).astype(np.float32)
    return (distances if metric == "l2" else 0 - distances), ids


def check_values(rows: Rows, metric: str) -> None:
    """Refuses NaN, infinity, and values whose distances float32 cannot hold."""
    rows.check(*rows.distance_limit(metric))


def _pieces(xb: Any, d: int) -> Iterable[Any]:
    if isinstance(xb, np.ndarray | Rows | str | bytes | Mapping) or is_sparse(xb):
        return [xb]
    if isinstance(xb, list | tuple):
        return xb if xb and np.ndim(xb[0]) == 2 else [xb]
    if hasattr(xb, "dtype") and len(getattr(xb, "shape", ())) == 2:  # on disk, as in HDF5
        return (xb[span] for span in spans(xb.shape[0], max(1, _BLOCK_VALUES // d)))
    return xb if isinstance(xb, Iterable) and not hasattr(xb, "__array__") else [xb]


def _base_blocks(xb: Vectors | Iterable[Vectors], d: int) -> Iterator[Rows]:
    start = 0
    for piece in _pieces(xb, d):
        try:
            rows = as_rows(piece, d)
        except ValueError as error:
            if not start:
                raise
            raise ValueError(f"in the block that starts at row {start:,}: {error}") from None
        if rows.d != d:
            raise ValueError(f"the base has {rows.d} columns and the queries have {d}")
        rows = Rows(rows.data, d, range(start, start + rows.n))
        step = _TILE_ROWS if rows.sparse else max(1, min(_TILE_ROWS, _BLOCK_VALUES // d))
        yield from (rows[span] for span in spans(rows.n, step))
        start += rows.n


def float64_rows(rows: Rows, metric: str, sparse: bool = False) -> Any:
    """The values as given, not rounded to float32; of unit length under the cosine metric."""
    if sparse:
        from scipy.sparse import csr_matrix

        values = csr_matrix(rows.data if rows.sparse else float64_rows(rows, "l2")).astype(float)
        values.sum_duplicates()
    else:
        values = np.array(rows.data.toarray() if rows.sparse else rows.data, np.float64, order="C")
    return scale_to_unit_length(values) if metric == "cosine" else values


class _Scorer:
    """Costs are squared distances or negated similarities: offset[query] - score[query, row]."""

    def __init__(self, queries: Rows, first: Rows, metric: str) -> None:
        self.metric, self.l2, self.sparse = metric, metric == "l2", first.sparse
        self.queries = float64_rows(queries, metric, self.sparse)
        self.dtype: Any = float if self.sparse or queries.d > _FLOAT32_MAX_D else np.float32
        self.rounding = (queries.d + 8) * float(np.finfo(self.dtype).eps)
        moved, self.offset, reach = self.queries, np.zeros(queries.n), 0.0
        if not self.sparse:  # the error grows with the rows' lengths, so move them near the origin
            self.origin = np.median(float64_rows(first[:64], metric), axis=0)
            reach = float(np.linalg.norm(self.origin))
            if self.l2:
                moved = self.queries - self.origin
            else:
                self.offset = -self.queries @ self.origin
        if self.l2:
            moved, self.offset = 2 * moved, squared_lengths(moved)
        self.lengths = np.sqrt(squared_lengths(moved))
        size = self.offset if self.l2 else self.lengths * reach
        # What float64 can lose in the offset and the direct score, and float32 to underflow.
        self.slack = (queries.d + 8) * (size * 2.0**-50 + 2.0**-125)
        self.left = self._widened(moved, np.ones(queries.n), self.rounding * self.lengths)

    def _widened(self, values: Any, *columns: Array) -> Any:
        if self.sparse:
            return values, np.column_stack(columns)
        wide = np.empty((len(values), values.shape[1] + 2), self.dtype)
        wide[:, :-2], wide[:, -2], wide[:, -1] = values, *columns
        return wide

    def load(self, block: Rows) -> None:
        self.block = float64_rows(block, self.metric, self.sparse)
        moved = self.block if self.sparse else self.block - self.origin
        squares = squared_lengths(moved)
        self.longest = math.sqrt(squares.max())
        # Two more columns make the product subtract |x|² and add the bound on its own error.
        self.right = self._widened(moved, (self.rounding - 1) * squares * self.l2, np.sqrt(squares))

    def _score_ceilings(self, span: slice) -> Any:
        if not self.sparse:
            return self.left[span] @ self.right.T
        product = (self.left[0][span] @ self.right[0].T).toarray()
        return product + self.left[1][span] @ self.right[1].T

    def improvements(self, span: slice, worst: Array, k: int) -> tuple[Array, Array, Array]:
        """Queries (ascending), rows and costs of the pairs that may enter the best k."""
        ceilings, slack = self._score_ceilings(span), self.slack[span]
        needed = self.offset[span] - worst - slack
        if self.l2:
            needed[worst == 0] = np.inf
        passing = _at_least(ceilings, needed)
        crowd = 2 * k * len(worst)
        if np.count_nonzero(passing) > crowd:  # then only the block's own best k can matter
            error = self.rounding * self.longest * (self.lengths[span] + self.longest * self.l2)
            floor = np.partition(ceilings, -k)[:, -k] - 2 * (error + slack)
            passing = _at_least(ceilings, np.maximum(needed, floor))
        owners, rows = np.divmod(np.flatnonzero(passing), ceilings.shape[1])
        crowded = len(rows) > max(crowd, passing.size // 64) and not self.sparse
        costs = (self._costs_once_a_copy if crowded else self._costs)(span, owners, rows)
        better = costs < worst[owners]
        return owners[better], rows[better], costs[better]

    def _costs(self, span: slice, owners: Array, rows: Array) -> Array:
        queries, costs = self.queries[span], np.empty(len(rows))
        step = 4096 if self.sparse else max(1, _RESCORE_VALUES // queries.shape[1])
        for part in spans(len(rows), step):
            q, x = queries[owners[part]], self.block[rows[part]]
            if self.l2:
                costs[part] = squared_lengths(q - x)
            elif self.sparse:
                costs[part] = -np.ravel(q.multiply(x).sum(axis=1))
            else:
                costs[part] = -np.einsum("ij,ij->i", q, x)
        return costs

    def _costs_once_a_copy(self, span: slice, owners: Array, rows: Array) -> Array:
        """No bound separates copies of a row, so data full of them would all be scored."""
        keys = self.block.view(f"V{self.block[0].nbytes}").ravel()
        _, firsts, groups = np.unique(keys, return_index=True, return_inverse=True)
        wanted = np.zeros((span.stop - span.start, len(firsts)), bool)
        wanted[owners, groups[rows]] = True
        askers, distinct = np.nonzero(wanted)
        table = np.empty(wanted.shape)
        table[wanted] = self._costs(span, askers, firsts[distinct])
        return np.asarray(table[owners, groups[rows]])


def _at_least(scores: Array, bounds: Array) -> Array:
    with np.errstate(over="ignore", under="ignore"):
        rounded_down = np.nextafter(bounds.astype(scores.dtype), scores.dtype.type(-np.inf))
    return np.asarray(scores >= rounded_down[:, None])


def _merge(costs: Array, ids: Array, owners: Array, new_ids: Array, new_costs: Array) -> None:
    """New ids are higher than old ones and ascend, so a stable sort settles ties."""
    if not len(owners):
        return
    k = costs.shape[1]
    touched, starts, counts = np.unique(owners, return_index=True, return_counts=True)
    lines = np.repeat(np.arange(len(touched)), counts)
    columns = k + np.arange(len(owners)) - starts[lines]
    all_costs = np.full((len(touched), k + counts.max()), np.inf)
    all_ids = np.full(all_costs.shape, -1, np.int64)
    all_costs[:, :k], all_ids[:, :k] = costs[touched], ids[touched]
    all_costs[lines, columns], all_ids[lines, columns] = new_costs, new_ids
    best = np.argsort(all_costs, axis=1, kind="stable")[:, :k]
    costs[touched] = np.take_along_axis(all_costs, best, axis=1)
    ids[touched] = np.take_along_axis(all_ids, best, axis=1)


def truth_within(
    base: Rows, queries: Rows, k: int, metric: str, reach_of: Callable[[Array], Array]
) -> tuple[Array, Array, Array]:
    """(D, I) deep enough to hold every row within each query's reach, and which ones those are.

    `reach_of` turns D of the k nearest rows into each query's last admitted value of D.
    """
    sign = 1 if metric in ("l2", "hamming") else -1
    distances, ids = ground_truth(base, queries, max(k, min(4 * k, base.n)), metric)
    reach = sign * reach_of(distances[:, :k])
    while ids.shape[1] < base.n and len(cut := np.flatnonzero(sign * distances[:, -1] <= reach)):
        depth = min(8 * ids.shape[1], base.n)
        checks.result_size(queries.n, depth)
        padding = ((0, 0), (0, depth - ids.shape[1]))
        distances = np.pad(distances, padding, constant_values=sign * checks.FLOAT32_MAX)
        ids = np.pad(ids, padding, constant_values=-1)
        distances[cut], ids[cut] = ground_truth(base, queries[cut], depth, metric)
    return distances, ids, sign * distances <= reach[:, None]


def base_and_queries(xb: Vectors, xq: Vectors) -> tuple[Rows, Rows]:
    base, queries = as_rows(xb), as_rows(xq)
    if base.d != queries.d:
        raise ValueError(f"the base has {base.d} columns and the queries have {queries.d}")
    if not base.n or not queries.n:
        raise ValueError(f"got {base.n:,} base rows and {queries.n:,} queries; both are needed")
    return base, queries
