"""Spectral hashing (Weiss, Torralba and Fergus, 2008)."""

import numpy as np

from benchmarks.baselines.base import Baseline, principal_axes
from faisslsh._util.types import Array


class SpectralHashing(Baseline):
    """Signs of the nbits slowest standing waves along the sides of the data's PCA box."""

    def learn(self, x: Array, rng: np.random.Generator) -> None:
        self.axes = principal_axes(x - x.mean(axis=0), self.nbits)
        scores = x @ self.axes
        self.low, sides = scores.min(axis=0), np.ptp(scores, axis=0)
        modes = np.arange(1, self.nbits + 1, dtype=np.float32)
        frequencies = np.pi * modes / np.maximum(sides, 1e-6 * sides.max())[:, None]
        slowest = np.argsort(frequencies, axis=None, kind="stable")[: self.nbits]
        self.axis_of_bit, self.frequencies = slowest // self.nbits, frequencies.ravel()[slowest]

    def values(self, x: Array) -> Array:
        return np.asarray(
            np.cos((x @ self.axes - self.low)[:, self.axis_of_bit] * self.frequencies)
        )
