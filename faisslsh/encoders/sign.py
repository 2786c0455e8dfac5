"""Encoders whose bit is the side of a random hyperplane. They preserve angles."""

import math

import numpy as np

from .. import _checks
from .._rows import Rows, to_float32
from .._types import Array, Arrays
from . import training
from .base import Encoder, per_bit
from .projections import Bilinear, Dense, Projection, bilinear_options, named_projection
from .stage import Stage


class SignEncoder(Encoder):
    """Bit = w·(x - mean) >= 0. Two vectors at angle θ differ in a share θ/π of their bits."""

    _quantizer_arrays = ("scale", "bias")

    def _sample_quantizer(self, rng: np.random.Generator, lengths: Array) -> Arrays:
        return {"scale": per_bit(1 / lengths), "bias": per_bit(np.zeros(self.nbits))}

    def _learns(self) -> bool:
        return bool(self._options["center"] or self._reduction)

    def _learn(self, rows: Rows, prepare: training.Prepare, rng: np.random.Generator) -> Arrays:
        if self._reduction:  # PCA has centred the rows already
            return {}
        # As a bias, centring leaves sparse rows sparse.
        mean = Rows(to_float32(training.mean_row(rows, prepare)[None]), self.d)
        return {"bias": per_bit(-Stage(self._projection, self._arrays).values(mean)[0])}

    def _estimate(self, differing_share: Array) -> Array:
        return math.pi * differing_share


class SRP(SignEncoder):
    """Sign random projections (Charikar, 2002): independent Gaussian hyperplanes."""

    _name = "SRP"

    def __init__(
        self,
        d: int,
        nbits: int,
        *,
        center: bool = False,
        pca: int | None = None,
        metric: str | int = "l2",
        seed: int = 0,
    ) -> None:
        options = {"center": _checks.flag("center", center), "pca": pca}
        super().__init__(d, nbits, metric, seed, options)

    def _choose_projection(self, d: int) -> Projection:
        return Dense(d, self.nbits)


class BOLSH(SignEncoder):
    """Batch-orthogonal LSH (Ji et al., 2014): SRP's angle estimate, with less variance.

    `projection` is "orthogonal" (QR in batches of `batch_size`, by default min(d, nbits)),
    "frame" (one tight frame) or "hadamard" (a structured rotation in O(d log d)).
    """

    _name = "BOLSH"

    def __init__(
        self,
        d: int,
        nbits: int,
        *,
        projection: str = "orthogonal",
        batch_size: int | None = None,
        center: bool = False,
        pca: int | None = None,
        metric: str | int = "l2",
        seed: int = 0,
    ) -> None:
        projection = _checks.choice("projection", projection, ("orthogonal", "frame", "hadamard"))
        if batch_size is not None and projection != "orthogonal":
            raise ValueError(f"batch_size needs projection='orthogonal', got {projection!r}")
        options = {
            "projection": projection,
            "batch_size": batch_size,
            "center": _checks.flag("center", center),
            "pca": pca,
        }
        super().__init__(d, nbits, metric, seed, options)

    def _choose_projection(self, d: int) -> Projection:
        options = self._options
        if options["batch_size"] is not None:  # no more than d vectors can be orthogonal
            options["batch_size"] = _checks.integer("batch_size", options["batch_size"], 1, d)
        return named_projection(options["projection"], d, self.nbits, options["batch_size"])


class BilinearSRP(SignEncoder):
    """Signs of w'Xv for a matrix X (Gong et al., 2013).

    Each side has ceil(m * sqrt(nbits)) Gaussian factors; a larger m makes bits less correlated.
    """

    _name = "BilinearSRP"

    def __init__(
        self,
        shape: tuple[int, int],
        nbits: int,
        *,
        m: float = 1,
        center: bool = False,
        metric: str | int = "l2",
        seed: int = 0,
    ) -> None:
        options = bilinear_options(shape, m) | {"center": _checks.flag("center", center)}
        super().__init__(math.prod(options["shape"]), nbits, metric, seed, options)

    def _choose_projection(self, d: int) -> Projection:
        return Bilinear(self._options["shape"], self.nbits, self._options["m"])
