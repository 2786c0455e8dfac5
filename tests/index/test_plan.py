"""The pure function that decides a call's effort."""

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from faisslsh.index.backends import Graph
from faisslsh.index.filters import RowFilter
from faisslsh.index.plan import Parts, Settings, Tuned, make_plan

ROWS = 100_000
PARTS = Parts(ROWS, True, True, Graph.default_effort, Graph.default_candidates, 0.04)
COUNTS = st.integers(1, 40) | st.integers(1, 3000)
TUNED = st.none() | st.builds(Tuned, st.integers(1, 30), st.none() | COUNTS, st.none() | COUNTS)
FILTERS = st.sampled_from(
    [None, *(RowFilter.from_mask(np.arange(ROWS) < n, True) for n in (50, 5000, 60_000))]
)


def work(k, settings, row_filter):
    plan = make_plan(k, settings, PARTS, row_filter)
    return np.array([plan.candidates, plan.effort])


@given(COUNTS, TUNED, FILTERS, st.none() | COUNTS, COUNTS, st.integers(1, 3) | COUNTS)
def test_a_higher_setting_never_plans_less(k, tuned, row_filter, other, value, rise):
    for settings in (lambda v: Settings(v, other, tuned), lambda v: Settings(other, v, tuned)):
        lower, higher = (work(k, settings(v), row_filter) for v in (value, value + rise))
        assert (lower <= higher).all()


@given(COUNTS, st.integers(1, 30), COUNTS, COUNTS, FILTERS)
def test_the_tuned_numbers_plan_the_same_whether_set_or_not(k, tuned_k, count, effort, row_filter):
    tuned = Tuned(tuned_k, count, effort)
    unset = work(k, Settings(tuned=tuned), row_filter)
    assert (work(k, Settings(count, effort, tuned), row_filter) == unset).all()


def test_an_effort_just_under_the_tuned_one_keeps_the_candidates_of_a_large_k():
    tuned = Tuned(10, 110, 110)
    assert [work(100, Settings(None, e, tuned), None)[0] for e in (55, 110)] == [550, 1100]


def rule(rows, tuned=None, target=0.95, walks=True):
    parts = PARTS._replace(rows=rows, walks=walks)
    return make_plan(10, Settings(tuned=tuned, target_recall=target), parts, None).rule


def test_only_a_graph_that_has_outgrown_its_tuning_takes_more_care():
    tuned = Tuned(10, None, extra_care=1, rows=10**6)
    assert rule(1000, tuned) == rule(10**6, tuned) == rule(10**8, tuned, walks=False)
    assert rule(10**6, tuned).share < rule(2 * 10**6, tuned).share < rule(10**7, tuned).share
    assert rule(1000) == rule(30_000) and rule(30_000).share < rule(10**5).share


def test_care_for_a_large_or_hard_graph_makes_walks_longer_and_does_not_end_them():
    hard = Tuned(10, None, extra_care=4, rows=10**6)
    rules = [rule(10**6, hard, target) for target in (0.95, 0.99, 0.999)] + [rule(10**8, hard)]
    assert not any(each.scans for each in rules)
    assert rule(1000).least_steps == 0 < rules[0].least_steps < rules[1].least_steps
    assert rule(10**6, hard, 1).scans and rule(1000, target=0.9997).scans
