"""Data and measurements that the experiments share."""

from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from benchmarks import datasets
from faisslsh import ground_truth
from faisslsh._util.types import Array
from faisslsh.evaluation import compare, precision_recall, radius_truth

TITLES = {"sift": "SIFT", "mnist": "MNIST", "fashion": "Fashion-MNIST", "minilm": "MiniLM"}
RANK = 50
RECALLS = np.linspace(0.01, 0.99, 99)


class Subset(NamedTuple):
    xb: Array
    xq: Array

    @property
    def d(self) -> int:
        return int(self.xb.shape[1])


def subset(name: str, directory: Path, rows: int, queries: int = 300, unit: bool = False) -> Subset:
    xb, xq = datasets.load(name, directory)
    parts = [xb[:rows].copy(), xq[:queries].copy()]
    for part in parts if unit else ():
        part /= np.maximum(np.linalg.norm(part, axis=1, keepdims=True), 1e-30)
    return Subset(*parts)


def mean_recall(
    make: Callable[[int], Any], data: Subset, truth: Array, R: int, seeds: int
) -> float:
    """Of all the neighbours in truth. `make` turns a seed into an untrained encoder."""
    result = compare({"": make}, *data, truth, R=R, n=truth.shape[1], seeds=seeds)
    return result.mean("").recall[R]


def radius_protocol(data: Subset) -> tuple[float, Array]:
    """γ = 1 / (mean distance to the 50th neighbour), and the rows within that distance."""
    radius = np.sqrt(ground_truth(*data, RANK)[0][:, -1]).mean()
    return 1 / float(radius), radius_truth(*data, RANK)


def precision_curve(encoders: Iterable[Any], data: Subset, truth: Array) -> Array:
    """Precision at each of RECALLS, linear between Hamming radii, averaged over the encoders."""
    curves = []
    for encoder in encoders:
        precision, recall = precision_recall(encoder, *data, truth)
        reached = recall > 0
        curves.append(np.interp(RECALLS, recall[reached], precision[reached]))
    return np.asarray(np.mean(curves, axis=0))


def points(x: Array, y: Array) -> dict[float, float]:
    return dict(zip(x.tolist(), y.tolist(), strict=True))
