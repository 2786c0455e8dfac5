"""Kernelized LSH (Kulis and Grauman, 2009), with the Gaussian kernel."""

import numpy as np

from benchmarks.baselines.base import Baseline
from faisslsh._util.types import Array


class KLSH(Baseline):
    """Hyperplanes in the kernel's feature space, each the whitened sum of a few anchor rows.

    The kernel is exp(-gamma² |x - y|² / 2). The sizes are those of the SignRFF paper.
    """

    training_rows = 500
    summed = 50

    def __init__(self, nbits: int, gamma: float, seed: int = 0) -> None:
        super().__init__(nbits, seed)
        self.gamma = gamma

    def _kernel(self, x: Array) -> Array:
        exponents = x @ self.anchors.T
        exponents -= np.einsum("ij,ij->i", x, x)[:, None] / 2
        exponents -= np.einsum("ij,ij->i", self.anchors, self.anchors) / 2
        return np.asarray(np.exp(self.gamma**2 * exponents))

    def learn(self, x: Array, rng: np.random.Generator) -> None:
        self.anchors = x
        kernel = self._kernel(x.astype(float))
        means = kernel.mean(axis=0)
        variances, axes = np.linalg.eigh(kernel - means - means[:, None] + means.mean())
        kept = variances > 1e-6 * variances[-1]
        whitening = (axes[:, kept] / np.sqrt(variances[kept])) @ axes[:, kept].T
        members = np.arange(len(x)) < min(self.summed, len(x) // 2)
        subsets = rng.permuted(np.tile(members, (self.nbits, 1)), axis=1)
        # The weights sum to 0, so subtracting the anchors' means centres a row in feature space.
        self.weights = (whitening @ subsets.T).astype(np.float32)
        self.means = means.astype(np.float32)

    def values(self, x: Array) -> Array:
        return np.asarray((self._kernel(x) - self.means) @ self.weights)
