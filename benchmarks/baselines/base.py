"""What the baselines share."""

from abc import ABC, abstractmethod

import numpy as np

from faisslsh._util.types import Array

_BLOCK_ROWS = 512


class Baseline(ABC):
    """A bit is 1 where its value is at least 0."""

    training_rows = 10_000

    def __init__(self, nbits: int, seed: int = 0) -> None:
        self.nbits, self.seed = nbits, seed

    def train(self, x: Array) -> None:
        rng = np.random.default_rng(self.seed)
        chosen = rng.choice(len(x), min(len(x), self.training_rows), replace=False)
        self.learn(np.asarray(x[chosen], np.float32), rng)

    def encode(self, x: Array) -> Array:
        blocks = np.split(np.asarray(x, np.float32), range(_BLOCK_ROWS, len(x), _BLOCK_ROWS))
        return np.vstack([np.packbits(self.values(block) >= 0, 1, "little") for block in blocks])

    @abstractmethod
    def learn(self, x: Array, rng: np.random.Generator) -> None:
        """x is a shuffled sample of at most `training_rows` rows."""

    @abstractmethod
    def values(self, x: Array) -> Array:
        """(n, nbits), before the sign is taken."""


def principal_axes(centred: Array, count: int) -> Array:
    """(d, count), by falling variance."""
    return np.asarray(np.linalg.eigh(centred.T @ centred)[1][:, ::-1][:, :count].copy())


def random_rotation(size: int, rng: np.random.Generator) -> Array:
    q, r = np.linalg.qr(rng.standard_normal((size, size)))
    return np.asarray(q * np.sign(np.diag(r)), np.float32)
