"""Queries drawn from the user's rows, with their true neighbours among all the other rows."""

import math

import numpy as np

from .._util.rows import Rows, unit_length
from .._util.types import Array
from ..evaluation import ground_truth
from ..index import Index
from ..index.rerankers.floats import FLOAT16_MAX

_QUERIES = 1500
_DISTINCT_SHARE = 0.8
_MAX_TRUTH = 2**22
_MAX_QUERY_VALUES = 2**25


def _without(own: Array, ids: Array) -> Array:
    """The columns of each row of ids that remain when its own id, or else its last, is dropped."""
    return np.argsort(ids == own[:, None], axis=1, kind="stable")[:, :-1]


def lower_bound(recalls: Array) -> float:
    """The mean less its standard error: a margin for queries that were not measured."""
    return float(recalls.mean() - recalls.std() / math.sqrt(len(recalls)))


def _fingerprints(rows: Rows, rng: np.random.Generator) -> Array:
    """One integer a row, equal for equal rows."""
    weights = rng.integers(2**64, size=rows.d, dtype=np.uint64)
    return np.concatenate([block.dense().view(np.uint32) @ weights for _, block in rows.blocks()])


def _split(rows: Rows, count: int, rng: np.random.Generator) -> tuple[Rows, Array, Array]:
    """The rows to search, the queries, and each query's position among those rows, or -1."""
    _, firsts, groups = np.unique(_fingerprints(rows, rng), return_index=True, return_inverse=True)
    if 8 <= len(firsts) < _DISTINCT_SHARE * rows.n:
        # A query with copies in the index is too easy, so its copies are held out as well.
        chosen = rng.choice(len(firsts), min(count, len(firsts) // 4), replace=False)
        others = np.flatnonzero(~np.isin(groups, chosen))
        return rows[others], rows[firsts[chosen]].dense(), np.full(len(chosen), -1)
    if rows.n == 1:  # it has no neighbour but a copy of itself
        rows = rows[np.zeros(2, np.intp)]
    positions = rng.choice(rows.n, min(rows.n, count), replace=False)
    return rows, rows[positions].dense(), positions


class HeldOut:
    """A query never counts as its own neighbour, and is left out of training where rows abound."""

    def __init__(self, rows: Rows, metric: str, k: int, rng: np.random.Generator) -> None:
        rows.check(*rows.distance_limit(metric))
        count = max(100, min(_QUERIES, _MAX_TRUTH // k, _MAX_QUERY_VALUES // rows.d))
        rows, self.queries, self.positions = _split(rows, count, rng)
        self.rows, self.metric, self.k = rows, metric, min(k, rows.n - 1)
        # Beyond the k-th neighbour lie the rows that tie with it or that rounding could favour.
        distances, ids = ground_truth(rows, self.queries, min(rows.n, 2 * self.k + 1), metric)
        kept = _without(self.positions, ids)
        self.nearest = np.take_along_axis(ids, kept, axis=1)
        distances = np.take_along_axis(distances, kept, axis=1)
        right = distances == distances[:, self.k - 1, None]
        right[:, : self.k] = True
        self._right = self._keys(self.nearest)[right]

    def _keys(self, rows: Array) -> Array:
        return np.asarray(np.arange(len(rows))[:, None] * (self.rows.n + 1) + rows)

    def _recalls(self, found: Array) -> Array:
        return np.asarray(np.isin(self._keys(found), self._right).mean(axis=1))

    def recalls(self, index: Index, candidates: int) -> Array:
        """Each query's k-recall@k on an index of all the rows, under their positions."""
        candidates += bool(self.positions[0] >= 0)  # the query itself takes one place
        found = index.search(self.queries, self.k + 1, candidates=candidates)[1]
        return self._recalls(np.take_along_axis(found, _without(self.positions, found), axis=1))

    def float16_recall(self) -> float:
        """The recall of a float16 rerank that is given all the true neighbours."""
        if self.metric != "cosine" and any(
            np.abs(block.dense()).max() > FLOAT16_MAX for _, block in self.rows.blocks()
        ):
            return 0.0
        scale = unit_length if self.metric == "cosine" else np.asarray
        found = np.empty((len(self.queries), self.k), np.int64)
        for i, (query, near) in enumerate(zip(scale(self.queries), self.nearest, strict=True)):
            near = np.sort(near)
            stored = scale(self.rows[near].dense()).astype(np.float16).astype(float)
            costs = ((stored - query) ** 2 if self.metric == "l2" else -stored * query).sum(axis=1)
            found[i] = near[np.argsort(costs, kind="stable")[: self.k]]
        return float(self._recalls(found).mean())
