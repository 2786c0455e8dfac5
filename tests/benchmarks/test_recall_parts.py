"""The benchmarks of the recall target, on tiny sets. No time is asserted."""

import numpy as np
import pytest

from benchmarks.speed import cases, costs, promise, report, shared, tuning, upserts
from tests.support import clustered, gaussian, unit

BASE, QUERIES = np.split(unit(clustered(760, 64)).astype(np.float32), [700])


def column(table, number):
    lines = [line for line in table.splitlines()[2:] if line.startswith("|")]
    return [line.split("|")[number + 1].strip() for line in lines]


def test_parts_share_an_index_for_the_same_rows():
    index = shared.built(BASE, "l2")[0]
    assert (
        shared.built(BASE.copy(), "l2")[0] is index is not shared.built(BASE[::-1].copy(), "l2")[0]
    )


def test_every_case_of_a_set_is_measured_and_missing_sets_are_named(tmp_path, capsys):
    np.save(tmp_path / "minilm-base.npy", BASE[:100])
    np.save(tmp_path / "minilm-query.npy", QUERIES)
    results = promise.promise(cases.cases(tmp_path), tmp_path, ["no peer"])
    assert "skipping mpnet" in capsys.readouterr().err
    assert len(results) == 9 and "MiniLM: neighbourhood removed" in results
    assert min(min(each["recall"], each["ip"]) for each in results.values()) > 0.9
    assert column(report.tables({"promise": results})["promise"], 0) == list(results)
    with pytest.raises(FileNotFoundError, match="sift-base"):
        list(cases.cases(tmp_path, ["sift"]))


def test_the_peer_is_tuned_on_rows_that_it_does_not_hold(tmp_path):
    pytest.importorskip("rabitqlib")
    case = cases.Case("Set", BASE, {cases.LIKE: QUERIES, "Far": -QUERIES})
    results = promise.promise([case], tmp_path)
    assert results["Set: like the rows"]["peer"] > 0.9
    assert column(promise.tables(results)["promise-short"], 0) == ["Set: far"]


def test_each_target_is_measured_for_each_k():
    rows, queries = np.split(gaussian(760, 64), [700])
    cells = tuning.targets(rows, queries, "l2")
    assert 0.8 < float(cells["Target 0.8, k = 10"]) < float(cells["Target 0.99, k = 10"])


def test_every_outgrown_index_holds_all_the_rows(monkeypatch):
    monkeypatch.setattr(tuning, "_FIRST_ROWS", (550,))
    monkeypatch.setattr(tuning, "_LARGE_BATCH", 100)
    cells = tuning.outgrown(BASE, QUERIES, "l2")
    assert "Built on 550 rows" in cells and min(map(float, cells.values())) > 0.93


def test_a_grown_index_is_measured_on_the_rows_that_it_holds(monkeypatch):
    monkeypatch.setattr(tuning, "_SINGLY", 20)
    table = tuning.from_nothing(BASE, QUERIES)
    assert column(table, 0)[:4] == [f"Recall at {size} rows" for size in (10, 100, 500, 700)]
    assert min(map(float, column(table, 1)[:5] + column(table, 2)[:5])) > 0.94


def test_upserted_indexes_end_with_the_rows_of_the_fresh_one():
    recalls = column(upserts.upserts(BASE, QUERIES), 2)
    assert len(recalls) == 5 and min(map(float, recalls)) > 0.94


def test_prices_are_recovered_from_exact_times(rng):
    amounts, prices = rng.random((30, 6)), np.array([4000, 8, 0.1, 0.5, 0.07, 0.2])
    np.testing.assert_allclose(costs.fitted_prices(amounts, amounts @ prices), prices, rtol=1e-6)
