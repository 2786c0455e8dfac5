"""The field benchmark's bookkeeping, on a tiny file. No time is asserted."""

import json

import numpy as np
import pytest

from benchmarks.speed import field, peers, report
from tests.support import clustered, gaussian


def point(recall, seconds):
    return field.Point(None, 0, None, recall, seconds)


def test_speed_is_interpolated_between_the_settings_around_a_recall():
    low, high = point(0.9, 1.0), point(0.975, 4.0)
    assert field.Bracket(low, high, 0.95).seconds("batch") == pytest.approx(2, rel=0.01)
    assert field.Bracket(low, high, 0.975).seconds("batch") == pytest.approx(4)
    assert field.Bracket(high, high, 0.8).seconds("batch") == 4


@pytest.mark.parametrize("family", [peers.FaissIVF, peers.FaissHNSW, peers.FaissLSH])
def test_a_peer_is_bracketed_at_each_recall_and_built_once(family, tmp_path, monkeypatch):
    base, queries = np.split(gaussian(1100, 16), [1000])
    truth = field.ground_truth(base, queries, 10)[1]
    built = peers.prepare(family.designs(*base.shape, "l2")[0], base, "l2", tmp_path)
    monkeypatch.setattr(family, "build", None)
    peer = peers.prepare(family.designs(*base.shape, "l2")[0], base, "l2", tmp_path)
    assert peer.build_seconds == built.build_seconds
    assert peer.bytes_per_vector > 4 * 16
    found = field.brackets(peer, (0.9, 0.97), queries, truth)
    assert list(found) == [0.9, 0.97]
    for recall, bracket in found.items():
        low, high = (
            field.recall_of(peer.batch(queries, end.effort, end.shortlist), truth)
            for end in (bracket.low, bracket.high)
        )
        assert high >= recall
        assert low < recall or bracket.high.effort == peer.efforts[0]
    with pytest.raises(TypeError):  # other rows need another build
        peers.prepare(peer, base + 1, "l2", tmp_path)


def test_a_missing_peer_is_skipped_by_name(monkeypatch, capsys):
    monkeypatch.setattr(peers.ScaNN, "package", "no_such_package")
    assert list(peers.installed(["scann", "hnsw"])) == ["faiss HNSW"]
    assert "skipping ScaNN: no_such_package is not installed" in capsys.readouterr().err


@pytest.mark.integration
def test_the_field_is_measured_at_one_recall_and_published(tmp_path, capsys):
    from benchmarks.speed import __main__ as speed

    np.save(tmp_path / "x.npy", clustered(1100, 32))
    results, picture, page = tmp_path / "r.json", tmp_path / "r.png", tmp_path / "page.md"
    options = f"--set={tmp_path}/x.npy", f"--json={results}", f"--plot={picture}"
    speed.main(["field", "--peer=faiss", f"--cache={tmp_path}", *options])
    measured = json.loads(results.read_text())
    families = measured["field"]["x.npy"]
    assert len(families) == 4
    (recall,) = {result["headline"]["recall"] for result in families.values()}
    assert recall > 0.92
    assert picture.read_bytes().startswith(b"\x89PNG")

    page.write_text("before\n<!-- table field -->\nstale\n<!-- end -->\nafter\n")
    report.rewrite(page, report.tables(measured))
    lines = page.read_text().splitlines()
    assert (lines[0], lines[-1], len(lines)) == ("before", "after", 13)
    assert lines[4] in capsys.readouterr().out
