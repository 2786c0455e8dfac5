"""Every command on each kind of design, and on codes that are ready-made."""

import json
from pathlib import Path

import numpy as np
import pytest

import faisslsh
from tests.io import writers


@pytest.mark.parametrize(
    "spec",
    [
        "BOLSH256(projection=hadamard,center=true,seed=12345),Graph16,Len,RSQ8",
        "BOLSH256(center=true),Flat,Len,RAsym",
        "SignRFF256,Graph16,RFP16",
    ],
)
def test_every_command_takes_the_design(run, x, small_blocks, spec):
    np.savez("a.npz", x=x[:200], ids=[f"d{at}" for at in range(200)])
    np.savez("b.npz", x=x[150:], ids=[f"d{at}" for at in range(150, 300)])
    run(f"build a.npz -o i.lsh --spec {spec}")
    run("add i.lsh b.npz --replace")
    run("evaluate i.lsh --base x.npy --queries q.npy" if "Flat" in spec else "evaluate i.lsh")
    run("remove i.lsh d0")
    found = [row["id"] for row in run("search i.lsh x.npy -k 1").rows]
    assert "d0" not in found and np.mean([id == f"d{at}" for at, id in enumerate(found)]) > 0.95
    np.save("copy.npy", x[7:8])
    Path("copy.txt").write_text("copy")
    run("add i.lsh copy.npy --ids copy.txt")
    pairs = run("duplicates i.lsh --threshold 0.05").rows
    assert ("d7", "copy") in [(pair["first"], pair["second"]) for pair in pairs]
    run("encode i.lsh x.npy -o codes.npy")
    np.testing.assert_array_equal(np.load("codes.npy"), faisslsh.load("i.lsh").sa_encode(x))
    info = run("info i.lsh")
    assert spec in info.out and ("efSearch" in info.facts) == ("Graph" in spec)
    assert max(map(len, info.out.splitlines())) <= 80


def test_what_a_tuned_build_prints_fits_80_columns(run, parts):
    for where in ("-o i", "--shards s"):
        _, *report, _ = run(f"build parts {where}").out.splitlines()
        assert max(map(len, [*report, *run(f"info {where[-1]}").out.splitlines()])) <= 80


@pytest.fixture
def bits(run, rng):
    """200 codes of 24 bits, also saved packed as c.npy."""
    bits = rng.random((200, 24)) < 0.5
    np.save("c.npy", np.packbits(bits, axis=1))
    return bits


def differing(a, b):
    return (a[:, None] != b).sum(axis=2)


@pytest.mark.parametrize(
    "design",
    [
        "-o i --spec Packed24",
        "-o i --metric hamming",
        "--shards i --metric hamming",
        "--shards i --spec Packed24",
    ],
)
@pytest.mark.parametrize("name", ["c.npy", "booleans.npy", "signed.npy"])
def test_codes_are_searched_by_their_bits(run, bits, design, name):
    np.save("booleans.npy", bits)
    np.save("signed.npy", np.load("c.npy").view(np.int8))
    assert "200 codes of 24 bits" in run(f"build {name} {design}").out
    assert run("info i").facts["metric"] == "hamming"
    run(f"search i {name} -k 5 -o r.npz")
    with np.load("r.npz") as found:
        np.testing.assert_array_equal(found["distances"], np.sort(differing(bits, bits))[:, :5])


def test_the_other_commands_take_codes(run, refused, bits):
    run("build c.npy -o i.lsh --spec Packed24")
    np.save("more.npy", bits[:2])
    run("add i.lsh more.npy")
    assert run("duplicates i.lsh --threshold 1").out.split()[1:] == ["0,200,0.0", "1,201,0.0"]
    assert len(run("search i.lsh more.npy --threshold 1").rows) == 4
    run("encode i.lsh more.npy -o codes.npy")
    np.testing.assert_array_equal(np.load("codes.npy"), np.load("c.npy")[:2])
    np.save("wide.npy", bits.astype(np.uint8))
    assert "24 bytes to a code, but i.lsh has 3" in refused("add i.lsh wide.npy")


@pytest.mark.parametrize("packed", [True, False])
def test_an_exact_search_of_codes_has_full_recall_whichever_ties_the_file_lists(run, bits, packed):
    last_of_ties = 179 - np.argsort(differing(bits[:20], bits[:19:-1]), kind="stable")[:, :10]
    rows = np.load("c.npy") if packed else bits
    arrays = {"train": rows[20:], "test": rows[:20], "neighbors": last_of_ties}
    writers.hdf5(Path("v.hdf5"), {"distance": "hamming"}, **arrays)
    run("build v.hdf5 -o i.lsh")
    for subject in ("v.hdf5", "i.lsh --base v.hdf5", "i.lsh --queries v.hdf5"):
        out = run(f"evaluate {subject} -R 10 -n 10 --json r.json").out
        assert out.startswith("180 codes of 24 bits, 20 queries, hamming\n")
        assert json.loads(Path("r.json").read_text())["methods"][0]["recall"] == {"10": 1}
