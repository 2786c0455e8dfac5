"""A graph stores near rows together. Nothing but its speed may show that."""

import pickle

import numpy as np
import pytest

from faisslsh.index.backends.graph import locality
from tests.index.graphs import assert_sound, nodes_of
from tests.support import assert_same_results, clustered, filled

X = clustered(9020, 24)
QUERIES = X[9000:]


def share_of_near_links(index):
    """Of those that stay within a twentieth of the places. By chance it is a tenth."""
    links = nodes_of(index).links.values.astype(int)
    steps = np.abs(links - np.arange(len(links))[:, None])
    return np.mean(steps[steps > 0] < len(links) / 20)


def test_near_rows_stay_together_through_growth_and_replacement():
    index = filled("BOLSH256(center=true),Graph16,Len", X[:4500])
    assert share_of_near_links(index) > 0.5
    for start in range(4500, 9000, 150):
        index.add(X[start : start + 150])
    assert share_of_near_links(index) > 0.4
    for start in range(0, 9000, 200):
        index.upsert(X[::-1][start : start + 200], np.arange(start, start + 200))
    assert share_of_near_links(index) > 0.4
    assert_sound(index)


@pytest.mark.parametrize(
    "design", ["SRP16,{}", "SRP256,{},RAsym", "SRP256,{},Len,RAsym", "SRP512,{},Len,RFlat"]
)
@pytest.mark.filterwarnings("ignore:this index keeps no vectors")
def test_exact_calls_give_what_flat_does_after_every_change(design, monkeypatch):
    monkeypatch.setattr(locality, "_LEAST_ROWS", 100)
    pair = [filled(design.format(name), X[:900], "cosine") for name in ("Graph8", "Flat")]
    assert (nodes_of(pair[0]).places.values != np.arange(900)).mean() > 0.9

    def compare():
        graph, flat = pair
        n = flat.ntotal
        for allow in (None, flat.ids[::2], flat.ids[::20]):
            options = {"allow": allow} | ({"candidates": n} if ",R" in design else {})
            assert_same_results(
                graph.search(QUERIES, 30, efSearch=n, **options),
                flat.search(QUERIES, 30, **options),
            )
        for call in (
            lambda index: index.range_search(QUERIES, index.encoder.nbits // 4),
            lambda index: index.search_within(QUERIES, 0.7, allow=index.ids[::3]),
            lambda index: index.duplicates(0.9),
            lambda index: [index.binary_index.reconstruct_n()],
        ):
            assert_same_results(call(graph), call(flat))

    for change in (
        lambda index: None,
        lambda index: index.add(X[900:903]),
        lambda index: index.upsert(X[1000:1004], np.arange(4) * 7),
        lambda index: index.add(X[2000:2400]),
        lambda index: index.upsert(X[3000:3300], np.arange(300) * 3),
        lambda index: index.remove_ids(np.arange(0, 1300, 3)),
        lambda index: index.merge_from(pickle.loads(pickle.dumps(index))),
    ):
        for index in pair:
            change(index)
        assert_sound(pair[0])
        compare()
