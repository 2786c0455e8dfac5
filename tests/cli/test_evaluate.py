"""`evaluate` and `demo`."""

import json
from pathlib import Path

import numpy as np
import pytest

from faisslsh import ground_truth
from faisslsh.evaluation import compare
from faisslsh.io.source import open_vectors
from tests.io import writers
from tests.support import clustered

FIVE = ["SRP", "BOLSH", "SQRFF", "SignRFF", "BilinearSIK"]
EXACT = "--spec 'SRP64,RFlat;candidates=300' -R 1 --json r.json"


def recalls(text=None):
    report = json.loads(text or Path("r.json").read_text())
    return {method["label"]: method["recall"] for method in report["methods"]}


def exact_recall():
    return recalls()["SRP64,RFlat;candidates=300"]["1"]


def test_the_figures_are_those_of_compare(run, x):
    np.save("q.npy", queries := x[:50] + 0.5)
    flags = "--spec SRP16 --spec BOLSH8 --faiss LSH16r -R 2,20 -n 2 --seeds 2 --metric cosine"
    out = run(f"evaluate x.npy --queries q.npy {flags} --json r.json --plot r.svg").out
    methods = ["SRP16", "BOLSH8", "faiss:LSH16r"]
    expected = compare(methods, x, queries, R=(2, 20), n=2, seeds=2, metric="cosine")
    assert recalls() == recalls(expected.to_json())
    assert f"{expected.mean('SRP16').recall[20]:.3f}" in out
    assert "faiss:LSH16r" in Path("r.svg").read_text()


def test_held_out_rows_leave_the_base(run, parts, small_blocks):
    assert "270 vectors of 12 dimensions, 30 held-out" in run("evaluate parts --json r.json").out
    held = open_vectors("parts").sample_rows(30)
    expected = compare(list(recalls()), np.delete(parts, held, 0), parts[held], seeds=1)
    assert recalls() == recalls(expected.to_json())


@pytest.mark.parametrize("d", [1, 7, 12])
def test_five_encoders_by_default(run, d):
    np.save("x.npy", clustered(60, d))
    run("evaluate x.npy --bits 24 --json r.json")
    assert [label.partition("24")[0] for label in recalls()] == FIVE


def test_given_truth_is_used(run, refused, x):
    truth = np.array([[0], [1], [2], [3], [299]], "i4")
    writers.bvecs(Path("t.ivecs"), truth)
    writers.parquet(Path("x.parquet"), v=list(x), w=list(-x))
    run(f"evaluate x.parquet --column v --queries q.npy --truth t.ivecs {EXACT}")
    assert exact_recall() == 0.8
    assert "t.ivecs: it answers 5" in refused("evaluate x.npy --queries x.npy --truth t.ivecs")
    assert "t.ivecs, row 4: " in refused("evaluate q.npy --queries q.npy --truth t.ivecs")
    assert "-n asks" in refused("evaluate x.npy --queries q.npy --truth t.ivecs -n 2")
    assert "--queries" in refused("evaluate x.npy --truth t.ivecs", 2)


def test_an_ann_benchmarks_file_brings_truth_for_its_own_queries_and_metric(run, x):
    truth = ground_truth(x[10:], x[:10], 1, "cosine")[1]
    truth[0] += 1
    writers.hdf5(Path("a.h5"), {"distance": "angular"}, train=x[10:], test=x[:10], neighbors=truth)
    assert "10 queries, cosine" in run(f"evaluate a.h5 {EXACT}").out
    assert exact_recall() == 0.9
    for flag in ("--metric l2", "--queries q.npy"):
        run(f"evaluate a.h5 {EXACT} {flag}")
        assert exact_recall() == 1


def test_a_bad_value_names_its_row_held_out_or_not(refused, x):
    held = open_vectors("x.npy").sample_rows(30)
    for row in (held[20], held[20] + 1, held[20] - 1):
        np.save("bad.npy", np.where(np.arange(300)[:, None] == row, 1e39, x.astype(float)))
        assert f"bad.npy, row {row}: " in refused("evaluate bad.npy")
    assert f"bad.npy, row {row}: " in refused("evaluate x.npy --queries bad.npy")


def test_the_demo(run):
    result = run("demo")
    lines = result.out.splitlines()
    assert max(map(len, lines)) <= 80 and "recall@R: " in result.out and result.err == ""
    table = {(s[:15].strip(), s[15:29].strip()): s[29:].split() for s in lines[3:15]}
    for name in FIVE:
        for backend in ("Flat", "MultiHash"):
            at_1, at_10, at_100 = map(float, table[name, backend][:3])
            assert 0.15 < at_1 < at_10 < at_100 <= 1
    assert table["BOLSH", "Flat"][3] == table["faiss IndexLSH", "Flat"][3] == "32"
    assert float(table["BOLSH", "Flat, rerank"][0]) > 0.95
