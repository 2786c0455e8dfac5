"""What `build_index` promises beyond the field's table: other targets, and awkward input."""

from functools import partial

import faiss
import numpy as np

from faisslsh import build_index, ground_truth

from .field import Tuned, recall_of
from .peers import K
from .timing import best_seconds, one_by_one, table, threads

TARGETS = (0.8, 0.9, 0.99)
_TARGET_ROWS = 100_000
_SHIFTED_ROWS = 20_000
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


def targets(base, queries, metric):
    """{row title: cell}: the recall of fresh queries for each target."""
    base, cells = base[:_TARGET_ROWS], {}
    for target in TARGETS:
        index = build_index(base, metric=metric, target_recall=target)
        cells[f"Target {target}"] = f"{_fresh_recall(index, base, queries):.3f}"
    return cells


def shifted(base, queries):
    """Rows and queries are moved by different vectors, as texts lie apart from pictures."""
    offsets = np.random.default_rng(0).standard_normal((2, base.shape[1]), np.float32)
    offsets *= np.linalg.norm(base[:1000], axis=1).mean() / np.linalg.norm(offsets, axis=1)[:, None]
    rows = []
    for length in (1, 2):
        moved = base[:_SHIFTED_ROWS] + length * offsets[0]
        sample, fresh = np.array_split(queries + length * offsets[1], 2)
        indexes = [build_index(moved, metric="cosine")] + [
            build_index(moved, metric="cosine", target_recall=target, queries=sample)
            for target in (0.8, 0.9, 0.95, 0.99)
        ]
        rows.append([length, *(f"{_fresh_recall(index, moved, fresh):.3f}" for index in indexes)])
    header = ["Length of the offsets", "No `queries`, target 0.95"]
    return table([*header, "With `queries`, target 0.8", "0.9", "0.95", "0.99"], rows)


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
