"""Exact copies pass a tight threshold, however their vectors are rounded."""

import numpy as np
import pytest

from tests.support import filled


@pytest.mark.parametrize("word", ["RFP16", "RSQ8", "RFlat"])
def test_exact_copies_pass_a_tight_cosine_however_they_are_stored(word):
    x = np.random.default_rng(0).standard_normal((200, 48))
    index = filled(f"BOLSH128,{word}", np.r_[x, x], "cosine")
    first, second, similarities = index.duplicates(0.999999)
    assert (first.tolist(), (second - first).tolist()) == (list(range(200)), [200] * 200)
    assert similarities.max() <= 1


@pytest.mark.parametrize("word", ["RFP16", "RSQ8", "RFlat"])
@pytest.mark.parametrize(("metric", "threshold"), [("cosine", 0.999999), ("l2", 1e-12)])
def test_a_query_finds_its_exact_copy_and_no_near_one(word, metric, threshold, rng):
    x = rng.standard_normal((200, 48), np.float32)
    index = filled(f"BOLSH16,{word}", np.r_[x, x + 0.02 * rng.standard_normal(x.shape)], metric)
    lims, distances, ids = index.search_within(x, threshold)
    assert (lims.tolist(), ids.tolist()) == (list(range(201)), list(range(200)))
    np.testing.assert_allclose(distances, metric == "cosine", atol=1e-3)


def test_copies_on_either_side_of_an_anchor_are_duplicates(rng):
    x = (rng.standard_normal((100, 32)) + 50 * rng.standard_normal(32)).astype(np.float32)
    index = filled("BOLSH256,RSQ8", x[:10])  # too few to show their offset
    index.add(np.r_[x[10:], x])
    first, second, distances = index.duplicates(1e-3)
    assert (first.tolist(), (second - first).tolist()) == (list(range(100)), [100] * 100)
    assert distances.max() < 1e-9


def test_bytes_one_step_apart_and_zero_rows_are_no_copies():
    x = np.array([[200, 100, 0, 50], [200, 101, 0, 50], [0] * 4, [0] * 4])
    assert filled("SRP8,RSQ8", x).duplicates(0.5)[0].tolist() == [2]
    assert not len(filled("SRP8,RFP16", x[1:], "cosine").duplicates(0.5)[0])


def test_no_cosine_exceeds_1(rng):
    x = rng.standard_normal((200, 16))
    with pytest.warns(UserWarning, match="at most 1; for exact copies"):
        assert not filled("BOLSH64,RFP16", x, "cosine").search_within(x, 1)[0].any()
