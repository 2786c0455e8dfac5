import copy
import warnings
from importlib.resources import files

import numpy as np
import pytest
import scipy.sparse

from faisslsh import build_index, ground_truth, recall_at
from faisslsh.tuning.build import _smallest
from tests.support import clustered, gaussian

with np.load(files("faisslsh") / "data" / "sift.npz") as sift:
    BASE, QUERIES = sift["base"][:6000], sift["queries"]


def fresh_recall(index, base, queries, k=10):
    truth = ground_truth(base, queries, min(base.shape[0], 20 * k), index.encoder.metric)
    return recall_at(index.search(queries, k), truth, k, k, ties=True)


def test_targets_are_met_on_fresh_queries_and_lower_ones_cost_less():
    costs = []
    for target in (0.8, 0.99):
        index = build_index(BASE, target_recall=target)
        assert index.ntotal == len(BASE)
        assert index.tuning.met
        assert target - 0.015 <= fresh_recall(index, BASE, QUERIES) <= target + 0.05
        costs += [trial.cost for trial in index.tuning.trials if trial.spec == index.spec]
    assert costs[0] < costs[1]


def test_a_larger_k_keeps_the_recall_unless_candidates_are_set():
    index = build_index(BASE[:2000])
    assert fresh_recall(index, BASE[:2000], QUERIES, k=60) > 0.95
    index.candidates = 61
    assert fresh_recall(index, BASE[:2000], QUERIES, k=60) < 0.9


def test_the_choice_is_repeatable_and_saved(tmp_path, set_threads):
    np.save(tmp_path / "x.npy", BASE[:2000])
    ids = np.arange(2000)[::-1] + 50
    first = build_index(BASE[:2000], ids=ids, k=5)
    set_threads(1)
    second = build_index(np.load(tmp_path / "x.npy", mmap_mode="r"), ids=ids, k=5)
    assert first.__getstate__() == second.__getstate__()
    assert copy.deepcopy(first).tuning == first.tuning
    assert all(trial.spec in str(first.tuning) for trial in first.tuning.trials)
    assert first.search(BASE[3], 1)[1] == ids[3]


X = clustered(2300, 24)
AWKWARD = {
    "offset": (X + 1000, "l2"),
    "past float16": (X * 1e6, "l2"),
    "under float16": (X * 1e-9, "l2"),
    "lengths vary": (X * np.exp(gaussian(2300, 1)), "l2"),
    "inner product": (X * np.exp(gaussian(2300, 1)), "ip"),
    "cosine": (X * np.exp(gaussian(2300, 1)), "cosine"),
    "duplicates": (X[np.random.default_rng(0).integers(60, size=2300)], "l2"),
    "duplicates, new queries": (np.vstack([np.tile(X[:400], (5, 1)), X[2000:]]), "l2"),
    "constant": (np.ones((2300, 5)), "l2"),
    "one column": (X[:, :1], "l2"),
    "sparse": (scipy.sparse.csr_matrix(X.clip(0)), "cosine"),
}


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("name", AWKWARD)
def test_awkward_data(name):
    x, metric = AWKWARD[name]
    index = build_index(x[:2000], metric=metric, target_recall=0.9)
    assert fresh_recall(index, x[:2000], x[2000:]) >= 0.87


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("n", [1, 2, 20])
def test_few_rows_are_searched_exactly(n):
    index = build_index(X[:n], ids=np.arange(n) + 5)
    assert index.ntotal == n
    assert fresh_recall(build_index(X[:n]), X[:n], X[100:200], min(n, 10)) == 1
    assert index.search(X[0], 1)[1] == 5


@pytest.mark.parametrize(("max_bytes", "rerank"), [(300, "RFP16"), (258, "RAsym"), (128, "RAsym")])
def test_max_bytes_is_kept(max_bytes, rerank):
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        index = build_index(BASE[:3000], target_recall=0.7, max_bytes=max_bytes)
    assert index._contents.bytes_per_vector() <= max_bytes
    assert index.spec.endswith(rerank)
    assert fresh_recall(index, BASE[:3000], QUERIES) >= 0.685


def test_a_target_out_of_reach_warns_with_the_recall_reached():
    with pytest.warns(UserWarning, match="not met") as caught:
        index = build_index(BASE[:3000], max_bytes=16, ids=np.arange(3000))
    assert f"{index.tuning.recall:.3f}" in str(caught[0].message)
    assert (index.tuning.met, index.encoder.nbits) == (False, 64)
    assert fresh_recall(index, BASE[:3000], QUERIES) == pytest.approx(index.tuning.recall, abs=0.03)


def test_many_clustered_rows_get_inverted_lists():
    x = clustered(80_300, 12)
    index = build_index(x[:80_000], target_recall=0.8)
    assert "IVF" in index.spec
    assert fresh_recall(index, x[:80_000], x[80_000:]) >= 0.775


@pytest.mark.parametrize(
    ("x", "options", "cause"),
    [
        (X[:0], {}, "at least one row"),
        (X, {"target_recall": 95}, "target_recall"),
        (X, {"k": 0}, "k must be"),
        (X, {"max_bytes": 0}, "max_bytes"),
        (X, {"max_bytes": 8, "ids": np.arange(2300)}, "no room"),
        (X, {"ids": np.zeros(2300, int)}, "repeated"),
        (np.vstack([X, X[:9] * np.nan]), {}, "row 2300 holds NaN"),
    ],
)
def test_bad_arguments(x, options, cause):
    with pytest.raises(ValueError, match=cause):
        build_index(x, **options)


@pytest.mark.parametrize("start", [10, 77, 1000])
@pytest.mark.parametrize("needed", [1, 10, 11, 500, 990, 1000, 2000])
def test_the_search_for_the_fewest_candidates(start, needed):
    asked = []
    found = _smallest(lambda count: asked.append(count) or count >= needed, start, 10, 1000)
    assert min(max(needed, 10), 1000) <= found <= min(max(needed * 1.04, 10), 1000)
    assert found in asked
    assert len(asked) < 20
