"""The first release's pickles open, and its codes and search results stay the same, bit for bit."""

import pickle

import numpy as np
import pytest

import faisslsh
from faisslsh.cli import main
from tests.compatibility import programs
from tests.compatibility.programs import RELEASE, recorded, rows

pytestmark = pytest.mark.filterwarnings("ignore:metric='ip'")

PICKLES = pickle.loads((RELEASE / "pickles.pkl").read_bytes())  # each pickle's bytes, by name


@pytest.mark.parametrize("case", recorded("searches"))
def test_searches_give_the_released_results(case):
    assert programs.life_of_an_index(case) == recorded("searches")[case]


@pytest.mark.parametrize("name", recorded("pickles"))
def test_a_released_pickle_opens_and_can_be_pickled_again(name):
    expected, opened = recorded("pickles")[name], pickle.loads(PICKLES[name])
    again = pickle.loads(pickle.dumps(opened))
    assert programs.describe(opened) == expected
    assert programs.describe(again) == expected


def test_a_derived_encoder_samples_as_released(tmp_path):
    encoder = programs.CoinSRP(12, 24, seed=2)
    assert programs.describe(encoder) == recorded("pickles")["derived encoder"]
    encoder.save(tmp_path / "encoder")
    loaded = faisslsh.load(tmp_path / "encoder")
    np.testing.assert_array_equal(loaded.encode(rows(9)), encoder.encode(rows(9)))
    index = faisslsh.Index(programs.CoinSRP(16, 64))
    index.add(np.eye(16))
    assert index.search(np.eye(16)[3], 1)[1] == 3


@pytest.mark.parametrize("pickled", [False, True])
def test_text_ids_survive(pickled, tmp_path, capsys):
    index = (
        pickle.loads(PICKLES["text ids"]) if pickled else faisslsh.load(RELEASE / "text-ids.lsh")
    )
    assert index.remove_ids([0]) == 1
    assert index.search(rows(20)[7], 1)[1] == 7
    index.save(tmp_path / "index.lsh")
    np.save(tmp_path / "q.npy", rows(20)[7:8])
    for saved in (tmp_path / "index.lsh", RELEASE / "text-ids.lsh"):
        assert main(["search", str(saved), str(tmp_path / "q.npy"), "-k", "1"]) == 0
        assert capsys.readouterr().out == 'query,rank,id,distance\n0,1,"猫 7",0.0\n'
