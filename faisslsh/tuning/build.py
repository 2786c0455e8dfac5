"""build_index: screens designs on a sample, then settles the winner on the full index."""

import math
from collections.abc import Callable

import numpy as np

from .._util import checks
from .._util.rows import as_rows
from .._util.types import Vectors
from ..index import Index
from ..index.internal import Ids, Internals, Trial, Tuning, as_ids, id_bytes
from .choice import BITS, Chooser
from .design import Design, flat_cost, query_cost
from .heldout import HeldOut, lower_bound
from .screening import MAX_CANDIDATES, Estimate, Screening, best_estimate

_FEW_ROWS = 500  # too few to measure a shortlist on, and few enough to rerank them all
_FLOAT16_SHARE_OF_MISSES = 0.1
_CANDIDATES_TOLERANCE = 1.04
_ASYMMETRIC_CANDIDATES_PER_K = 64  # more than this no longer raises recall
_CRAMPED_BITS = 256
_MAX_TUNED_K = 10_000

Built = tuple[Index, Estimate]


def build_index(
    x: Vectors,
    *,
    metric: str | int = "l2",
    k: int = 10,
    target_recall: float = 0.95,
    max_bytes: float | None = None,
    ids: Ids | None = None,
    seed: int = 0,
) -> Index:
    """A filled index: the fastest design found that reaches `target_recall` as k-recall@k.

    `max_bytes` limits the resident bytes a vector: codes, ids and rerank vectors. The same input
    and seed give the same choice, and `index.tuning` reports it. Warns if the target is not met.
    """
    metric, seed = checks.metric_name(metric), checks.random_seed(seed)
    k = checks.integer("k", k, 1, _MAX_TUNED_K)
    target = checks.real("target_recall", target_recall, 1e-6, 1)
    if max_bytes is not None:
        max_bytes = checks.real("max_bytes", max_bytes, 1, 2**63)
    rows = as_rows(x)
    if rows.n == 0:
        raise ValueError("build_index needs at least one row to measure on, got none")
    ids = None if ids is None else as_ids(ids)
    id_size = id_bytes(rows.n, ids) / rows.n
    room = math.inf if max_bytes is None else max_bytes - id_size
    if room < 1:
        raise ValueError(f"max_bytes = {max_bytes:g} leaves no room beside {id_size:g} for ids")

    rng = np.random.default_rng([seed, 3])
    held_out = HeldOut(rows, metric, k, rng)
    builder = _Builder(held_out, Screening(held_out, seed, rng), target, room)
    index, chosen = builder.build()
    if held_out.rows is not rows:
        index.reset()
        index.add(rows)
    if ids is not None:
        Internals(index).name_rows(ids)
    index.candidates = candidates = max(k, math.ceil(chosen.candidates * rows.n / held_out.rows.n))
    trials = tuple(
        Trial(
            e.spec,
            e.candidates,
            e.nprobe,
            e.recall,
            round(float(e.cost), 3),
            e.design.bytes_per_vector(rows.d) + id_size,
        )
        for e in builder.trials.values()
    )
    queries = min(rows.n, len(held_out.queries))
    tuning = Tuning(k, target, max_bytes, queries, index.spec, candidates, chosen.recall, trials)
    Internals(index).set_tuning(tuning)
    if chosen.recall < target:
        remedy = "raise max_bytes" if max_bytes else "subtract any offset too large for float32"
        checks.warn(
            f"target_recall = {target:g} was not met: {index.spec} reached a {k}-recall@{k} of "
            f"{chosen.recall:.3f}; {remedy}, or lower the target"
        )
    return index


class _Builder:
    def __init__(self, held_out: HeldOut, screening: Screening, target: float, room: float) -> None:
        self.held_out, self.screening, self.target, self.room = held_out, screening, target, room
        self.rows = held_out.rows
        self.trials: dict[Design, Estimate] = {}

    def _fits(self, design: Design) -> bool:
        return design.bytes_per_vector(self.rows.d) <= self.room

    def _lengths(self, rerank: str) -> list[int]:
        """The usual code lengths that fit, and the longest that does."""
        spare = self.room - Design(0, rerank=rerank).bytes_per_vector(self.rows.d)
        longest = 8 * math.floor(min(spare, BITS[-1] // 8))
        return [nbits for nbits in BITS if nbits < longest] + [longest] * (longest > 0)

    def build(self) -> Built:
        """Tries rerank modes, the likely fastest first, until one meets the target with ease."""
        loss = 1 - self.held_out.float16_recall()
        allowed_loss = _FLOAT16_SHARE_OF_MISSES * (1 - self.target)
        # float16 halves the memory that a rerank reads, so it is also the faster one.
        halves = loss <= allowed_loss and self.rows.n > _FEW_ROWS
        modes = ["float16", "float32"] if halves else ["float32"] + ["float16"] * (loss < 0.5)
        best: Built | None = None
        for mode in [*modes, "asymmetric"]:
            if not self._lengths(mode) or (mode == "asymmetric" and best and self.room == math.inf):
                continue
            built = self._codes_only() if mode == "asymmetric" else self._with_vectors(mode)
            best = self._better(best, built)
            # Beside vectors there may be room for only a very short code, and so a slow search.
            cramped = best[1].design.nbits == self._lengths(mode)[-1] < _CRAMPED_BITS
            if best[1].recall >= self.target and not cramped:
                break
        assert best is not None  # one byte of code always fits
        return best

    def _better(self, old: Built | None, new: Built) -> Built:
        return old if old and best_estimate([old[1], new[1]], self.target) is old[1] else new

    def _with_vectors(self, rerank: str) -> Built:
        chooser = Chooser(self.screening, self.target, rerank, self._fits)
        estimate = chooser.choose(self._lengths(rerank))
        self.trials |= chooser.tried
        index, most = self._filled(estimate.design), min(self.rows.n, MAX_CANDIDATES)
        fewest = most if self.rows.n <= _FEW_ROWS else min(most, self.held_out.k + 1)
        nprobe, start = estimate.nprobe, max(fewest, estimate.candidates)
        while nprobe:  # too few lists cannot be made up for by candidates, so settle them first
            index.nprobe = nprobe
            recalls = self.held_out.recalls(index, min(most, start * 3 // 2))
            if lower_bound(recalls) >= self.target or nprobe == estimate.design.lists:
                break
            nprobe = min(estimate.design.lists, nprobe + 1 + nprobe // 5)
            start = min(most, start + 1 + start // 10)
        candidates, recall = self._fewest_candidates(index, start, fewest, most)
        estimate = estimate._replace(candidates=candidates, nprobe=nprobe, recall=recall)
        self.trials[estimate.design] = estimate
        return index, estimate

    def _codes_only(self) -> Built:
        """Without vectors, recall depends on the code's length, so each is measured in full."""
        lengths, k = self._lengths("asymmetric"), self.held_out.k
        families = [Design(lengths[-1], center) for center in (True, False)]
        families += [Design(lengths[-1], gamma=gamma) for gamma in self.screening.gammas()[3:8]]
        family = max(families, key=self.screening.hamming_recall)
        most = min(self.rows.n, _ASYMMETRIC_CANDIDATES_PER_K * k)
        best: Built | None = None
        low, high, at = 0, len(lengths), len(lengths) - 1
        while low < high:
            design = family._replace(nbits=lengths[at], rerank="asymmetric")
            index = self._filled(design)
            candidates, recall = self._fewest_candidates(index, most, k, most)
            chain_bits = self.screening.chain_bits(index.encoder._codes(self.screening.queries))
            scan = flat_cost(design, self.rows.n, candidates, chain_bits)
            cost = query_cost(design, index.encoder, candidates, scan)
            estimate = Estimate(design, index.spec, candidates, None, recall, cost)
            self.trials[design] = estimate
            best = self._better(best, (index, estimate))
            low, high = (low, at) if recall >= self.target else (at + 1, high)
            at = max((low + high) // 2, high - 2)
        assert best is not None
        return best

    def _filled(self, design: Design) -> Index:
        index = Index(self.screening.trained_encoder(design), design.backend, rerank=design.rerank)
        if design.lists:
            index.train(self.rows)
        index.add(self.rows)
        return index

    def _fewest_candidates(
        self, index: Index, start: int, fewest: int, most: int
    ) -> tuple[int, float]:
        means: dict[int, float] = {}

        def enough(candidates: int) -> bool:
            recalls = self.held_out.recalls(index, candidates)
            means[candidates] = float(recalls.mean())
            return lower_bound(recalls) >= self.target

        candidates = _smallest(enough, start, fewest, most)
        if means[candidates] < self.target:  # pay for no candidates that bring nothing
            best = max(means.values())
            candidates = min(count for count, mean in means.items() if mean == best)
        return candidates, means[candidates]


def _smallest(enough: Callable[[int], bool], start: int, low: int, high: int) -> int:
    """About the smallest count in [low, high] that is enough, or else high. Starts near start."""
    failed, passed, count, stride = low - 1, high + 1, start, 1.15
    while passed > max(failed + 1, failed * _CANDIDATES_TOLERANCE) or failed < high < passed:
        if enough(count):
            passed = count
        else:
            failed = count
        if passed > high:
            count = min(high, math.ceil(failed * stride))
        elif failed < low:
            count = max(low, math.floor(passed / stride))
        else:
            count = (failed + passed) // 2
        stride *= stride
    return min(passed, high)
