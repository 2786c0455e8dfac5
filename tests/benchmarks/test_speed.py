"""The retrieval benchmark's bookkeeping, on a tiny file. No time is asserted."""

import json

import numpy as np
import pytest

from tests.support import clustered


@pytest.mark.integration
def test_every_family_is_measured_at_the_recall_it_claims(tmp_path, capsys):
    from benchmarks.speed import __main__ as speed
    from benchmarks.speed import report

    np.save(tmp_path / "x.npy", clustered(1100, 32))
    results, picture, page = tmp_path / "r.json", tmp_path / "r.png", tmp_path / "page.md"
    speed.main(["retrieval", f"--set={tmp_path}/x.npy", f"--json={results}", f"--plot={picture}"])
    measured = json.loads(results.read_text())
    families = measured["retrieval"]["x.npy"]
    assert len(families) == 8
    for records in families.values():
        assert all(record["recall"] >= record["target"] - 0.01 for record in records)
    assert picture.read_bytes().startswith(b"\x89PNG")

    page.write_text("before\n<!-- table retrieval -->\nstale\n<!-- end -->\nafter\n")
    report.rewrite(page, report.tables(measured))
    lines = page.read_text().splitlines()
    assert (lines[0], lines[-1], len(lines)) == ("before", "after", 14)
    assert lines[4] in capsys.readouterr().out
