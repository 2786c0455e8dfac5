"""`search --threshold` and `duplicates`, against distances worked out in float64."""

import json
from pathlib import Path

import numpy as np
import pytest


def squared_distances(a, b):
    return ((a[:, None].astype(float) - b) ** 2).sum(axis=2)


@pytest.fixture(params=["numbers", "texts"])
def names(request, run, x):
    """Of the rows of i.lsh."""
    names = list(range(300)) if request.param == "numbers" else [f"é{at}" for at in range(300)]
    Path("ids.json").write_text(json.dumps(names))
    run("build x.npy --ids ids.json -o i.lsh --spec SRP64,RFlat")
    return np.array(names)


def records(text):
    return [json.loads(line) for line in text.splitlines()]


@pytest.mark.parametrize("k", [None, 3])
def test_a_threshold_gives_every_row_within_it(run, x, names, monkeypatch, k):
    monkeypatch.setattr("faisslsh.cli.search._BATCH_QUERIES", 7)
    np.save("q.npy", queries := np.r_[x[:20], x[:1] + 100])
    distances = squared_distances(queries, x)
    threshold = np.quantile(distances[:20], 0.05)
    rows = [np.argsort(row)[: (row < threshold).sum()][:k] for row in distances]
    expected = [names[row].tolist() for row in rows]
    assert max(map(len, expected)) > (2 if k else 10) and expected[-1] == []
    line = f"search i.lsh q.npy --threshold {threshold}" + f" -k {k}" * bool(k)
    found = records(run(f"{line} --jsonl").out)
    assert [record["ids"] for record in found] == expected
    np.testing.assert_allclose(found[9]["distances"], distances[9, rows[9]], rtol=1e-5)
    assert [row["id"] for row in run(line).rows] == [str(id) for ids in expected for id in ids]
    run(f"{line} -o r.npz")
    with np.load("r.npz") as arrays:
        assert [ids.tolist() for ids in np.split(arrays["ids"], arrays["lims"][1:-1])] == expected


def test_duplicates_gives_each_pair_once_in_every_form(run, x, names, monkeypatch):
    monkeypatch.setattr("faisslsh.cli.duplicates._PAIRS_PER_STEP", 7)
    distances = squared_distances(x, x)
    threshold = np.quantile(distances, 0.03)
    pairs = np.argwhere(np.triu(distances < threshold, 1))
    expected, line = names[pairs].tolist(), f"duplicates i.lsh --threshold {threshold}"
    found = records(run(f"{line} --jsonl").out)
    assert [[pair["first"], pair["second"]] for pair in found] == expected
    np.testing.assert_allclose([p["distance"] for p in found], distances[tuple(pairs.T)], rtol=1e-5)
    assert run(f"{line} -o p.csv").out == f"Wrote p.csv: {len(pairs):,} pairs\n"
    assert run(line).out == Path("p.csv").read_text("utf-8")
    assert [row["second"] for row in run(line).rows] == [str(second) for _, second in expected]
    run(f"{line} -o p.npz")
    with np.load("p.npz") as arrays:
        assert np.c_[arrays["first"], arrays["second"]].tolist() == expected

    Path("gone.json").write_text(json.dumps([pair["second"] for pair in found]))
    run("remove i.lsh --ids gone.json")
    assert run(line).out == "first,second,distance\n"
    assert run(f"{line} -o p.npz").out == "Wrote p.npz: 0 pairs\n"


def test_a_similarity_must_exceed_the_threshold(run):
    Path("t.csv").write_text("id,x,y\na,1.0,0\nb,5.0,0.5\nc,0,1.5\n")
    run("build t.csv -o i.lsh --spec SRP256,RFlat --metric cosine")
    (pair,) = run("duplicates i.lsh --threshold 0.9").rows
    assert (pair["first"], pair["second"]) == ("a", "b")
    run("build t.csv -o i.lsh --spec SRP256 --metric cosine")
    result = run("search i.lsh t.csv --threshold 0.9")
    assert [row["id"] for row in result.rows] == list("abbac") and "estimate" in result.err


@pytest.mark.parametrize(("metric", "never", "fine"), [("l2", 0, 1e-6), ("cosine", 90, 0.999)])
def test_a_threshold_that_nothing_can_pass_warns(run, x, metric, never, fine):
    run(f"build x.npy -o i.lsh --spec SRP16,RFlat --metric {metric}")
    for command in ("search i.lsh q.npy", "duplicates i.lsh"):
        assert run(f"{command} --threshold {never}").err.count("no pair can pass") == 1
        assert "no pair can pass" not in run(f"{command} --threshold {fine}").err
