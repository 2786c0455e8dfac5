"""The exact Hamming scan beside IndexBinaryFlat and USearch.

Our times are those of `Index.search`, so they include encoding the queries; the peers' do not,
except in the table of small indexes, where encoding is much of the time for both.
"""

from functools import partial

import numpy as np
from usearch.index import MetricKind, search

from faisslsh import BOLSH, Index

from .timing import (
    best_seconds,
    one_by_one,
    side_by_side,
    table,
    threads,
    transposed_table,
    with_threads,
)

K = 100
QUERIES = 256
BITS = (128, 256, 384, 512, 768, 1024)


def _filled(base, nbits):
    index = Index(BOLSH(base.shape[1], nbits, projection="hadamard", center=True))
    index.train(base[:20_000])
    index.add(base)
    return index


def _bits_column(base, queries, nbits):
    index = _filled(base, nbits)
    flat, codes = index.binary_index, index.sa_encode(queries)
    stored = index.sa_encode(base)
    # Queries with nothing in common are the worst case for a scan that chains them.
    unrelated = (
        np.random.default_rng(0).standard_normal(queries.shape, np.float32) * base.std() * 1e3
    )
    ours = partial(index.search, queries, K)
    calls = {
        "faiss": partial(flat.search, codes, K),
        "usearch": partial(
            search, stored, codes[:32], K, MetricKind.Hamming, exact=True, threads=1
        ),
        "ours": ours,
        "two": with_threads(2, ours),
        "pair": side_by_side(ours),
        "unrelated": partial(index.search, unrelated, K),
        "one faiss": one_by_one(partial(flat.search, k=K), codes[:8]),
        "one": one_by_one(partial(index.search, k=K), queries[:8]),
    }
    calls["one, two"] = with_threads(2, calls["one"])
    slow = best_seconds(calls, rounds=2)
    fast = best_seconds({name: calls[name] for name in list(calls)[2:]}, rounds=10)
    t = slow | {name: min(seconds, slow[name]) for name, seconds in fast.items()}
    t["usearch"] *= len(codes) / len(codes[:32])
    pairs = len(base) * len(queries) / 1e9
    return {
        "faiss `IndexBinaryFlat`": f"{t['faiss'] / pairs:.2f}",
        "USearch, exact": f"{t['usearch'] / pairs:.2f}",
        "faisslsh": f"{t['ours'] / pairs:.2f}",
        "**Against faiss**": f"**{t['faiss'] / t['ours']:.1f}×**",
        "Against faiss, with random queries": f"{t['faiss'] / t['unrelated']:.1f}×",
        "Against faiss, one query a call": f"{t['one faiss'] / t['one']:.2f}×",
        "Two threads against one": f"{t['ours'] / t['two']:.2f}×",
        "The machine's ceiling: two separate searches": f"{2 * t['ours'] / t['pair']:.2f}×",
        "Two threads against one, one query a call": f"{t['one'] / t['one, two']:.2f}×",
    }


def scan(base, queries):
    with threads(1):
        columns = {f"{n} bits": _bits_column(base, queries[:QUERIES], n) for n in BITS}
    return transposed_table(f"ns a code and query, {len(base):,} codes", columns)


def _against_faiss(index, queries, k, batched):
    flat, encode = index.binary_index, index.encoder.encode
    calls = {"ours": partial(index.search, k=k), "faiss": lambda x: flat.search(encode(x), k)}
    wrap = (lambda call: partial(call, queries)) if batched else partial(one_by_one, rows=queries)
    t = best_seconds({name: wrap(call) for name, call in calls.items()}, rounds=7)
    return f"{t['faiss'] / t['ours']:.2f}×"


def small_indexes(base, queries):
    sizes, rows = (10, 100, 1000, 10_000), []
    with threads(1):
        for nbits in (128, 1024):
            indexes = [_filled(base[:n], nbits) for n in sizes]
            for batched, k in ((False, 10), (False, 100), (True, 10), (True, 100)):
                title = f"{nbits} bits, k = {k}, " + ("200 queries" if batched else "one query")
                rows.append(
                    [title, *(_against_faiss(i, queries[:200], k, batched) for i in indexes)]
                )
    return table(["Speed against faiss", *(f"{n:,} codes" for n in sizes)], rows)


def growth():
    rng = np.random.default_rng(0)
    queries, sizes = rng.standard_normal((QUERIES, 64), np.float32), (500_000, 1_500_000, 5_000_000)
    indexes = {n: Index(BOLSH(64, 256, projection="hadamard")) for n in sizes}
    for start in range(0, max(sizes), 500_000):
        block = rng.random((500_000, 64), np.float32) - 0.5
        for n, index in indexes.items():
            if start < n:
                index.add(block)
    with threads(1):
        t = best_seconds({n: partial(i.search, queries, K) for n, i in indexes.items()}, rounds=3)
    rows = [
        ["ms a query", *(f"{t[n] / QUERIES * 1e3:.2f}" for n in sizes)],
        ["ns a code and query", *(f"{t[n] / QUERIES / n * 1e9:.2f}" for n in sizes)],
    ]
    return table(["Random vectors, 256 bits", *(f"{n:,} codes" for n in sizes)], rows)
