"""faisslsh behind ann-benchmarks' algorithm interface."""

import numpy as np

import faisslsh

try:
    from ..base.module import BaseANN
except ImportError:  # outside ann-benchmarks, whose base class adds only bookkeeping
    BaseANN = object

METRICS = {"euclidean": "l2", "angular": "cosine"}


class FaissLSH(BaseANN):
    """One index, made from a spec string and searched at several settings."""

    def __init__(self, metric: str, spec: str) -> None:
        if metric not in METRICS:
            raise ValueError(f"metric must be {' or '.join(METRICS)}, got {metric!r}")
        self.metric, self.spec = METRICS[metric], spec
        self.name = f"faisslsh({spec})"

    def fit(self, X: np.ndarray) -> None:
        self.index = faisslsh.index_factory(X.shape[1], self.spec, self.metric)
        if not self.index.is_trained:
            self.index.train(X)
        self.index.add(X)

    def set_query_arguments(self, candidates: int, effort: int | None = None) -> None:
        """`effort` is nprobe for IVF. A graph's efSearch follows the candidates unless given."""
        self.index.candidates = candidates
        settings = f"candidates={candidates}"
        if ",Graph" in self.spec:
            self.index.efSearch = effort or candidates
            settings += f", efSearch={self.index.efSearch}"
        elif effort is not None:
            self.index.nprobe = effort
            settings += f", nprobe={effort}"
        self.name = f"faisslsh({self.spec}, {settings})"

    def query(self, q: np.ndarray, n: int) -> np.ndarray:
        return _found(self.index.search(q[None], n)[1][0])

    def batch_query(self, X: np.ndarray, n: int) -> None:
        self.batch = self.index.search(X, n)[1]

    def get_batch_results(self) -> list[np.ndarray]:
        return [_found(ids) for ids in self.batch]

    def __str__(self) -> str:
        return self.name


def _found(ids: np.ndarray) -> np.ndarray:
    """Without the trailing -1s, which the harness would read as the last row."""
    return ids if ids[-1] >= 0 else ids[ids >= 0]
