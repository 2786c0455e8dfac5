"""Files of format version 1 open, whole, in every release. Never regenerate or edit v1/."""

import json
from pathlib import Path

import numpy as np
import pytest

import faisslsh

FOLDER = Path(__file__).parent / "v1"
EXPECTED = json.loads((FOLDER / "expected.json").read_text())
QUERIES = np.array(EXPECTED["queries"], np.float32)


@pytest.mark.filterwarnings("ignore:metric='ip'")
@pytest.mark.parametrize("mmap", [False, True])
@pytest.mark.parametrize("name", EXPECTED["files"])
def test_a_saved_file_gives_its_recorded_results(name, mmap, level):
    expected, loaded = EXPECTED["files"][name], faisslsh.load(FOLDER / name, mmap=mmap)
    for attribute, value in expected["attributes"].items():
        assert getattr(loaded, attribute) == value
    encoder = getattr(loaded, "encoder", loaded)
    assert [code.tobytes().hex() for code in encoder.encode(QUERIES)] == expected["codes"]
    if "ids" in expected:
        distances, ids = loaded.search(QUERIES, 3)
        assert ids.tolist() == expected["ids"]
        np.testing.assert_allclose(distances, expected["distances"], rtol=1e-6)
    if "tuning" in expected:
        assert [loaded.tuning.recall, len(loaded.tuning.trials)] == expected["tuning"]
