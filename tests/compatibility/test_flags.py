"""Every command and flag of the first release, in the lines that a script would hold."""

import json
import shlex
from pathlib import Path

import numpy as np
import pytest

import faisslsh
from faisslsh.cli import main
from tests.compatibility.programs import rows

X = rows(200)
READING = (
    "--format csv --column a:b --id-column name --encoding cp1252 --delimiter ';' --decimal , "
    "--header --skip-rows 1 --threads 1"
)


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    np.save("x.npy", X)
    np.save("q.npy", X[3:5])
    Path("table").write_bytes("título\nname;a;b\né;1,5;2\nf;-1;0,5\n".encode("cp1252"))

    def run(line, code=0):
        result, printed = main(shlex.split(line)), capsys.readouterr()
        assert result == code, printed.err
        return printed.err if code else printed.out

    return run


def test_version_help_and_exit_codes(run):
    assert run("--version") == f"faisslsh {faisslsh.__version__}\n"
    for command in ("demo", "build", "search", "encode", "evaluate", "info"):
        assert command in run("--threads 1 --help")
        assert "--threads" in run(f"{command} --help") == run(f"{command} -h")
    assert "absent.lsh" in run("info absent.lsh", code=1)
    assert "--absent" in run("info --absent", code=2)


def test_a_tuned_build(run):
    run("build x.npy --output x.lsh --target-recall 0.8 -k 3 --max-bytes 400 --metric cosine")
    index = faisslsh.load("x.lsh")
    assert (index.tuning.target_recall, index.tuning.k, index.tuning.max_bytes) == (0.8, 3, 400)
    facts = [line.split() for line in run("info x.lsh --threads 1").splitlines()]
    for fact in (["spec", index.spec], ["metric", "cosine"], ["vectors", "200"]):
        assert fact in facts


@pytest.mark.parametrize(
    ("backend", "flag", "setting"),
    [
        ("Flat", "--candidates", "candidates"),
        ("IVF4", "--nprobe", "nprobe"),
        ("MultiHash", "--nflip", "nflip"),
        ("HNSW4", "--ef-search", "efSearch"),
    ],
)
def test_search_settings(run, backend, flag, setting):
    run(f"build x.npy -o x.lsh --spec 'SRP64,{backend},RFlat;candidates=30'")
    run(f"search x.lsh x.npy -k 3 {flag} 2 --output found.npz")
    index = faisslsh.load("x.lsh")
    assert index.candidates == 30
    setattr(index, setting, 2)
    with np.load("found.npz") as found:
        assert found["queries"].tolist() == list(range(200))
        np.testing.assert_array_equal(found["ids"], index.search(X, 3)[1])
        np.testing.assert_array_equal(found["distances"], index.search(X, 3)[0])


def test_reading_flags_and_outputs(run):
    run(f"build table -o t.lsh --spec SRP64,RFlat {READING}")
    table = 'query,rank,id,distance\n"é",1,"é",0.0\n"f",1,"f",0.0\n'
    assert run(f"search t.lsh table -k 1 {READING}") == table
    run(f"search t.lsh table -k 1 -o found.csv {READING}")
    assert Path("found.csv").read_text("utf-8") == table
    run(f"search t.lsh table -o found.jsonl {READING}")
    first = json.loads(Path("found.jsonl").read_text("utf-8").splitlines()[0])
    assert first == {"query": "é", "ids": ["é", "f"], "distances": [0, 8.5]}
    Path("bare.csv").write_text("1.5,2\n-1,0.5\n")
    for rest in (f"table -o codes.npy {READING}", "bare.csv --no-header --output codes.npy"):
        run(f"encode t.lsh {rest}")
        expected = faisslsh.SRP(2, 64).encode([[1.5, 2], [-1, 0.5]])
        np.testing.assert_array_equal(np.load("codes.npy"), expected)
    assert "2 vectors of 2 dimensions" in run(f"evaluate table --queries table --bits 8 {READING}")


def test_evaluate(run):
    np.save("truth.npy", faisslsh.ground_truth(X, X[3:5], 2, "cosine")[1])
    printed = run(
        "evaluate x.npy --queries q.npy --truth truth.npy --spec SRP64 --spec BOLSH64,RFlat "
        "--faiss LSH64r -R 5,200 -n 2 --seeds 2 --metric cosine --json report.json --plot plot.svg"
    )
    assert printed.startswith("200 vectors of 12 dimensions, 2 queries, cosine\n")
    methods = json.loads(Path("report.json").read_text())["methods"]
    assert [method["label"] for method in methods] == ["SRP64", "BOLSH64,RFlat", "faiss:LSH64r"]
    assert all(method["recall"]["200"] == 1 and len(method["runs"]) == 2 for method in methods)
    assert "<svg" in Path("plot.svg").read_text()


def test_shards(run):
    run("build q.npy x.npy --shards shards --spec SRP64,RFlat")
    assert run("search shards q.npy -k 1 --candidates 50").splitlines()[1:] == [
        "0,1,0,0.0",
        "1,1,1,0.0",
    ]
    assert ["shards", "2"] in [line.split() for line in run("info shards").splitlines()]
    for line in ("build x.npy --shards more", "search shards q.npy"):
        assert "takes an address" in run(f"{line} --scheduler ''", code=2)
