"""The Flat scan gives exactly faiss's ids and distances."""

import faiss
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from faisslsh import SRP, Index, _kernels
from faisslsh.index.filters import RowFilter
from faisslsh.index.scans.hamming import nearest_codes
from tests.support import assert_same_results, gaussian


def faiss_results(codes, queries, k):
    flat = faiss.IndexBinaryFlat(8 * codes.shape[1])
    flat.add(codes)
    distances, rows = flat.search(queries, k)
    return distances.astype(np.float32), rows


def random_codes(rng, n, code_size, density):
    return np.packbits(rng.random((n, 8 * code_size), np.float32) < density, axis=1)


@settings(max_examples=150)
@given(
    code_size=st.integers(1, 40) | st.sampled_from([48, 63, 64, 96, 127, 128, 255, 256, 300]),
    n=st.integers(1, 1600),
    nq=st.integers(1, 30),
    k=st.integers(1, 300),
    densities=st.tuples(*[st.sampled_from([0, 0.02, 0.5, 0.98, 1])] * 2),
    share=st.sampled_from([None, 0.0, 0.1, 0.9]),
    seed=st.integers(0, 99),
)
def test_both_kernels_equal_faiss(level, code_size, n, nq, k, densities, share, seed):
    rng = np.random.default_rng(seed)
    codes = random_codes(rng, n, code_size, densities[0])
    queries = random_codes(rng, nq, code_size, densities[1])
    queries[nq // 2] = ~queries[0]
    mask = rng.random(n) < (1 if share is None else share)
    distances, rows = faiss_results(codes[mask], queries, k)
    expected = distances, np.append(np.flatnonzero(mask), -1)[rows]
    bits = None if share is None else RowFilter.from_mask(mask).bits
    for sliced in (False, True):
        scan, cut = _kernels.Scan(codes, queries, bits, k, 10**6, sliced), n // 24 * 8
        scan.feed(0, cut)
        scan.feed(cut, n)
        assert_same_results(scan.finish(), expected)


@pytest.mark.parametrize("code_size", [2047, 2048, 7813])
def test_very_long_codes_and_extreme_distances(level, rng, code_size):
    codes = random_codes(rng, 40, code_size, 0.5).repeat(70, axis=0)
    codes[:600], codes[700] = 255, 0
    queries = np.vstack([codes[595:710:10], ~codes[-3:]])
    assert_same_results(nearest_codes(codes, queries, 50), faiss_results(codes, queries, 50))


@pytest.mark.parametrize("code_size", [31, 32, 33, 64, 65, 1984, 1985])
def test_one_query_where_the_count_by_lookups_starts_and_ends(level, rng, code_size):
    codes = random_codes(rng, 70, code_size, 0.5)
    codes[5], codes[20] = 0, 255
    for query in codes[[5, 20, 33], None]:
        assert_same_results(nearest_codes(codes, query, 70), faiss_results(codes, query, 70))


def test_ever_nearer_codes(level):
    codes = np.packbits(np.arange(256) < np.arange(256)[::-1, None], axis=1).repeat(20, axis=0)
    queries = codes[-200::20].copy()
    for k in (1, 7, 100):
        assert_same_results(nearest_codes(codes, queries, k), faiss_results(codes, queries, k))


@pytest.mark.parametrize("threads", [1, 2, 5])
@pytest.mark.parametrize(
    ("n", "nq", "k"),
    [(200_000, 1, 10), (60_000, 5, 100), (60_000, 70, 5), (3000, 2500, 20), (900, 9, 2000)],
)
def test_search_equals_the_binary_index(set_threads, threads, n, nq, k):
    index, queries = Index(SRP(8, 45)), gaussian(nq, 8, seed=1)
    index.add(gaussian(n, 8))
    distances, ids = index.binary_index.search(index.sa_encode(queries), k)
    set_threads(threads)
    assert_same_results(index.search(queries, k), (distances.astype(np.float32), ids))


@pytest.mark.parametrize("nq", [1, 20])
def test_every_level_searches_alike(level, nq):
    index = Index(SRP(8, 45))
    index.add(gaussian(3000, 8))
    distances, ids = index.binary_index.search(index.sa_encode(gaussian(nq, 8)), 9)
    assert_same_results(index.search(gaussian(nq, 8), 9), (distances.astype(np.float32), ids))


def test_the_scan_reads_faiss_own_memory():
    index = Index(SRP(8, 64))
    index.add(gaussian(100, 8))
    assert index._contents.backend.stored.last_seen.ctypes.data == int(index.binary_index.xb.data())
