"""One call's decisions: how many results, how many candidates, how much effort."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

from .._kernels import Condition
from .._util.checks import MAX_K, integer
from .filters import AnyFilter, RowFilter, as_bitmap
from .rule import MOST_CARE, Rule, care_for_growth, rule_for

# Under this share of allowed rows, or this many, scanning them beats fetching extra results.
NARROW_SHARE = 1 / 16
NARROW_ROWS = 4096
_CANDIDATES_UNDER_FILTER = 256
FEW_ROWS = 500  # a tuned index searches so few exactly, which costs next to nothing
_KEPT_PLANS = 64
_FEW_CANDIDATES = 256  # so few cost nothing, however few rows there are
# Under a rule, a scan that fetches too few rows is repeated. These are enough for most queries.
_FIRST_CANDIDATES, _FIRST_CANDIDATES_PER_K = 96, 16


class Tuned(NamedTuple):
    """`build_index` found that k results need these settings. It outlasts the rows."""

    k: int
    candidates: int | None
    efSearch: int | None = None
    hamming_candidates: int | None = None  # what the same codes need without their lengths
    extra_care: float = 0.0  # beyond what the stopping rule takes for the target
    next_review: int | None = None  # the rows at which a young index is reviewed; see growth.py
    may_round: bool = False  # whether a review may turn its float32 vectors into float16
    rows: int = 0  # for which `extra_care` was found


class Settings(NamedTuple):
    """What the user has set, for a call or on the index, and what the tuner found."""

    candidates: int | None = None
    effort: int | None = None  # efSearch, nprobe or nflip
    tuned: Tuned | None = None
    target_recall: float | None = None  # it holds while neither of the first two is set

    @property
    def target(self) -> float | None:
        return self.target_recall if self.candidates is self.effort is None else None


class Parts(NamedTuple):
    """What a plan needs to know of an index's parts."""

    rows: int
    reranks: bool
    lengths: bool
    default_effort: int
    default_candidates: Callable[[int, int], int]  # for k and an effort
    error: float  # of the estimate; 0 where no stopping rule can apply
    walks: bool = False  # along links, so that it does not see every code


class Plan(NamedTuple):
    """cython_ext/search.pxi reads the fields by their order."""

    width: int  # columns of the result
    k: int  # results to find; the columns past them are padding
    candidates: int  # rows to find; at least k
    effort: int  # the value of the backend's setting
    row_filter: Any  # None, a RowFilter, or a Condition for a finder that takes those
    reranked: bool  # if set, the order and distances of the candidates are not read
    rule: Rule | None = None  # if set, the candidates are only a first guess, and the effort is 0


def _extra_care(tuned: Tuned | None, parts: Parts) -> float:
    if tuned and parts.rows <= FEW_ROWS:
        return MOST_CARE
    care, rows = (tuned.extra_care, tuned.rows) if tuned else (0.0, 0)
    return care + care_for_growth(rows, parts.rows) if parts.walks else care


def make_plan(k: int, settings: Settings, parts: Parts, row_filter: AnyFilter | None) -> Plan:
    """A higher setting never plans less work than a lower one, whatever k and the filter are."""
    if (target := settings.target) is None:
        (candidates, effort), rule = numbers_for(k, settings, parts, row_filter), None
    else:
        candidates, effort = _FIRST_CANDIDATES + _FIRST_CANDIDATES_PER_K * k, 0
        rule = rule_for(target, _extra_care(settings.tuned, parts), k, parts.error)
    candidates = max(k, candidates) if parts.reranks else k
    if candidates > _FEW_CANDIDATES:  # past the rows there are, results would only be padding
        available = parts.rows if row_filter is None else row_filter.most
        candidates = min(candidates, max(_FEW_CANDIDATES, available))
    return Plan(k, min(k, candidates), candidates, effort, row_filter, parts.reranks, rule)


class Planner:
    """The plans of calls with the same settings, whose k and filters differ."""

    def __init__(
        self, settings: Settings, parts: Parts, alive: RowFilter | None, takes_conditions: bool
    ) -> None:
        self.takes_conditions = takes_conditions
        self._settings, self._parts, self._alive = settings, parts, alive
        # A walk by a rule finds out for itself what a filter takes.
        self.suits_any_filter = takes_conditions and settings.target is not None
        self.kept: dict[int, Plan] = {}

    def plain(self, k: int) -> Plan:
        """For a call without a filter. It checks k."""
        if type(k) is not int or (plan := self.kept.get(k)) is None:
            k = integer("k", k, 1, MAX_K)
            plan = make_plan(k, self._settings, self._parts, self._alive)
            if len(self.kept) < _KEPT_PLANS:
                self.kept[k] = plan
        return plan

    def plan_for(self, k: int, allowed: Condition | None) -> Plan:
        if allowed is not None:
            if not self.takes_conditions:
                return make_plan(k, self._settings, self._parts, as_bitmap(allowed))
            if not self.suits_any_filter:
                return make_plan(k, self._settings, self._parts, allowed)
        plan = self.plain(k)
        return plan if allowed is None else Plan._make((*plan[:4], allowed, *plan[5:]))


def numbers_for(
    k: int, settings: Settings, parts: Parts, row_filter: AnyFilter | None = None
) -> tuple[int, int]:
    """The candidates and the effort.

    Tuned numbers follow a larger k in proportion. A user's number stands as it is, but one that
    is at least the tuned number never gets less than that would.
    """
    candidates, effort, tuned, _ = settings
    growth = followed = max(1, k / tuned.k) if tuned else 1
    if tuned and tuned.efSearch:
        least = min(MAX_K, math.ceil(tuned.efSearch * growth))
        if effort is None or tuned.efSearch <= effort <= least:
            effort = least
        else:  # candidates follow efSearch, which alone would gain little
            followed = effort / tuned.efSearch * (growth if effort < tuned.efSearch else 1)
    elif effort is None:
        effort = parts.default_effort

    if not tuned or not tuned.candidates:
        if candidates is None:
            candidates = _under_filter(parts.default_candidates(k, effort), parts, row_filter)
    elif candidates is None:
        candidates = _under_filter(math.ceil(tuned.candidates * followed), parts, row_filter)
    elif candidates >= tuned.candidates:
        least = _under_filter(math.ceil(tuned.candidates * growth), parts, row_filter)
        candidates = max(candidates, least)
    return candidates, effort


def _under_filter(candidates: int, parts: Parts, row_filter: AnyFilter | None) -> int:
    """The candidates, raised the more, the fewer rows a user allows.

    Those may all lie far from the query, where codes rank less well. Designs without lengths keep
    the count, so that their saved results can be reproduced.
    """
    if row_filter is None or not row_filter.requested or not parts.lengths:
        return candidates
    narrow, most = max(NARROW_ROWS, NARROW_SHARE * row_filter.size), _CANDIDATES_UNDER_FILTER
    if row_filter.allowed > narrow:
        width = math.log(row_filter.allowed / narrow, row_filter.size / narrow)  # up to 1
        most = round(most * (candidates / most) ** width)
    return max(candidates, most)
