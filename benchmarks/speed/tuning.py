"""What `build_index` promises beyond the field's table: other targets, growth, awkward input."""

import itertools
import time
from functools import partial

import faiss
import numpy as np

from faisslsh import build_index, ground_truth, index_factory, recall_at

from .cases import in_cone
from .field import Tuned, recall_of
from .peers import K
from .shared import built
from .timing import best_seconds, one_by_one, table, threads, transposed_table

TARGETS, KS = (0.8, 0.9, 0.95, 0.99), (1, 10, 100)
_BUILT_FOR = ((0.8, 1), (0.99, 100))
_TARGET_ROWS, _SHARE_ROWS, _TRAINING_ROWS = 100_000, 50_000, 8192
# Most sizes lie just before a review, where the index has grown most since it was tuned.
_GROWN_SIZES = (10, 100, 500, 1000, 2000, 8000, 32_000, 50_000)
_SINGLY, _BATCH = 2000, 100
_FIRST_ROWS, _LARGE_BATCH = (1000, 20_000), 10_000
_WIDE = 1536
_NOISE_SHAPES = ((5000, 8), (5000, 32), (5000, 128), (5000, 768), (50_000, 32), (50_000, 128))
_EXACT_QUERIES = 200


def _fresh_recall(index, base, queries):
    truth = ground_truth(base, queries, K, index.encoder.metric)[1]
    return recall_of(index.search(queries, K)[1], truth)


def _name(spec):
    """Without the encoder's options, which are nearly always the same."""
    head, _, rest = spec.partition("(")
    return f"`{head}{rest.partition(')')[2]}`"


def _by_hand(base, spec, metric):
    index = index_factory(base.shape[1], spec, metric)
    index.train(base[:_TRAINING_ROWS])
    index.add(base)
    return index


def targets(base, queries, metric):
    """{row title: cell}: the recall of fresh queries for each target and k."""
    base, cells = base[:_TARGET_ROWS], {}
    truth = ground_truth(base, queries, min(len(base), max(KS)), metric)

    def cell(index, k, **options):
        return f"{recall_at(index.search(queries, k, **options), truth, k, k):.3f}"

    index = built(base, metric)[0]
    for target, k in itertools.product(TARGETS, KS):
        cells[f"Target {target}, k = {k}"] = cell(index, k, target_recall=target)
    for target, k in _BUILT_FOR:
        index = build_index(base, metric=metric, k=k, target_recall=target)
        cells[f"Built for target {target}, k = {k}"] = cell(index, k)
    return cells


def tuning_share(base, _, metric):
    """{row title: cell}: `build_index` beside filling the design that it chose, on one thread."""
    base = base[:_SHARE_ROWS]
    spec = built(base, metric)[0].spec
    calls = {
        "hand": partial(_by_hand, base, spec, metric),
        "tuned": partial(build_index, base, metric=metric),
    }
    with threads(1):
        seconds = best_seconds(calls, rounds=2, clock=time.process_time)
    return {
        "Filling the chosen design, s": f"{seconds['hand']:.2f}",
        "`build_index`, s": f"{seconds['tuned']:.2f}",
        "Tuning adds": f"{seconds['tuned'] / seconds['hand'] - 1:.0%}",
    }


def _grown(base, queries):
    """{row title: cell}, for an index that starts empty."""
    index, cells, seconds = build_index(base[:0]), {}, 0
    for size in sorted({min(size, len(base)) for size in _GROWN_SIZES}):
        start = time.process_time()
        while (count := index.ntotal) < size:
            index.add(base[count : min(size, count + (1 if count < _SINGLY else _BATCH))])
        seconds += time.process_time() - start
        cells[f"Recall at {size:,} rows"] = f"{_fresh_recall(index, base[:size], queries):.3f}"
    at_once, once_seconds = built(base, "l2")
    calls = {each: partial(each.search, queries, K) for each in (index, at_once)}
    times = best_seconds(calls, rounds=21)
    return cells | {
        "Recall if built at once": f"{_fresh_recall(at_once, base, queries):.3f}",
        "Search speed against that": f"{times[at_once] / times[index]:.2f}×",
        "All adds against that build's time": f"{seconds / once_seconds:.1f}×",
    }


def from_nothing(base, queries):
    base = base[: _GROWN_SIZES[-1]]
    sets = {"As they are": (base, queries), "In a cone": (in_cone(base), in_cone(queries))}
    with threads(1):
        return transposed_table("Rows", {name: _grown(*each) for name, each in sets.items()})


def outgrown(base, queries, metric):
    """{row title: cell}: the recall on all rows, for a target of 0.95 that was tuned on fewer."""
    base = base[np.random.default_rng(0).permutation(len(base))]
    indexes = {"Built at once": built(base, metric)[0]}
    for first in _FIRST_ROWS:
        index = indexes[f"Built on {first:,} rows"] = build_index(base[:first], metric=metric)
        for start in range(first, len(base), _LARGE_BATCH):
            index.add(base[start : start + _LARGE_BATCH])
    index = indexes["Made by hand"] = _by_hand(base, index.spec, metric)
    index.target_recall = 0.95
    truth = ground_truth(base, queries, K, metric)

    def cell(index, **options):
        return f"{recall_at(index.search(queries, K, **options), truth, K, K):.3f}"

    higher = {
        "Built at once, and asked for 0.99": cell(indexes["Built at once"], target_recall=0.99)
    }
    return {title: cell(index) for title, index in indexes.items()} | higher


def _beside_exact(title, base, queries, metric):
    ours = Tuned(base, metric)
    exact = faiss.IndexFlatIP(base.shape[1]) if metric == "ip" else faiss.IndexFlatL2(base.shape[1])
    exact.add(base)
    few, calls = queries[:_EXACT_QUERIES], {}
    for name, index in (("ours", ours.index), ("exact", exact)):
        calls[name, "batch"] = partial(index.search, queries, K)
    for name, index in (("ours", ours.index), ("exact", exact)):
        calls[name, "single"] = one_by_one(partial(index.search, k=K), few)
    with threads(1):
        seconds = best_seconds(calls, rounds=3)
    return [
        title,
        _name(ours.name),
        f"{_fresh_recall(ours.index, base, queries):.3f}",
        f"{len(queries) / seconds['ours', 'batch']:,.0f}",
        *(f"{seconds['exact', m] / seconds['ours', m]:.1f}×" for m in ("batch", "single")),
        f"{ours.build_seconds:.1f}",
    ]


def _exact_table(rows):
    header = ["Rows", "Chosen", "Recall", "Queries a second", "Against exact: batch"]
    return table([*header, "One a call", "Build, s"], rows)


def noise():
    """Gaussian rows have no structure for an index to use."""
    rng, rows = np.random.default_rng(0), []
    for n, d in _NOISE_SHAPES:
        base, queries = np.split(rng.standard_normal((n + 1000, d), np.float32), [n])
        rows.append(_beside_exact(f"{n:,} × {d}, L2", base, queries, "l2"))
        base = base * rng.lognormal(0, 0.3, (n, 1)).astype(np.float32)
        rows.append(_beside_exact(f"{n:,} × {d}, inner product", base, queries, "ip"))
    return _exact_table(rows)


def wide(base, queries):
    """A random rotation into more dimensions keeps every distance, so only the width changes."""
    (n, d), rng = base.shape, np.random.default_rng(0)
    rotation = np.linalg.qr(rng.standard_normal((max(d, _WIDE), d)))[0].T.astype(np.float32)
    sets = [(base, queries), (base @ rotation, queries @ rotation)]
    return _exact_table([_beside_exact(f"{n:,} × {x.shape[1]:,}", x, q, "l2") for x, q in sets])
