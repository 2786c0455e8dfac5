"""Files of format version 3 open, whole, in every release. Never regenerate or edit v3/."""

import json
import pickle
import shutil

import numpy as np
import pytest

import faisslsh
from faisslsh.distributed import ShardedIndex
from tests.compatibility.programs import rows
from tests.compatibility.version_2 import ROWS, TEXTS
from tests.compatibility.version_3 import FIELDS, FOLDER, recorded

EXPECTED = json.loads((FOLDER / "expected.json").read_text())


@pytest.mark.parametrize("mmap", [False, True])
@pytest.mark.parametrize("name", EXPECTED)
def test_a_saved_index_holds_what_was_recorded(name, mmap):
    found = recorded(faisslsh.load(FOLDER / f"{name}.lsh", mmap=mmap))
    assert found["facts"] == EXPECTED[name]["facts"]
    if distances := EXPECTED[name]["distances"]:
        np.testing.assert_allclose(found["distances"], distances, rtol=1e-5, atol=1e-6)


@pytest.mark.parametrize("name", ["fields.lsh", "fields.pkl", "shards"])
def test_fields_and_text_ids_are_kept(name):
    openers = {".lsh": faisslsh.load, ".pkl": lambda path: pickle.loads(path.read_bytes())}
    index, ids = openers.get((FOLDER / name).suffix, ShardedIndex)(FOLDER / name), np.arange(ROWS)
    assert index.labels(ids).tolist() == TEXTS
    assert {name: list(values) for name, values in index.fields(ids).items()} == FIELDS
    found = index.search(rows(1), ROWS, where={"groups": "h0", "year": {"$gt": 2020}})[1]
    assert sorted(found[found >= 0]) == [25, 30, 35]


def test_the_target_is_kept():
    assert faisslsh.load(FOLDER / "fields.lsh").target_recall == 0.9


def test_a_journal_is_replayed_and_can_be_continued(tmp_path):
    index = faisslsh.load(path := shutil.copyfile(FOLDER / "journal.lsh", tmp_path / "x.lsh"))
    index.remove_ids([6])
    index.save(path, incremental=True)
    index = faisslsh.load(path)
    assert set(index.ids) == {*range(600), 700} - {5, 6}
    assert index.search(rows(2, seed=2), 1)[1].ravel().tolist() == [3, 700]
    assert list(index.fields([3, 700, 4])["lang"]) == ["de", "fr", None]
