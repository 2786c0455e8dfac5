"""Walks the space of designs downhill in modelled cost."""

import math
from collections.abc import Callable, Sequence

from .design import Design
from .screening import Estimate, Screening, best_estimate

BITS = (8, 16, 32, 48, 64, 96, 128, 192, 256, 384, 512, 768, 1024, 1536, 2048, 3072, 4096)
_FIRST_BITS = 256
_FEWEST_BITS = 64  # shorter codes save little, and suit only queries just like the rows
_IVF_MIN_ROWS = 30_000
_IVF_BITS = (128, 256, 512, 1024)  # faiss's scan is fastest at these lengths
_IVF_ADVANTAGE = 0.9  # Flat is simpler and more robust, so IVF must be clearly cheaper
_DENSE_MAX_D = 512


class Chooser:
    """Tries designs with one rerank mode, remembering each estimate."""

    def __init__(
        self, screening: Screening, target: float, rerank: str, fits: Callable[[Design], bool]
    ) -> None:
        self.screening, self.target, self.rerank, self.fits = screening, target, rerank, fits
        self.tried: dict[Design, Estimate] = {}
        self.gammas = screening.gammas()

    def _best(self, designs: Sequence[Design]) -> Design:
        for design in designs:
            if design not in self.tried:
                estimate = self.screening.ivf if design.lists else self.screening.flat
                self.tried[design] = estimate(design, self.target)
        return best_estimate([self.tried[design] for design in designs], self.target).design

    def _descend(self, start: Design, field: str, values: Sequence[float]) -> Design:
        """Steps through a field's values, first up and then down, while that is better."""
        line = [start._replace(**{field: value}) for value in values]  # type: ignore[arg-type]
        line = [design for design in line if self.fits(design)]
        at = line.index(start)
        for step in (1, -1):
            while 0 <= at + step < len(line):
                here, there = line[at], line[at + step]
                # While the target is out of reach, recall alone gives no slope to trust.
                if self._best([here, there]) == here and (
                    step < 0 or field != "nbits" or self.tried[here].recall >= self.target
                ):
                    break
                at += step
        return self._best([design for design in line if design == start or design in self.tried])

    def _encoders_at(self, nbits: int) -> list[Design]:
        """The best sign encoder and the best kernel encoder at one length."""
        sign = Design(nbits, rerank=self.rerank)
        kernel = sign._replace(gamma=self.gammas[len(self.gammas) // 2])
        return [
            self._best([sign._replace(center=False), sign]),
            self._descend(kernel, "gamma", self.gammas),
        ]

    def choose(self, lengths: Sequence[int]) -> Estimate:
        lengths = [nbits for nbits in lengths if nbits >= min(_FEWEST_BITS, lengths[-1])]
        first = min(lengths, key=lambda nbits: abs(math.log(nbits / _FIRST_BITS)))
        best = self._best([self._descend(d, "nbits", lengths) for d in self._encoders_at(first)])
        if best.gamma is not None:
            best = self._descend(self._descend(best, "gamma", self.gammas), "nbits", lengths)
        ivf = self._best_ivf(best)
        if ivf and ivf.recall >= self.target and ivf.cost < _IVF_ADVANTAGE * self.tried[best].cost:
            best = ivf.design
        if self.screening.sample.d <= _DENSE_MAX_D:
            best = self._best([best, best._replace(projection="frame")])
        return self.tried[best]

    def _best_ivf(self, flat: Design) -> Estimate | None:
        n = self.screening.n
        counts = [2**power for power in range(6, 17) if self.screening.can_train(2**power)]
        if n < _IVF_MIN_ROWS or not counts:
            return None
        lists = min(counts, key=lambda count: abs(math.log(count / (1.5 * math.sqrt(n)))))
        starts = [flat._replace(nbits=nbits, lists=lists) for nbits in _IVF_BITS]
        starts = [design for design in starts if self.fits(design)]
        if not starts:
            return None
        start = min(starts, key=lambda design: abs(math.log(design.nbits / (1.5 * flat.nbits))))
        # Centred codes fill the lists more evenly, whichever encoder is best for a full scan.
        start = self._best([start, start._replace(gamma=None, center=True)])
        return self.tried[self._descend(self._descend(start, "nbits", _IVF_BITS), "lists", counts)]
