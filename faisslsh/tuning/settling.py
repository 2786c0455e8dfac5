"""Finds the least effort at which one filled index reaches the target."""

import math
from collections.abc import Callable
from functools import cache
from typing import NamedTuple

from ..index import Index
from ..index.internal import (
    FEW_ROWS,
    MOST_CARE,
    STEPS_PER_CARE,
    Internals,
    Settings,
    Tuned,
    Work,
    care_for,
)
from .design import Design
from .heldout import HeldOut

_TOLERANCE = 1.03
_MOST_EFFORT = 2**16
_ASYMMETRIC_CANDIDATES_PER_K = 64  # more than this no longer raises recall
_NEGLIGIBLE_RECALL = 0.001
# Where a rule decides the effort, efSearch and candidates read as this multiple of its average
# work. A program that doubles them must also cover queries that the rule would have given more.
_FIXED_PER_AVERAGE = 3
_SCANNED_PER_EFFORT = 40  # a graph scans its codes if it has no more than so many for each
_AMPLE_PER_K = 10


class Estimate(NamedTuple):
    design: Design
    tuned: Tuned
    recall: float
    met: bool
    work: Work
    cost: float


def smallest(enough: Callable[[int], bool], start: int, low: int, high: int) -> int:
    """About the smallest count in [low, high] that is enough, or else high. Starts near start."""
    failed, passed, count, stride = low - 1, high + 1, min(max(start, low), high), 1.15
    while passed > max(failed + 1, failed * _TOLERANCE) or failed < high < passed:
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
        stride = min(2, stride * stride)
    return min(passed, high)


def for_few_rows(design: Design, k: int) -> Tuned:
    """Fixed numbers that read every row. They cost nothing now, and more rows will need them."""
    ample = max(FEW_ROWS, _AMPLE_PER_K * k)
    return Tuned(k, ample, ample if design.links else None, ample if design.settles else None)


def _with_fixed_numbers(tuned: Tuned, design: Design, work: Work) -> Tuned:
    steps = max(work.expanded + work.scanned / _SCANNED_PER_EFFORT * bool(design.links), tuned.k)
    fixed = min(_MOST_EFFORT, math.ceil(_FIXED_PER_AVERAGE * max(steps, work.reranked)))
    return tuned._replace(candidates=fixed, efSearch=fixed if design.links else None)


def settle(held_out: HeldOut, design: Design, index: Index, target: float) -> Estimate:
    """The level that is searched is a rule's care, a graph's efSearch, or else the candidates.

    Stand-ins may only make a rule more careful than its floor, since real queries can be harder.
    """
    k, (n, d) = held_out.k, (held_out.rows.n, held_out.rows.d)

    @cache
    def at(level: int) -> Estimate:
        if design.settles:
            tuned = Tuned(k, None, extra_care=(level - floor) / STEPS_PER_CARE, rows=n)
        else:
            tuned = Tuned(k, level, level if design.links else None)
        settings = Settings(tuned=tuned, target_recall=target if design.settles else None)
        found, work = Internals(index).probe(held_out.queries, k, settings, held_out.hidden)
        if design.settles:
            tuned = _with_fixed_numbers(tuned, design, work)
        recalls = held_out.recalls(found)
        # A few queries can all come out well by chance, so their own spread is not trusted.
        variance = max(float(recalls.var()), target * (1 - target) / k)
        # Hiding rows from the index errs on the safe side already.
        margin = math.sqrt(variance / len(recalls)) * (2 if held_out.are_real else 1)
        recall = float(recalls.mean())
        met = recall >= min(1, target + margin)
        return Estimate(design, tuned, recall, met, work, design.cost(n, d, work))

    if design.settles:
        start = floor = max(1, round(STEPS_PER_CARE * care_for(target)))
        high = math.ceil(STEPS_PER_CARE * MOST_CARE) + 1
        low = 1 if held_out.are_real else floor
    else:
        start, low, high = 3 * k, k, max(k, min(n, _MOST_EFFORT))
        if design.rerank == "asymmetric":
            high = min(high, _ASYMMETRIC_CANDIDATES_PER_K * k)
        elif design.rerank is None and not design.links:
            high = k
    if n <= FEW_ROWS and design.keeps_vectors:
        return at(floor if design.settles else high)
    best = at(smallest(lambda level: at(level).met, start, low, high))
    if best.met:
        return best
    enough = best.recall - _NEGLIGIBLE_RECALL * (best.recall < target)  # go no further than helps
    return at(smallest(lambda level: at(level).recall >= enough, start, low, high))
