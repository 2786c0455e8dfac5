"""The graph benchmark's bookkeeping, on a tiny set. No time is asserted."""

import numpy as np

from benchmarks.speed import graph
from tests.support import clustered, unit

BASE, QUERIES = np.split(unit(clustered(340, 32)).astype(np.float32), [300])


def column(table, number):
    return [line.split("|")[number + 1].strip() for line in table.splitlines()[2:]]


def test_churned_indexes_end_with_the_rows_of_the_fresh_one():
    assert min(map(float, column(graph.churn(BASE, QUERIES), 1))) >= 0.94


def test_growth_is_measured_at_one_recall_and_built_once(tmp_path, monkeypatch):
    first = graph.growth(BASE, QUERIES, tmp_path)
    assert column(first, 0) == ["300", "3,000"]
    assert min(map(float, column(first, 4))) >= graph.RECALL
    monkeypatch.setattr(graph, "built", None)
    assert column(graph.growth(BASE, QUERIES, tmp_path), 4) == column(first, 4)
