"""Queries a second at a given 10-recall@10, with every family at its best design and settings."""

import math
import sys
import time
from dataclasses import dataclass
from functools import partial

import faiss
import numpy as np

from .contenders import Contender, K, families
from .timing import best_seconds, threads

TARGET = 0.95
TARGETS = (0.8, 0.9, TARGET, 0.99)
_MAX_CANDIDATES = 4000
_TRIAL_QUERIES = 400
_RUN_OFF = 6


@dataclass
class Point:
    contender: Contender
    candidates: int
    effort: int | None
    build_seconds: float
    recall: float
    qps: float = 0.0

    def call(self, queries):
        return partial(self.contender.search, queries, K, self.candidates, self.effort)


def recall_of(found, truth):
    return float((truth[:, :, None] == found[:, None, :]).any(axis=2).mean())


def _fewest_candidates(contender, effort, queries, truth, ntotal):
    """{target: (candidates, recall)}, for the targets within reach."""
    if not contender.refines:
        recall = recall_of(contender.search(queries, K, K, effort), truth)
        return {target: (K, recall) for target in TARGETS if recall >= target}
    # With exact refinement, recall is the share of true neighbours among the candidates.
    depth = min(ntotal, _MAX_CANDIDATES if effort is None else 1000)
    ranks = np.full(truth.shape, np.inf)
    for i, ranking in enumerate(contender.ranking(queries, depth, effort)):
        which, rank = np.nonzero(truth[i][:, None] == ranking)
        ranks[i, which] = rank + 1
    ranks, reached = np.sort(ranks.ravel()), {}
    for target in TARGETS:
        needed = ranks[math.ceil(target * len(ranks)) - 1]
        if np.isfinite(needed):
            reached[target] = (max(K, int(needed)), float((ranks <= max(K, needed)).mean()))
    return reached


def family_best(contenders, base, queries, truth):
    """The fastest point for each target. Empties the list as it goes, to free the losers.

    Each point gets one short trial; those close to the lead then meet in an interleaved run-off.
    """
    leaders, trial = {}, queries[: contenders[0].timed_queries or _TRIAL_QUERIES]
    while contenders:
        contender = contenders.pop(0)
        print(f"  {contender.name}", file=sys.stderr)
        start = time.perf_counter()
        contender.build(base)
        built = time.perf_counter() - start
        for effort in contender.efforts:
            reached = _fewest_candidates(contender, effort, queries, truth, len(base))
            for target, (candidates, recall) in reached.items():
                point = Point(contender, candidates, effort, built, recall)
                with threads(1):
                    point.qps = len(trial) / best_seconds({0: point.call(trial)}, 1)[0]
                field = sorted([*leaders.get(target, []), point], key=lambda p: -p.qps)[:_RUN_OFF]
                leaders[target] = [p for p in field if p.qps > field[0].qps / 1.6]
    best = {}
    for target, field in leaders.items():
        with threads(1):
            seconds = best_seconds(
                dict(enumerate(p.call(trial) for p in field)), 3 * (len(field) > 1)
            )
        best[target] = field[min(seconds, key=seconds.get)]
    return best


def retrieval(base, queries, only=None):
    """{family: [a record for each target it reached]}, measured on one thread."""
    truth = faiss.knn(queries, base, K)[1]
    points = {}
    for family, contenders in families(*base.shape).items():
        if only is None or family in only:
            best = family_best(contenders, base, queries, truth)
            points |= {(family, target): point for target, point in sorted(best.items())}
    asked = {key: queries[: point.contender.timed_queries] for key, point in points.items()}
    for key, point in points.items():
        if key[1] == TARGET and point.contender.timed_queries is None:
            point.recall = recall_of(point.call(queries)(), truth)
    with threads(1):
        seconds = best_seconds({key: p.call(asked[key]) for key, p in points.items()}, rounds=1)
        headline = {key: p.call(asked[key]) for key, p in points.items() if key[1] == TARGET}
        seconds |= best_seconds(headline, rounds=4)
    records = {}
    for (family, target), point in points.items():
        records.setdefault(family, []).append(
            {
                "target": target,
                "design": point.contender.name,
                "candidates": point.candidates if point.contender.refines else None,
                "effort": point.effort,
                "recall": point.recall,
                "qps": len(asked[family, target]) / seconds[family, target],
                "bytes": point.contender.bytes_per_vector(),
                "build_seconds": point.build_seconds,
            }
        )
    return records
