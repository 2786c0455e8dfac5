"""The queries that designs are measured on, and which rows are right answers to each."""

import numpy as np

from .._util.rows import Rows, unit_length
from .._util.types import Array
from ..evaluation import ground_truth

_QUERIES = 1500
_DISTINCT_SHARE = 0.8
_MAX_TRUTH = 2**22
_MAX_QUERY_VALUES = 2**25
_FLOAT16_QUERIES = _SPREAD_ROWS = 300
_ONES = np.unpackbits(np.arange(256, dtype=np.uint8)[:, None], axis=1).sum(axis=1, dtype=np.uint8)


def _first_copies(rows: Rows, rng: np.random.Generator) -> Array:
    """For each row, the first row that equals it."""
    weights = rng.integers(2**64, size=rows.d, dtype=np.uint64)
    prints = np.concatenate([part.dense().view(np.uint32) @ weights for _, part in rows.blocks()])
    _, firsts, groups = np.unique(prints, return_index=True, return_inverse=True)
    return np.asarray(firsts[groups])


class HeldOut:
    """The user's queries, or else rows, each of which is hidden from its own search.

    `rows` are those to search, and `positions` each query's place among them, or -1.
    """

    def __init__(
        self, rows: Rows, queries: Rows | None, metric: str, k: int, rng: np.random.Generator
    ) -> None:
        count = max(100, min(_QUERIES, _MAX_TRUTH // k, _MAX_QUERY_VALUES // rows.d))
        if queries is None and rows.n == 1:  # it has no neighbour but a copy of itself
            rows = rows[np.zeros(2, np.intp)]
        copies = _first_copies(rows, rng)
        distinct = np.flatnonzero(copies == np.arange(rows.n))
        if queries is not None:
            queries = queries[rng.choice(queries.n, min(queries.n, count), replace=False)]
            self.positions = np.full(queries.n, -1)
        elif 8 <= len(distinct) < _DISTINCT_SHARE * rows.n:
            # A query with copies in the index is too easy, so its copies are held out as well.
            chosen = rng.choice(distinct, min(count, len(distinct) // 4), replace=False)
            others = np.flatnonzero(~np.isin(copies, chosen))
            rows, queries, copies = rows[others], rows[chosen], copies[others]
            self.positions = np.full(queries.n, -1)
        else:
            self.positions = rng.choice(rows.n, min(rows.n, count), replace=False)
            queries = rows[self.positions]
        self.rows, self.metric, self._copies = rows, metric, copies
        self.queries = Rows(queries.data if metric == "hamming" else queries.dense(), rows.d)
        self._find_truth(k)

    def _find_truth(self, k: int) -> None:
        own = int(self.positions[0] >= 0)
        self.k = k = min(k, self.rows.n - own)
        # Beyond the k-th neighbour lie the rows that tie with it or that rounding could favour.
        depth = min(self.rows.n - own, 2 * k)
        distances, ids = ground_truth(self.rows, self.queries, depth + own, self.metric)
        others = np.argsort(ids == self.positions[:, None], axis=1, kind="stable")[:, :depth]
        distances, self._nearest = (np.take_along_axis(x, others, 1) for x in (distances, ids))
        self._reach = distances[:, k - 1]
        self._is_right = (distances == self._reach[:, None]) | (np.arange(depth) < k)

    def hits(self, found: Array) -> Array:
        """Which of the rows found for the first queries are as near as the k-th neighbour."""
        hits = np.empty(found.shape, bool)
        right = np.zeros(self._copies.max() + 1, bool)
        for i, rows in enumerate(found):
            if self.metric == "hamming":  # ties are too many to list
                differing = _ONES[self.rows.data[rows] ^ self.queries.data[i]]
                hits[i] = differing.sum(axis=1) <= self._reach[i]
                continue
            marked = self._copies[self._nearest[i, self._is_right[i]]]
            right[marked] = True
            hits[i] = right[self._copies[rows]]
            right[marked] = False
        return np.asarray(hits & (found >= 0))

    def neighbour_distance(self) -> float:
        """The usual Euclidean distance to the k-th neighbour, under "l2" or "cosine"."""
        reach = self._reach.astype(float)
        squares = 2 - 2 * reach if self.metric == "cosine" else reach
        return float(np.sqrt(squares[squares > 0]).mean()) if (squares > 0).any() else 1.0

    def spread(self) -> float:
        """The usual Euclidean distance between two rows."""
        x = self.rows[:: -(-self.rows.n // _SPREAD_ROWS)].dense()
        x = unit_length(x) if self.metric == "cosine" else x
        return float(np.sqrt(2 * x.var(axis=0, dtype=float).sum()))

    def float16_recall(self) -> float:
        """The recall of a float16 rerank that is given all the true neighbours."""
        scale = unit_length if self.metric == "cosine" else np.asarray
        found = []
        for query, near in zip(
            scale(self.queries.data[:_FLOAT16_QUERIES]), np.sort(self._nearest), strict=False
        ):
            stored = scale(self.rows[near].dense()).astype(np.float16).astype(float)
            costs = ((stored - query) ** 2 if self.metric == "l2" else -stored * query).sum(axis=1)
            found.append(near[np.argsort(costs, kind="stable")[: self.k]])
        return float(self.hits(np.array(found)).mean())
