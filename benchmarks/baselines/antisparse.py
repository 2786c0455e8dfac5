"""Anti-sparse coding (Jégou, Furon and Fuchs, 2012)."""

import numpy as np

from benchmarks.baselines.base import Baseline, random_rotation
from faisslsh._util.types import Array

_STEP = 8  # changes the speed of convergence, not the optimum


class AntiSparse(Baseline):
    """Signs of the z that minimises |frame · z - x|² / 2 + h |x| max|z|, for a random tight frame.

    The paper follows the solution's path for one vector at a time. A fixed number of
    Douglas-Rachford steps approaches the same optimum for a whole block at once.
    """

    def __init__(self, nbits: int, seed: int = 0, h: float = 1, steps: int = 40) -> None:
        super().__init__(nbits, seed)
        self.h, self.steps = h, steps

    def learn(self, x: Array, rng: np.random.Generator) -> None:
        if self.nbits < x.shape[1]:
            raise ValueError(f"anti-sparse codes need at least {x.shape[1]} bits, got {self.nbits}")
        self.frame = random_rotation(self.nbits, rng)[: x.shape[1]]

    def values(self, x: Array) -> Array:
        excess = _STEP * np.linalg.norm(x, axis=1, keepdims=True)
        pull = _STEP / (_STEP + self.h)
        state = clipped = x @ self.frame
        for _ in range(self.steps):
            clipped = _clip_off(state, excess)
            reflected = 2 * clipped - state
            solution = reflected + pull * (x - reflected @ self.frame.T) @ self.frame
            state = state + solution - clipped
        return np.asarray(clipped)


def _clip_off(z: Array, excess: Array) -> Array:
    """Clips each row at the level that cuts off `excess` in all: the maximum norm's prox."""
    sums = np.cumsum(np.sort(np.abs(z), axis=1)[:, ::-1], axis=1)
    levels = (sums - excess) / np.arange(1, z.shape[1] + 1, dtype=z.dtype)
    level = np.maximum(levels.max(axis=1, keepdims=True), 0)
    return np.asarray(np.minimum(np.maximum(z, -level), level))
