"""An index that is asked about once for each row, so that building counts as much as searching.

`build_index` makes one for many searches: it has twice the links, and takes longer to choose.
"""

import math
from bisect import bisect_left

import numpy as np

from .._util.rows import as_rows
from .._util.types import Array, Results, Vectors
from ..encoders import BOLSH
from ..index import Index
from ..index.internal import FEW_ROWS, Internals, Settings, Tuned

_BITS, _BACKEND = 448, "Graph16"  # with its factors, a code fills one cache line
_TRAINING_ROWS = 2048
_SAMPLE_ROWS = 400
_STANDARD_ERRORS = 2.5  # by which the sample must beat the target
_STEPS = 8  # of the settings, over which the misses fall to about 1 / e
_STEPS_FOR_OWN_START = 3  # without them, knn_graph ends at or just under the target
_SETTINGS = [1 - math.exp(-step / _STEPS) for step in range(_STEPS, 8 * _STEPS)] + [1.0]  # 1 scans


class GraphIndex:
    """For the k nearest rows, among which a row of x finds itself. It keeps them as float32."""

    def __init__(self, x: Vectors, metric: str, k: int, target: float, seed: int) -> None:
        rows, self._k, self._target = as_rows(x), k, target
        encoder = BOLSH(rows.d, _BITS, projection="hadamard", center=True, metric=metric, seed=seed)
        is_exact = rows.n <= max(FEW_ROWS, k) or target == 1
        backend = "Flat" if is_exact else _BACKEND
        self._index = index = Index(encoder, backend, rerank="float32", lengths=True)
        shuffled = np.random.default_rng(seed).permutation(rows.n)
        index.train(rows[np.sort(shuffled[:_TRAINING_ROWS])])
        Internals(index).trained_for(rows.n)
        index.add(rows)
        self._step_for_rows, self._setting_for_queries = len(_SETTINGS) - 1, 1.0
        if not is_exact:
            # The settings are measured on all the rows, so their number asks for no more care.
            Internals(index).set_tuning(None, Settings(tuned=Tuned(k, None, rows=rows.n)))
            self._sample = shuffled[:_SAMPLE_ROWS]
            queries = rows[self._sample].dense()
            self._true = index.search(queries, k + 1, target_recall=1.0)[0]
            self._step_for_rows = self._least_step(queries, None) + _STEPS_FOR_OWN_START
            # A row that is hidden from its search stands in for a query. Real ones can be harder.
            step = self._least_step(queries, self._sample[:, None])
            self._setting_for_queries = max(target, _SETTINGS[step])

    def nearest(self, queries: Vectors, k: int) -> Results:
        return self._index.search(queries, k, target_recall=self._setting_for_queries)

    def others(self) -> Results:
        """Each row's k - 1. The setting was measured on ordinary searches, so this checks it."""
        step = self._step_for_rows
        while True:
            self._index.target_recall = setting = _SETTINGS[min(step, len(_SETTINGS) - 1)]
            found = self._index.knn_graph(self._k - 1)
            if setting == 1:
                return found
            misses = 1 - self._recalls(found[0][self._sample], self._k - 1).mean()
            if misses <= 1 - self._target:
                return found
            step += math.ceil(_STEPS * (1 + math.log(misses / (1 - self._target))))

    def _recalls(self, scores: Array, rank: int) -> Array:
        """For each row of the sample, the share that is as near as its true result of this rank."""
        is_near = np.greater_equal if Internals(self._index).descending else np.less_equal
        return np.asarray(is_near(scores, self._true[:, [rank]]).mean(axis=1))

    def _least_step(self, queries: Array, hidden: Array | None) -> int:
        inner, k, target = Internals(self._index), self._k, self._target

        def is_enough(setting: float) -> bool:
            settings = inner.settings_of_call(target_recall=setting)
            scores = inner.search(queries, k, settings, hidden=hidden)[0]
            if hidden is None:  # the row itself is no achievement
                recalls = self._recalls(scores[:, min(1, k - 1) :], k - 1)
            else:
                recalls = self._recalls(scores, k)
            error = math.sqrt(max(recalls.var(), target * (1 - target) / k) / len(recalls))
            return bool(recalls.mean() - _STANDARD_ERRORS * error >= target)

        return bisect_left(_SETTINGS[:-1], True, key=is_enough)
