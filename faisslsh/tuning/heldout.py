"""Queries drawn from the user's rows, with their true neighbours among all the other rows."""

import math

import numpy as np

from .._rows import Rows, unit_length
from .._types import Array
from ..evaluation import ground_truth
from ..index import Index
from ..index.vectors import FLOAT16_MAX

_QUERIES = 1500
_MAX_TRUTH = 2**22
_MAX_QUERY_VALUES = 2**25


def _without(own: Array, ids: Array) -> Array:
    """The columns of each row of ids that remain when its own id, or else its last, is dropped."""
    return np.argsort(ids == own[:, None], axis=1, kind="stable")[:, :-1]


def lower_bound(recalls: Array) -> float:
    """The mean less its standard error: a margin for queries that were not measured."""
    return float(recalls.mean() - recalls.std() / math.sqrt(len(recalls)))


class HeldOut:
    """A query never counts as its own neighbour, and is left out of training where rows abound."""

    def __init__(self, rows: Rows, metric: str, k: int, rng: np.random.Generator) -> None:
        self.rows, self.metric, self.k = rows, metric, min(k, rows.n - 1)
        count = max(100, min(_QUERIES, _MAX_TRUTH // k, _MAX_QUERY_VALUES // rows.d))
        self.positions = rng.choice(rows.n, min(rows.n, count), replace=False)
        self.queries = rows[self.positions].checked()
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
        found = index.search(self.queries, self.k + 1, candidates=candidates + 1)[1]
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
