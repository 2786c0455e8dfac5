"""Finding near copies, against faiss's exact range search over all rows."""

import time
import tracemalloc

import faiss
import numpy as np

from faisslsh import index_factory

from .timing import best_seconds, threads, transposed_table

THRESHOLD = 0.9
SPEC = "BOLSH512(projection=hadamard,center=true),Flat,RFlat"
LARGE = 500_000
_COPIED_SHARE = 0.05


def with_copies(base):
    """Unit rows, and copies of 5% of them with noise, at cosines from 0.85 to 1."""
    rng = np.random.default_rng(0)
    chosen = base[rng.choice(len(base), int(_COPIED_SHARE * len(base)), replace=False)]
    noise = rng.standard_normal(chosen.shape, np.float32)
    for rows in (chosen, noise):
        faiss.normalize_L2(rows)
    stretch = np.tan(np.arccos(rng.uniform(0.85, 1, (len(chosen), 1)))).astype(np.float32)
    x = np.vstack([base, chosen + stretch * noise])
    faiss.normalize_L2(x)
    return x


def enlarged(base, n):
    """The set over and over, each time with other signs on its columns, so unrelated to itself."""
    rng = np.random.default_rng(1)
    signs = rng.choice(np.float32([-1, 1]), (-(-n // len(base)), base.shape[1]))
    return np.vstack([base * row for row in signs])[:n]


def _filled(x):
    index = index_factory(x.shape[1], SPEC, "cosine")
    index.train(x)
    index.add(x)
    return index


def _timed(call):
    start = time.perf_counter()
    return call(), time.perf_counter() - start


def _ours(x):
    """The pairs, the seconds of a first call and of the index's build, and the table's cells."""
    index, building = _timed(lambda: _filled(x))
    tracemalloc.start()
    (first, second, _), seconds = _timed(lambda: index.duplicates(THRESHOLD))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    cosines = np.einsum("ij,ij->i", x[first], x[second], dtype=np.float64)
    cells = {
        "Pairs found": f"{len(first):,}",
        "False pairs": np.count_nonzero(cosines < THRESHOLD - 1e-6),
        "Building the index, seconds": f"{building:.2f}",
        "`duplicates`, seconds": f"{seconds:.2f}",
        "Its peak memory beside the index, MB": f"{peak / 1e6:.0f}",
    }
    return first * len(x) + second, seconds, building, cells


def _exact(x, count):
    """The pairs that start in the last `count` rows, and the seconds that all rows would take."""
    flat = faiss.IndexFlatIP(x.shape[1])
    flat.add(x)
    (limits, _, ids), seconds = _timed(lambda: flat.range_search(x[-count:], THRESHOLD))
    asked = len(x) - count + np.repeat(np.arange(count), np.diff(limits.astype(np.int64)))
    return (ids * len(x) + asked)[ids < asked], seconds * len(x) / count


def _column(x, exact_count):
    pairs, seconds, building, cells = _ours(x)
    true, exact = _exact(x, exact_count)
    return cells | {
        "Share of the true pairs": f"{np.isin(true, pairs).mean():.4f}",
        "`IndexFlatIP.range_search`, seconds": f"{exact:,.0f}",
        "Speed against it": f"{exact / seconds:.0f}×",
        "With the build counted": f"{exact / (seconds + building):.0f}×",
    }


def duplicates(base, queries):
    x = with_copies(base)
    with threads(1):
        return transposed_table("Cosine 0.9", {f"{len(x):,} rows": _column(x, len(x))})


def duplicates_large(base, queries):
    """faiss would take an hour, so it answers only the last 2,000 rows, which are copies."""
    x = with_copies(enlarged(base, int(np.ceil(LARGE / (1 + _COPIED_SHARE)))))
    with threads(1):
        return transposed_table("Cosine 0.9", {f"{len(x):,} rows": _column(x, 2000)})


def within(base, queries):
    x = with_copies(base)
    queries, x = x[-len(queries) :], x[: -len(queries)]
    index, flat = _filled(x), faiss.IndexFlatIP(x.shape[1])
    flat.add(x)
    columns = {}
    for threshold in (0.9, 0.7, 0.5, 0.3):
        searches = {"ours": index.search_within, "faiss": flat.range_search}
        calls = {}
        for name, search in searches.items():
            calls[name, "batch"] = lambda s=search, t=threshold: s(queries, t)
            calls[name, "one"] = lambda s=search, t=threshold: [s(q[None], t) for q in queries[:30]]
        with threads(1):
            seconds = best_seconds(calls, rounds=2)
            found = len(index.search_within(queries, threshold)[2])
        columns[f"Cosine {threshold}"] = {
            "Results a query": f"{found / len(queries):,.1f}",
            "In a batch": f"{seconds['faiss', 'batch'] / seconds['ours', 'batch']:.1f}×",
            "One query a call": f"{seconds['faiss', 'one'] / seconds['ours', 'one']:.1f}×",
        }
    return transposed_table("Speed against `IndexFlatIP.range_search`", columns)
