"""Adding, removing and merging: what they refuse, and what they cost."""

import faiss
import numpy as np
import pytest

from faisslsh import index_factory
from tests.support import BACKENDS, assert_same_results, clustered, filled

X = clustered(400, 16)
IDS = np.arange(400)[::-1] * 2


def with_value(value):
    x = X[:50].copy()
    x[49, 3] = value
    return x


@pytest.mark.parametrize("backend", BACKENDS)
@pytest.mark.parametrize(
    ("call", "error", "cause"),
    [
        (lambda i: i.add(X), ValueError, "cannot mix"),
        (lambda i: i.add_with_ids(X[:2], [1]), ValueError, "1 ids for 2 vectors"),
        (lambda i: i.add_with_ids(X[:2], [1, -1]), ValueError, "negative"),
        (
            lambda i: i.add_with_ids(X[:3], [1, 3, 1]),
            ValueError,
            "id 1 is repeated, in rows 0 and 2",
        ),
        (lambda i: i.add_with_ids(X[:2], [1, 4]), ValueError, "id 4 .* already"),
        (lambda i: i.add_with_ids(X[:1], [2**63]), ValueError, "int64"),
        (lambda i: i.add_with_ids(X[:1], [2**70]), ValueError, "int64"),
        (lambda i: i.add_with_ids(X[:1], [1.0]), TypeError, "integers"),
        (lambda i: i.add_with_ids(with_value(np.nan), np.arange(50) + 900), ValueError, "row 49"),
        (
            lambda i: i.add_with_ids(with_value(7e4), np.arange(50) + 900),
            ValueError,
            "row 49 .*float16",
        ),
        (lambda i: i.remove_ids(["a"]), TypeError, "integers"),
        (lambda i: i.merge_from(i), ValueError, "itself"),
        (lambda i: i.merge_from(faiss.IndexFlat(16)), TypeError, "faisslsh Index"),
        (lambda i: i.merge_from(filled("SRP64(seed=1),RFP16", X)), ValueError, "not identical"),
        (lambda i: i.merge_from(filled("SRP64,RFP16", X, "cosine")), ValueError, "not identical"),
        (lambda i: i.merge_from(filled("SRP64", X)), ValueError, "rerank"),
        (lambda i: i.merge_from(filled("SRP64,RFP16", X)), ValueError, "cannot mix"),
    ],
)
def test_a_failed_call_changes_nothing(backend, call, error, cause):
    index = filled(f"SRP64,{backend},RFP16", X, ids=IDS)
    before = index.__getstate__()
    with pytest.raises(error, match=cause):
        call(index)
    assert index.__getstate__() == before


def test_differently_trained_encoders_do_not_merge():
    first, second = filled("SRP64(center=true)", X), filled("SRP64(center=true)", X[:300])
    with pytest.raises(ValueError, match="not identical"):
        first.merge_from(second)
    assert (first.ntotal, second.ntotal) == (400, 300)


@pytest.mark.parametrize("backend", [name for name in BACKENDS if name != "Graph8"])
def test_an_add_that_faiss_abandons_is_undone(backend):
    index = filled(f"SRP64,{backend},RFlat", X)
    before, inner = index.search(X[:9], 5), index._contents.backend
    add = inner.add

    def interrupted(codes):
        add(codes[:7])
        raise KeyboardInterrupt

    inner.add = interrupted
    with pytest.raises(KeyboardInterrupt):
        index.add(X[:20])
    assert index.ntotal == index.binary_index.ntotal == 400
    assert_same_results(index.search(X[:9], 5), before)


@pytest.mark.parametrize("backend", BACKENDS)
def test_single_removals_rebuild_rarely_and_reclaim_memory(backend, monkeypatch):
    index, rebuilt_rows = filled(f"SRP64,{backend},RFlat", X, ids=IDS), []
    cls = type(index._contents.backend)
    keeping = cls.keeping
    monkeypatch.setattr(
        cls, "keeping", lambda b, rows: rebuilt_rows.append(len(rows)) or keeping(b, rows)
    )
    for id in IDS[:300]:
        assert index.remove_ids([id, id]) == 1
        assert index.search(X[0], 1)[1] != id
    assert sum(rebuilt_rows) < (9 if "Graph" in backend else 4) * 300  # at a tenth, or a fifth
    assert index._contents.backend.count() <= 125
    assert len(index._contents.reranker.store.memory.buffer) <= 125


def test_small_adds_copy_each_row_a_few_times_at_most(rng):
    index, copied, buffer = index_factory(16, "SRP64,RFlat"), 0, None
    for id in rng.permutation(3000):
        index.add_with_ids(X[id % 400], id)
        if index._contents.reranker.store.memory.buffer is not buffer:
            copied, buffer = copied + index.ntotal, index._contents.reranker.store.memory.buffer
    assert copied < 4 * 3000
    np.testing.assert_array_equal(index.reconstruct(2999), X[2999 % 400])


def test_positions_close_up_as_in_faiss():
    index, flat = filled("SRP64,RFlat", X), faiss.IndexFlatL2(16)
    flat.add(X)
    for which in (np.array([5, 0, 399, 1000]), faiss.IDSelectorRange(3, 9), np.array([3])):
        assert index.remove_ids(which) == flat.remove_ids(which)
        np.testing.assert_array_equal(
            index.search(X[:20], 3, candidates=400)[1], flat.search(X[:20], 3)[1]
        )
        np.testing.assert_array_equal(index.reconstruct(4), flat.reconstruct(4))
