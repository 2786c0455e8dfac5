"""PCA to nbits dimensions, then a rotation (Gong and Lazebnik, 2011)."""

import faiss
import numpy as np

from benchmarks.baselines.base import Baseline, principal_axes, random_rotation
from faisslsh._util.types import Array


def _check_size(nbits: int, x: Array) -> None:
    if nbits > min(x.shape):
        raise ValueError(f"PCA to {nbits} bits needs as many rows and columns, got {x.shape}")


class RotatedPCA(Baseline):
    """A random rotation, which spreads the variance evenly over the bits."""

    def learn(self, x: Array, rng: np.random.Generator) -> None:
        _check_size(self.nbits, x)
        self.mean = x.mean(axis=0)
        self.axes = principal_axes(x - self.mean, self.nbits) @ random_rotation(self.nbits, rng)

    def values(self, x: Array) -> Array:
        return np.asarray((x - self.mean) @ self.axes)


class ITQ(Baseline):
    """faiss's iterative quantization: the rotation that brings rows nearest to cube corners."""

    training_rows = 5000

    def learn(self, x: Array, rng: np.random.Generator) -> None:
        _check_size(self.nbits, x)
        self.transform = faiss.ITQTransform(x.shape[1], self.nbits, True)
        self.transform.itq.seed = self.seed
        self.transform.train(x)

    def values(self, x: Array) -> Array:
        return np.asarray(self.transform.apply(x))


class ProcrustesITQ(RotatedPCA):
    """Iterative quantization as published. faiss 1.16.1's stops short of this one's optimum."""

    training_rows = 5000

    def learn(self, x: Array, rng: np.random.Generator) -> None:
        super().learn(x, rng)
        scores = self.values(x)
        for _ in range(50):
            left, _, right = np.linalg.svd(scores.T @ np.sign(scores))
            rotation = left @ right
            scores, self.axes = scores @ rotation, self.axes @ rotation
