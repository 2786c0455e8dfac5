"""The Graph backend on two threads, after many changes, and from 500,000 to 5 million rows."""

import argparse
import json
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import faiss
import numpy as np

import faisslsh
from benchmarks import datasets
from faisslsh.index.internal import Internals

from . import sets, timing

SPEC = "BOLSH448(projection=hadamard,center=true),Graph32,Len,RFP16"
K, RECALL = 10, 0.95
NOISE = 0.25  # the length of the noise on a copy of a unit row: half the way to its neighbours


def built(base, ids=None):
    index = faisslsh.index_factory(base.shape[1], SPEC)
    index.train(base[:100_000])
    index.add(base) if ids is None else index.add_with_ids(base, ids)
    return index


def recall_of(index, queries, truth, effort):
    found = index.search(queries, K, efSearch=effort)[1]
    return float((found[:, :, None] == truth[:, None]).any(axis=1).mean())


def least_effort(index, queries, truth):
    effort = 2 * K
    while (recall := recall_of(index, queries, truth, effort)) < RECALL and effort < 4096:
        effort += 1 + effort // (30 if recall > RECALL - 0.01 else 6)
    return effort


def two_threads(base, queries):
    """Each job's speed on two threads over one, beside that of two separate jobs at once."""
    index = built(base)
    index.efSearch = least_effort(index, queries, faiss.knn(queries, base, K)[1])
    queries = np.tile(queries, (16, 1))  # so that starting a thread counts for little
    singles = timing.one_by_one(lambda query: index.search(query, K), queries)
    halves = [
        timing.one_by_one(lambda query: index.search(query, K), h) for h in np.split(queries, 2)
    ]

    def two_askers():
        with ThreadPoolExecutor(2) as pool:
            list(pool.map(lambda half: half(), halves))

    def speedups(call, shared=None, rounds=41):
        calls = {
            "one": timing.with_threads(1, call),
            "two": shared or timing.with_threads(2, call),
            "apart": timing.side_by_side(call),
        }
        ratios = []
        for _ in range(rounds):
            seconds = timing.best_seconds(calls, 1)
            ratios.append([seconds["one"] / seconds["two"], 2 * seconds["one"] / seconds["apart"]])
        return [f"{ratio:.2f}x" for ratio in np.median(ratios, axis=0)]

    rows = [
        ["A batch", *speedups(lambda: index.search(queries, K))],
        ["Two Python threads, one query a call", *speedups(singles, two_askers)],
        ["The build", *speedups(lambda: built(base), rounds=21)],
    ]
    return timing.table(["Job", "Two threads over one", "Two whole jobs at once"], rows)


def churn(base, queries):
    """Half of the set is indexed. Then every row is replaced twice, 5% at a time."""
    rng = np.random.default_rng(0)
    n = len(base) // 2
    final = rng.permutation(base[:n])
    fresh, truth = built(final), faiss.knn(queries, final, K)[1]
    indexes = {"Fresh": fresh}
    for name, ids in (("Replaced by position", None), ("Replaced by id", np.arange(n))):
        index = indexes[name] = built(base[:n], ids)
        for rows in (base[n : 2 * n], final):
            for step in np.array_split(rng.permutation(n), 20):
                index.upsert(rows[step], step)
    effort = least_effort(fresh, queries, truth)
    calls = {name: lambda i=i: i.search(queries, K, efSearch=effort) for name, i in indexes.items()}
    rounds = [timing.best_seconds(calls, 1) for _ in range(61)]
    rows = [
        [
            name,
            f"{recall_of(index, queries, truth, effort):.3f}",
            f"{np.median([seconds['Fresh'] / seconds[name] for seconds in rounds]):.2f}x",
        ]
        for name, index in indexes.items()
    ]
    return timing.table(["Index", f"Recall at efSearch {effort}", "Speed"], rows)


def noisy_copies(base, count):
    rng, d = np.random.default_rng(0), base.shape[1]
    rows = np.empty((count, d), np.float32)
    for start in range(0, count, len(base)):
        block = rows[start : start + len(base)]
        block[:] = base[: len(block)] + NOISE / d**0.5 * rng.standard_normal(
            block.shape, np.float32
        )
    return rows


def grown(base, queries, count, cache):
    """An index of noisy copies, its build's CPU seconds, and the true neighbours."""
    path, notes = cache / f"graph-{count}.lsh", cache / f"graph-{count}.json"
    if not notes.exists():
        rows = noisy_copies(base, count)
        start = time.process_time()
        index = built(rows)
        seconds = time.process_time() - start
        index.save(path)
        notes.write_text(json.dumps([seconds, faiss.knn(queries, rows, K)[1].tolist()]))
    seconds, truth = json.loads(notes.read_text())
    return faisslsh.load(path), seconds, np.array(truth)


def growth(base, queries, cache):
    """The set itself and ten times as many rows, all with noise. Builds use every thread."""
    calls, rows = {}, []
    for count in (len(base), 10 * len(base)):
        index, seconds, truth = grown(base, queries, count, cache)
        index.efSearch = least_effort(index, queries, truth)
        calls[count] = timing.with_threads(1, lambda index=index: index.search(queries, K))
        size = Internals(index).bytes_per_vector() - Internals(index).stored_vector_bytes
        recall = recall_of(index, queries, truth, index.efSearch)
        rows.append(
            [f"{count:,}", f"{size:.0f}", f"{seconds:.0f}", index.efSearch, f"{recall:.3f}"]
        )
    for row, seconds in zip(rows, timing.best_seconds(calls, 9).values(), strict=True):
        row.append(f"{1e6 * seconds / len(queries):.0f}")
    header = ["Rows", "Bytes per vector", "Build, CPU s", "efSearch", "Recall", "Query, µs"]
    return timing.table(header, rows)


def main(arguments=None):
    parser = argparse.ArgumentParser(prog="python -m benchmarks.speed.graph", description=__doc__)
    parser.add_argument("part", choices=["threads", "churn", "growth"])
    parser.add_argument("--set", help="by default minilm, and sift for growth")
    parser.add_argument("--data", type=Path, default=datasets.DEFAULT_DIRECTORY)
    parser.add_argument("--cache", type=Path, help="keep growth's indexes of this set here")
    options = parser.parse_args(arguments)
    name = options.set or ("sift" if options.part == "growth" else "minilm")
    base, queries = sets.load(name, options.data, unit_length=True)
    if options.part == "threads":
        print(two_threads(base, queries))
    elif options.part == "churn":
        with timing.threads(1):
            print(churn(base, queries))
    else:
        with tempfile.TemporaryDirectory() as folder:
            (cache := options.cache or Path(folder)).mkdir(parents=True, exist_ok=True)
            print(growth(base, queries[:500], cache))


if __name__ == "__main__":
    main()
