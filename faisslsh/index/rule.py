"""The stopping rule: how far a search goes for a target recall. docs/recall.md explains it."""

import math
from functools import lru_cache
from typing import NamedTuple

_SCANNING_CARE = 8.0  # a target that takes this much scans every code, as no walk is that sure
MOST_CARE = 12.0  # so does any search with this much. It then misses about one row in a million
STEPS_PER_CARE = 16
# The margins are fitted to sets of about so many rows. From there to a million, SIFT and text
# embeddings kept their recall with 0.5 to 0.6 more care for each factor of e.
_USUAL_ROWS, _CARE_PER_LOG_ROWS = 2**15, 0.6
_LEAST_K, _MOST_K = 4, 100  # the range over which the margins follow k


class Rule(NamedTuple):
    """As fl_rule in cython_ext/query.h, which says what each field does."""

    error: float
    share: float
    walked_deviations: float
    reranked_deviations: float
    patience: float
    least_k: int
    least_steps: int
    scans: bool


def care_for(target_recall: float) -> float:
    """One more unit of care leaves 1 / e of the misses."""
    return MOST_CARE if target_recall >= 1 else min(MOST_CARE, -math.log1p(-target_recall))


def care_for_growth(tuned_rows: int, rows: int) -> float:
    """A walk misses more in a larger graph. In steps, so that few changes alter the rule."""
    growth = max(1, rows / max(tuned_rows, _USUAL_ROWS))
    return math.floor(STEPS_PER_CARE * _CARE_PER_LOG_ROWS * math.log(growth)) / STEPS_PER_CARE


@lru_cache(maxsize=1024)
def rule_for(target_recall: float, extra_care: float, k: int, error: float) -> Rule:
    """`error` is the encoder's. The numbers are fitted to text embeddings, SIFT and pixels."""
    floor = care_for(target_recall)
    care = min(max(floor + extra_care, 0), MOST_CARE)
    # The rerank's error is known on any data, so the first of any extra care goes to the walk.
    reranked = min(care, floor + (care - floor) ** 2 / _SCANNING_CARE)
    # Of many results only the last few are in doubt, so a larger k needs less margin.
    fewer = 10 / min(max(k, _LEAST_K), _MOST_K)
    walked = fewer ** (0.3 if fewer > 1 else 0.45)
    # Margins alone cannot lead a walk out of a tight cluster, past which the distances jump. At a
    # target of 0.95, extra care of 1, 2 and 4 gives at least 22, 69 and 379 steps.
    least_steps = 2.1 * (math.exp(0.75 * care) - math.exp(0.75 * floor))
    return Rule(
        error,
        share=max(0, 0.04 * (care - 0.8)) * walked,
        walked_deviations=0.18 * care * walked,
        reranked_deviations=(0.1 + 0.47 * reranked) * min(1, fewer**0.1),
        patience=1 + care,
        least_k=_LEAST_K,
        least_steps=max(0, round(least_steps)),
        scans=floor >= _SCANNING_CARE or care >= MOST_CARE,
    )
