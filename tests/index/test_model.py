"""A state machine that compares every backend with a brute-force model."""

import tempfile
from pathlib import Path

import numpy as np
import pytest
from hypothesis import settings
from hypothesis import strategies as st
from hypothesis.stateful import (
    RuleBasedStateMachine,
    initialize,
    invariant,
    rule,
    run_state_machine_as_test,
)

import faisslsh
from faisslsh.index.backends.graph import locality
from tests.index.graphs import assert_sound
from tests.support import BACKENDS, RERANKS, clustered, filled, hamming

POOL = np.round(clustered(60, 8))  # small integers, so every float distance is exact
QUERIES = POOL[:6]
picks = st.lists(st.integers(0, len(POOL) - 1), max_size=25)
some_ids = st.lists(st.integers(-1, 70), max_size=30)


class IndexAgainstModel(RuleBasedStateMachine):
    backend = None

    @initialize(rerank=st.sampled_from(RERANKS), explicit=st.booleans())
    def start(self, rerank, explicit):
        self.rerank, self.explicit, self.rows = rerank, explicit, []  # (id, row of POOL)
        self.index, self.folder = self.new_index(self.backend), tempfile.TemporaryDirectory()
        if self.backend == "IVF4":
            self.index.nprobe = 4
        if self.backend == "MultiHash":
            self.index.nflip = 1

    def teardown(self):
        if hasattr(self, "folder"):
            self.folder.cleanup()

    def new_index(self, backend):
        index = faisslsh.index_factory(8, f"BOLSH28(center=true),{backend}{self.rerank}")
        index.train(POOL)
        return index

    def ids(self):
        return np.array(
            [id for id, _ in self.rows] if self.explicit else range(len(self.rows)), int
        )

    def vectors(self):
        return POOL[[row for _, row in self.rows]]

    def add_to(self, index, chosen, random):
        free = sorted(set(range(len(self.rows) + 40)) - set(self.ids()))
        ids = random.sample(free, len(chosen))  # often ones that were removed before
        index.add_with_ids(POOL[chosen], ids) if self.explicit else index.add(POOL[chosen])
        return list(zip(ids, chosen, strict=True))

    @rule(chosen=picks, random=st.randoms())
    def add(self, chosen, random):
        self.rows += self.add_to(self.index, chosen, random)

    @rule(chosen=picks, random=st.randoms())
    def upsert(self, chosen, random):
        if not (self.rows or self.explicit):  # an empty index would take the ids as its own
            return
        present, added = self.ids().tolist(), len(chosen) // 2
        start = max(present, default=-1) + 1
        ids = random.sample(present, min(len(present), len(chosen) - added))
        ids += range(start, start + len(chosen) - len(ids))
        self.index.upsert(POOL[chosen], ids)
        rows = dict(zip(present, (row for _, row in self.rows), strict=True))
        rows |= dict(zip(ids, chosen, strict=True))
        assert sorted(self.index.ids) == sorted(rows)
        self.rows = [(id, rows[id]) for id in self.index.ids.tolist()]

    @rule(ids=some_ids | st.lists(st.integers(0, 20), max_size=2))
    def remove(self, ids):
        gone = np.isin(self.ids(), ids)
        assert self.index.remove_ids(ids) == gone.sum()
        self.rows = [row for row, dropped in zip(self.rows, gone, strict=True) if not dropped]

    @rule(chosen=picks, random=st.randoms(), backend=st.sampled_from(BACKENDS))
    def merge(self, chosen, random, backend):
        other = self.new_index(backend)
        added = self.add_to(other, chosen, random)
        other.remove_ids([id if self.explicit else 0 for id, _ in added[:1]])
        self.index.merge_from(other)
        assert other.ntotal == 0
        self.rows += added[1:]

    @rule(mmap=st.booleans())
    def save_and_load(self, mmap):
        path = Path(self.folder.name) / "index"
        self.index.save(path)
        before = self.index.search(QUERIES, 5)
        self.index = faisslsh.load(path, mmap=mmap)
        np.testing.assert_array_equal(self.index.search(QUERIES, 5), before)

    @rule(really=st.integers(0, 3))
    def reset(self, really):
        if really == 3:
            self.index.reset()
            self.rows = []

    @rule(allow=some_ids, k=st.integers(1, 12))
    def filtered_search(self, allow, k):
        self.check_search(k, np.isin(self.ids(), allow), exact=True, allow=allow)

    @rule()
    def the_faiss_index_holds_the_rows(self):
        assert self.index.binary_index.ntotal == len(self.rows)

    def scores(self):
        if ",Len" in self.rerank:  # test_lengths checks the estimates of a fresh Flat index
            fresh = filled(f"BOLSH28(center=true),Flat{self.rerank}", POOL)
            if self.backend != "Flat":  # the others estimate from margins, with or without RAsym
                fresh = filled("BOLSH28(center=true),Flat,Len,RAsym", POOL)
            distances, rows = fresh.search(QUERIES, len(POOL))
            by_row = np.take_along_axis(distances, rows.argsort(), 1)
            return by_row[:, [row for _, row in self.rows]]
        codes, queries = self.index.sa_encode(self.vectors()), self.index.sa_encode(QUERIES)
        if self.rerank == ",RAsym":
            differing = np.unpackbits(queries[:, None] ^ codes, axis=2, bitorder="little")[..., :28]
            return (differing * np.abs(self.index.encoder.margins(QUERIES))[:, None]).sum(axis=2)
        return (
            ((QUERIES[:, None] - self.vectors()) ** 2).sum(2)
            if self.rerank
            else hamming(queries, codes)
        )

    def check_search(self, k, allowed, exact, **options):
        distances, ids = self.index.search(QUERIES, k, candidates=1000, **options)
        known = self.ids()[allowed].tolist()
        for found, reported, scores in zip(ids, distances, self.scores()[:, allowed], strict=True):
            count = (found >= 0).sum()
            assert (found[count:] == -1).all()
            assert len(set(found[:count])) == count
            assert (np.diff(reported) >= 0).all()
            places = [known.index(id) for id in found[:count]]
            np.testing.assert_allclose(reported[:count], scores[places], rtol=1e-5)
            if exact:
                np.testing.assert_allclose(reported[:count], np.sort(scores)[:k], rtol=1e-5)
            if self.backend == "Flat" and self.rerank in ("", ",RFP16", ",RFlat", ",RSQ8"):
                assert places == scores.argsort(kind="stable")[:k].tolist()

    @invariant()
    def agrees(self):
        assert self.index.ntotal == len(self.rows)
        assert self.index.ids.tolist() == self.ids().tolist()
        exact = self.backend in ("Flat", "IVF4", "Graph8")  # so few rows are scanned
        self.check_search(5, np.ones(len(self.rows), bool), exact=exact)
        if self.backend == "Graph8":
            assert_sound(self.index)
        if self.rerank in (",RFP16", ",RFlat", ",RSQ8"):
            for id, vector in list(zip(self.ids(), self.vectors(), strict=True))[::5]:
                np.testing.assert_array_equal(self.index.reconstruct(id), vector)
        if self.backend != "HNSW8":  # 4 tables with one flip are exact up to radius 8
            limits, _, ids = self.index.range_search(QUERIES, 8)
            near = hamming(self.index.sa_encode(QUERIES), self.index.sa_encode(self.vectors())) < 8
            for found, row in zip(np.split(ids, limits[1:-1]), near, strict=True):
                assert sorted(found) == sorted(self.ids()[row])


@pytest.mark.parametrize("backend", BACKENDS)
def test_the_index_agrees_with_a_model(backend, monkeypatch):
    monkeypatch.setattr(locality, "_LEAST_ROWS", 4)  # so that even these graphs move their rows
    machine = type(backend, (IndexAgainstModel,), {"backend": backend})
    run_state_machine_as_test(machine, settings=settings(max_examples=25, stateful_step_count=25))
