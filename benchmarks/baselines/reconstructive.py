"""Binary reconstructive embedding (Kulis and Darrell, 2009), with the linear kernel."""

import numpy as np

from benchmarks.baselines.base import Baseline
from faisslsh._util.types import Array

_ANCHORS_PER_BIT = 50
_NEAR, _FAR = 0.05, 0.98  # quantiles of distance between which pairs are not trained on


class BRE(Baseline):
    """Fits the share of differing bits to distance, by exact descent on one weight at a time.

    Rows are centred and scaled to unit length. The nearest pairs aim at 0 and the farthest at
    their squared distance over 4. `losses` holds the mean squared error after each sweep.
    """

    training_rows = 1000

    def __init__(self, nbits: int, seed: int = 0, sweeps: int = 50) -> None:
        super().__init__(nbits, seed)
        self.sweeps = sweeps

    def learn(self, x: Array, rng: np.random.Generator) -> None:
        self.mean = x.mean(axis=0)
        unit = (x - self.mean).astype(float)
        unit /= np.maximum(np.linalg.norm(unit, axis=1, keepdims=True), 1e-30)
        kernel = unit @ unit.T
        first, second, targets = self.training_pairs(kernel)
        size = min(_ANCHORS_PER_BIT, len(x))
        anchors = np.array([rng.choice(len(x), size, replace=False) for _ in range(self.nbits)])
        weights = np.zeros((self.nbits, len(x)))
        np.put_along_axis(weights, anchors, rng.standard_normal(anchors.shape), axis=1)
        values = weights @ kernel

        def differing(bit: int) -> Array:
            signs = values[bit] >= 0
            return np.asarray(signs[first] != signs[second])

        errors = sum(differing(bit) / self.nbits for bit in range(self.nbits)) - targets
        self.losses = [float(np.mean(errors**2))]
        for sweep in range(self.sweeps):
            for bit, anchor in enumerate(anchors[:, sweep % size]):
                before = differing(bit)
                # What each pair's squared error gains, times nbits, if this bit toggles for it.
                gains = (2.0 - 4.0 * before) * errors + 1 / self.nbits
                step = best_step(values[bit], kernel[anchor], first, second, gains)
                weights[bit, anchor] += step
                values[bit] += step * kernel[anchor]
                errors += (differing(bit).view(np.int8) - before.view(np.int8)) / self.nbits
            self.losses.append(float(np.mean(errors**2)))
        self.planes = (weights @ unit).T.astype(np.float32)

    @staticmethod
    def training_pairs(kernel: Array) -> tuple[Array, Array, Array]:
        first, second = np.triu_indices(len(kernel), 1)
        distances = (1 - kernel[first, second]) / 2
        near, far = np.quantile(distances, [_NEAR, _FAR])
        used = (distances <= near) | (distances >= far)
        return first[used], second[used], np.where(distances <= near, 0, distances)[used]

    def values(self, x: Array) -> Array:
        return np.asarray((x - self.mean) @ self.planes)


def best_step(values: Array, slopes: Array, first: Array, second: Array, gains: Array) -> float:
    """The s for which the signs of values + s · slopes toggle the pairs of least total gain.

    A pair toggles while s is between its rows' crossings of zero; the reverse if 0 is too.
    """
    crossings = -values / np.where(slopes == 0, 1e-30, slopes)
    ordered = np.sort(crossings)
    # Signed so that the gain enters at the pair's first crossing and leaves at its second.
    ahead, behind = crossings[first], crossings[second]
    signed = gains * np.sign(behind - ahead) * np.where((ahead < 0) == (behind < 0), 1, -1)
    changes = np.bincount(first, signed, len(values)) - np.bincount(second, signed, len(values))
    totals = np.concatenate([[0], np.cumsum(changes[np.argsort(crossings)])])
    edges = np.concatenate([[ordered[0] - 1], ordered, [ordered[-1] + 1]])
    best, present = np.argmin(totals), np.searchsorted(ordered, 0)
    return float(edges[best : best + 2].mean()) if totals[best] < totals[present] else 0.0
