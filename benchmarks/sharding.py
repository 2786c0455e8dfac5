"""Flat and Graph shards on one and two Dask workers: python -m benchmarks.sharding [--set NAME]

Each design searches at the lowest effort that reaches a 10-recall@10 of 0.95. The second table
scales the one-worker figures to a billion rows in shards of the same size.
"""

import argparse
import tempfile
import time
from pathlib import Path
from unittest import mock

import faiss
import numpy as np
from distributed import Client

import faisslsh
from benchmarks.cluster import loopback_cluster
from benchmarks.datasets.store import DEFAULT_DIRECTORY
from benchmarks.speed import sets
from faisslsh.distributed import ShardedIndex, build_shards, search

ENCODER = "BOLSH448(projection=hadamard,center=true)"
EFFORT_OF = {"Flat": "candidates", "Graph32": "efSearch"}
EFFORTS = (10, 14, 20, 24, 28, 34, 40, 48, 56, 68, 80, 110, 160, 320, 640)
K, TARGET, QUERIES, BILLION, THREADS = 10, 0.95, 1000, 10**9, 64
READING, TINY_SHARDS = "Batch, vectors read from the file", 100


def seconds(call, *arguments, rounds=1, **options):
    times = []
    for _ in range(rounds):
        start = time.perf_counter()
        call(*arguments, **options)
        times.append(time.perf_counter() - start)
    return float(np.median(times))


def lowest_effort(index, name, queries, truth):
    for effort in EFFORTS:
        recall = faisslsh.recall_at(index.search(queries, K, **{name: effort})[1], truth, K, K)
        if recall >= TARGET:
            break
    return {name: effort}, recall


class Design:
    def __init__(self, backend, base, metric):
        self.backend, self.setting, self.times = backend, None, {}
        self.template = faisslsh.index_factory(
            base.shape[1], f"{ENCODER},{backend},Len,RFP16", metric
        )
        self.template.train(base[:: max(1, len(base) // 10_000)])

    def measure(self, client, files, folder, queries, truth):
        times = self.times[len(client.nthreads())] = {}
        for step in ("Build", "Resume"):
            times[step] = seconds(build_shards, client, files, self.template, folder)
        if self.setting is None:
            self.measure_without_dask(folder, queries, truth)
        times["Open"] = seconds(ShardedIndex, folder, client)
        index = ShardedIndex(folder, client)
        times["One query"] = seconds(index.search, queries[0], K, rounds=9, **self.setting)
        times["Batch"] = seconds(index.search, queries, K, rounds=3, **self.setting)
        with mock.patch.object(search, "_ROOM_TO_MAP", np.inf):  # as for workers short of memory
            index = ShardedIndex(folder, client)
        times[READING] = seconds(index.search, queries, K, rounds=3, **self.setting)

    def measure_without_dask(self, folder, queries, truth):
        index = ShardedIndex(folder)
        self.setting, self.recall = lowest_effort(index, EFFORT_OF[self.backend], queries, truth)
        self.times[0] = {
            "One query": seconds(index.search, queries[0], K, rounds=9, **self.setting),
            "Batch": seconds(index.search, queries, K, rounds=3, **self.setting),
        }
        self.disk = sum(path.stat().st_size for path in folder.iterdir()) / index.ntotal
        self.memory = self.disk - 2 * index.d


def seconds_per_task(client, template, queries, folder):
    """What Dask adds for each shard to a search."""
    folder.mkdir()
    np.save(folder / "rows.npy", queries[:K])
    build_shards(None, [folder / "rows.npy"] * TINY_SHARDS, template, folder / "shards")
    index = ShardedIndex(folder / "shards", client)
    return seconds(index.search, queries[0], K, rounds=3) / TINY_SHARDS


def report(designs, rows):
    print("| Seconds | No cluster | One worker | Two workers |\n|---|---|---|---|")
    for design in designs:
        for step in design.times[1]:
            cells = [f"{t[step]:.3g}" if step in t else "" for _, t in sorted(design.times.items())]
            print(f"| {design.backend}: {step} | {' | '.join(cells)} |")
    print(f"\n| A billion rows, {THREADS} threads | Build, s | Open, s | Batch, s | GB | Disk GB |")
    print("|---|---|---|---|---|---|")
    for design in designs:
        scaled = [design.times[1][s] * BILLION / rows / THREADS for s in ("Build", "Open", READING)]
        cells = " | ".join(f"{value:.3g}" for value in (*scaled, design.memory, design.disk))
        print(f"| {design.backend}, {design.setting}, recall {design.recall:.3f} | {cells} |")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--set", default="sift", help="a built set, or any vector file")
    parser.add_argument("--data", type=Path, default=DEFAULT_DIRECTORY)
    parser.add_argument("--files", type=int, default=2)
    parser.add_argument("--rows", type=int, default=250_000, help="in each file")
    options = parser.parse_args()
    base, queries, metric = sets.load_with_metric(options.set, options.data)
    base, queries = base[: options.files * options.rows], queries[:QUERIES]
    truth = faisslsh.ground_truth(base, queries, K, metric)[1]
    faiss.omp_set_num_threads(1)
    designs = [Design(backend, base, metric) for backend in EFFORT_OF]
    with tempfile.TemporaryDirectory() as name:
        files = [Path(name, f"part-{at}.npy") for at in range(options.files)]
        for path, part in zip(files, np.array_split(base, options.files), strict=True):
            np.save(path, part)
        for workers in (1, 2):
            with loopback_cluster(workers) as cluster, Client(cluster) as client:
                client.run(repr, build_shards)  # imports the package before the clock starts
                for design in designs:
                    folder = Path(name, f"{design.backend}-{workers}")
                    design.measure(client, files, folder, queries, truth)
                if workers == 2:
                    task = seconds_per_task(
                        client, designs[0].template, queries, Path(name, "tiny")
                    )
    print(f"{sets.title(options.set)}: {base.shape} in {len(files)} files, {len(queries)} queries")
    report(designs, len(base))
    print(f"\nEach shard adds {1000 * task:.1f} ms to a search on a cluster, however small it is.")


if __name__ == "__main__":
    main()
