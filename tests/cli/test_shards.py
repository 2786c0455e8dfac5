"""`build --shards`, and the other commands on its folder."""

from pathlib import Path

import numpy as np
import pytest

import faisslsh
from benchmarks.cluster import loopback_cluster
from faisslsh import ground_truth, recall_at
from faisslsh.distributed.search import Folder

SPEC = "--spec 'BOLSH64(center=true)'"


def test_shards_answer_as_one_index(run, parts):
    run(f"build parts -o i.lsh {SPEC}")
    assert run(f"build parts --shards new/s {SPEC}").out.endswith("3 shards\n")
    assert run("search new/s x.npy").out == run("search i.lsh x.npy").out
    facts = run("info new/s").facts
    assert (facts["shards"], facts["vectors"]) == ("3", "300")
    run("encode new/s x.npy -o a.npy")
    run("encode i.lsh x.npy -o b.npy")
    np.testing.assert_array_equal(np.load("a.npy"), np.load("b.npy"))


def test_without_a_spec_the_design_is_measured(run, parts):
    assert "On the largest file:\n" in run("build parts --shards s").out
    assert Folder.open("s").template.tuning.queries == 120
    run("search s x.npy -o r.npz")
    with np.load("r.npz") as arrays:
        assert recall_at(arrays["ids"], ground_truth(parts, parts, 10), 10, 10) >= 0.95


@pytest.mark.parametrize("design", ["--spec 'SQRFF64,IVF4;nprobe=2'", "--target-recall 0.9"])
def test_the_same_command_resumes_and_another_is_refused(run, refused, parts, design):
    run(f"build parts --shards s {design}")
    expected = run("search s q.npy").out
    first, second, _ = sorted(Path("s").glob("shard-*"))
    made = first.stat().st_mtime_ns
    second.unlink()
    assert second.name in refused("search s q.npy") and second.name in refused("info s")
    for other in ("--spec SQRFF64,IVF4", "--target-recall 0.8", f"{design} --metric cosine"):
        assert "other settings" in refused(f"build parts --shards s {other}")
    assert "3 shards (2 kept)" in run(f"build parts --shards s {design}").out
    next(Path("s").glob("template*")).unlink()
    assert "3 shards (3 kept)" in run(f"build parts --shards s {design}").out
    assert first.stat().st_mtime_ns == made and run("search s q.npy").out == expected


def test_reading_flags_and_integer_ids_reach_the_shards(run, refused, x):
    for name, rows in (("a", np.r_[:100]), ("b", np.r_[100:300])):
        np.savez(name, v=x[rows], w=-x[rows], number=1000 - rows)
    run("build a.npz b.npz --shards s --spec SRP64,RFlat --column v --id-column number")
    found = run("search s x.npy -k 1 --candidates 200").rows
    assert [int(row["id"]) for row in found] == list(range(1000, 700, -1))
    assert "nprobe is a setting of IVF" in refused("search s x.npy --nprobe 2")
    assert "--threshold needs one index file" in refused("search s x.npy --threshold 1")
    assert "new or empty folder" in refused("build x.npy --shards .")


def test_settings_hold_for_one_search(run, parts):
    run("build parts --shards s --spec SRP64,IVF8")
    run("build parts -o i.lsh --spec SRP64")
    flat = [row["distance"] for row in run("search i.lsh x.npy").rows]
    assert [row["distance"] for row in run("search s x.npy --nprobe 8").rows] == flat
    assert [row["distance"] for row in run("search s x.npy --nprobe 1").rows] != flat


def test_words_come_back_from_shards(run):
    Path("a.vec").write_text("2 2\ncat 1.5 0\ndog 0 1.5\n")
    Path("b.vec").write_text("2 2\nowl -1.5 0\neel 0 -1.5\n")
    run("build a.vec b.vec --shards s --spec SRP64")
    assert [row["id"] for row in run("search s b.vec -k 1").rows] == ["owl", "eel"]
    assert run("info s").facts["ids"] == "text"


@pytest.mark.integration
def test_on_a_cluster(run, parts):
    run(f"build parts -o i.lsh {SPEC}")
    with loopback_cluster(2) as cluster:
        flag = f"--scheduler {cluster.scheduler_address}"
        run(f"build parts --shards s {SPEC} {flag}")
        after_build = cluster.scheduler.n_tasks
        assert run(f"search s x.npy {flag}").out == run("search i.lsh x.npy").out
        assert 3 <= after_build < cluster.scheduler.n_tasks


@pytest.mark.parametrize("rest", ["Len", "Len,RAsym", "Len,RSQ8"])
def test_lengths_and_int8_work_in_every_command(run, parts, rest):
    design = f"--spec 'BOLSH64(center=true),Flat,{rest};candidates=300' --metric ip"
    if rest == "Len":
        design = design.replace(";candidates=300", "")
    assert not run(f"build parts -o i.lsh {design}").err.count("warning")
    run(f"build parts --shards s {design}")
    assert run("search s q.npy").out == run("search i.lsh q.npy").out
    assert rest in run("info i.lsh").out
    assert rest in run(f"evaluate x.npy {design}").out


def test_load_points_to_the_class_for_shards(run, parts):
    run("build parts --shards shards --spec SRP16")
    with pytest.raises(ValueError, match="ShardedIndex"):
        faisslsh.load("shards")
