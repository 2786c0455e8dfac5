"""`build` and `encode` give what the library gives, and name the user's file and row."""

import tracemalloc
from pathlib import Path

import numpy as np
import pytest

import faisslsh
from tests.io import writers
from tests.support import assert_same_results, clustered, filled, gaussian

SPEC = "BOLSH64(center=true)"
BOTH_WAYS = ["--spec BOLSH64,RFlat", "--target-recall 0.9"]


def codes_in(path):
    return faisslsh.storage.load(path)[1]["codes"]


@pytest.mark.parametrize("name", writers.FLOAT32_WRITERS)
def test_every_format_gives_the_codes_of_npy(run, name):
    x = writers.vectors()
    writers.FLOAT32_WRITERS[name](Path(name), x)
    expected = filled(SPEC, x).sa_encode(x)
    run(f"build {name} -o i.lsh --spec {SPEC}")
    run(f"encode i.lsh {name} -o codes.npy")
    np.testing.assert_array_equal(codes_in("i.lsh"), expected)
    np.testing.assert_array_equal(np.load("codes.npy"), expected)


@pytest.mark.parametrize(
    "name, dtype, write",
    [
        ("x.bvecs", "u1", writers.bvecs),
        ("x.u8bin", "u1", writers.big_ann),
        ("x.i8bin", "i1", writers.big_ann),
        ("x.ivecs", "i4", writers.bvecs),
        ("x-idx3-ubyte.gz", "u1", writers.gzipped(writers.idx)),
    ],
)
def test_integer_formats_give_the_codes_of_floats(run, rng, name, dtype, write):
    x = rng.integers(100, size=(40, 6)).astype(dtype)
    write(Path(name), x)
    run(f"build {name} -o i.lsh --spec {SPEC}")
    np.testing.assert_array_equal(codes_in("i.lsh"), filled(SPEC, x.astype("f4")).sa_encode(x))


@pytest.mark.parametrize("spec", ["SQRFF70,HNSW8,RAsym", "BOLSH64(pca=4),IVF4,RFP16", "SRP9"])
def test_a_folder_in_blocks_equals_the_library(run, parts, small_blocks, spec):
    run(f"build parts -o i.lsh --spec {spec} --metric cosine --threads 1")
    run("encode i.lsh parts/1.npy parts/2.npy parts/10.npy -o codes.npy")
    expected = filled(spec, parts, "cosine")
    np.testing.assert_array_equal(codes_in("i.lsh"), expected.sa_encode(parts))
    np.testing.assert_array_equal(np.load("codes.npy"), expected.sa_encode(parts))


def test_settings_follow_a_semicolon(run, x):
    run("build x.npy -o i.lsh --spec 'SRP64,IVF4,RFlat;nprobe=3,candidates=77'")
    facts = run("info i.lsh").facts
    assert (facts["spec"], facts["nprobe"], facts["candidates"]) == ("SRP64,IVF4,RFlat", "3", "77")
    assert (facts["vectors"], facts["ids"]) == ("300", "row numbers")
    assert facts["memory"] == f"{2 * 8 + 12 + 4 * 12} bytes a vector"


def test_training_samples_all_the_files(run, monkeypatch):
    monkeypatch.setattr("faisslsh.ingest.building._TRAINING_ROWS", 100)
    x = gaussian(1000, 8)
    np.save("a.npy", x[:500] + 50)
    np.save("b.npy", x[500:] - 50)
    run(f"build a.npy b.npy -o i.lsh --spec {SPEC}")
    assert np.abs(faisslsh.load("i.lsh").encoder.margins(np.zeros(8))).max() < 1


@pytest.mark.parametrize("given", ["x.npy", "parts"])
def test_without_a_spec_it_is_build_index(run, parts, given):
    out = run(f"build {given} -o i.lsh --target-recall 0.9 -k 3 --max-bytes 60").out
    expected = faisslsh.build_index(parts, target_recall=0.9, k=3, max_bytes=60)
    assert str(expected.tuning) in out and str(expected.tuning) in run("info i.lsh").out
    assert_same_results(faisslsh.load("i.lsh").search(parts, 3), expected.search(parts, 3))
    assert sorted(path.name for path in Path().iterdir()) == ["i.lsh", "parts", "q.npy", "x.npy"]


def test_queries_reach_the_tuner(run, refused, x):
    np.save("q.npy", queries := x[:40] + 2)
    writers.parquet(Path("x.parquet"), v=list(x), w=list(-x))
    run("build x.parquet --column v --queries q.npy -o i.lsh --max-bytes 20 --target-recall 0.3")
    goal = {"max_bytes": 20, "target_recall": 0.3}
    expected = faisslsh.build_index(x, queries=queries, **goal).tuning
    assert faisslsh.load("i.lsh").tuning == expected != faisslsh.build_index(x, **goal).tuning
    queries[7, 1] = 1e30
    np.save("q.npy", queries)
    assert "q.npy, row 7: " in refused("build x.npy --queries q.npy -o i.lsh")


def test_max_bytes_leaves_out_the_text_of_an_id(run, x):
    names = [f"{at:0100}" for at in range(300)]
    np.savez("x.npz", x=x, ids=names)
    run("build x.npz -o i.lsh --max-bytes 30 --target-recall 0.3")
    expected = faisslsh.build_index(x, max_bytes=30, target_recall=0.3, ids=np.arange(300))
    index = faisslsh.load("i.lsh")
    assert index.tuning == expected.tuning and index.labels(index.ids).tolist() == names


def test_it_says_what_it_took(run):
    Path("t.csv").write_text("id,note,x,y\na,one,1.5,2\nb,two,3,4\n")
    took = "Took columns 'x', 'y' as vectors of 2 dimensions"
    for line in ("build t.csv -o i.lsh --spec SRP8", "add i.lsh t.csv --replace"):
        assert run(line).out.startswith(f"{took}, and column 'id' as ids; left out 'note'.\n")
    assert run("encode i.lsh t.csv -o c.npy").out.startswith(f"{took}; left out 'id', 'note'.\n")


def test_a_missed_target_is_one_line_of_warning(run, x):
    (line,) = run("build x.npy -o i.lsh --max-bytes 1").err.splitlines()
    assert line.startswith("warning: target_recall = 0.95 was not met")


@pytest.mark.parametrize("design", [*BOTH_WAYS, f"--spec {SPEC}"])
@pytest.mark.parametrize("value, cause", [(np.nan, "nan"), (1e39, "overflow")])
@pytest.mark.parametrize("given", ["parts", "parts/2.npy"])
def test_a_bad_value_names_its_file_and_row(
    refused, parts, small_blocks, design, value, cause, given
):
    part = np.load("parts/2.npy").astype(float)
    part[71, 3] = value
    np.save("parts/2.npy", part)
    message = refused(f"build {given} -o i.lsh {design}")
    assert "parts/2.npy, row 71: " in message and cause in message.lower()


def test_a_failed_encode_keeps_the_old_output(run, refused, x, small_blocks):
    faisslsh.SRP(12, 20).save("e.lsh")
    run("encode e.lsh x.npy -o codes.npy")
    np.testing.assert_array_equal(np.load("codes.npy"), faisslsh.SRP(12, 20).encode(x))
    x[250, 0] = 3e38
    np.save("x.npy", x)
    assert "x.npy, row 250: " in refused("encode e.lsh x.npy -o codes.npy")


@pytest.mark.parametrize("design", BOTH_WAYS)
def test_bad_integer_ids_name_their_places(run, refused, x, small_blocks, design):
    np.savez("a.npz", x=x[:100], ids=np.arange(100))
    for wrong, cause in [(40, "the id 40 is also that of a.npz, row 40"), (-3, "the id -3 is neg")]:
        np.savez("b.npz", x=x[100:], ids=np.r_[100:170, wrong, 171:300])
        assert f"b.npz, row 70: {cause}" in refused(f"build a.npz b.npz -o i.lsh {design}")
    assert "300 vectors" in run(f"build a.npz b.npz -o i.lsh {design} --id-column none").out


def test_a_repeated_word_is_kept_with_a_warning(run):
    Path("w.vec").write_text("3 2\ncat 1.5 0\ndog 0 1.5\ncat -1.5 0\n")
    (line,) = run("build w.vec -o i.lsh --spec SRP64").err.splitlines()
    assert "w.vec, row 2: the id 'cat' is also that of w.vec, row 0" in line
    assert [row["id"] for row in run("search i.lsh w.vec -k 1").rows] == ["cat", "dog", "cat"]


def test_reading_flags_reach_the_reader(run):
    Path("t.dat").write_bytes("title\nné|7|1,5|2\nçà|8|-3|0,25\n".encode("cp1252"))
    flags = "--format csv --encoding cp1252 --delimiter | --decimal , --no-header --skip-rows 1"
    flags += " --column 2:3 --id-column 0"
    run(f"build t.dat -o i.lsh --spec SRP8,RFlat {flags}")
    assert faisslsh.load("i.lsh").reconstruct(1).tolist() == [-3, 0.25]
    assert [row["id"] for row in run(f"search i.lsh t.dat -k 1 {flags}").rows] == ["né", "çà"]


def test_memory_does_not_follow_the_input(run, monkeypatch):
    monkeypatch.setattr("faisslsh.io.base.BLOCK_BYTES", 2**18)
    monkeypatch.setattr("faisslsh.ingest.building._TRAINING_ROWS", 1000)
    x = clustered(100_000, 64)
    np.save("x.npy", x)
    tracemalloc.start()
    try:
        run(f"build x.npy -o i.lsh --spec {SPEC}")
        run("encode i.lsh x.npy -o codes.npy")
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < x.nbytes / 4
