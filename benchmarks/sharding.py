"""One against two one-thread Dask workers: python -m benchmarks.sharding [--files N] [--rows N]

The vectors are random bytes in a temporary folder; building takes as long whatever their values.
"""

import argparse
import tempfile
import time
from pathlib import Path

import numpy as np
from distributed import Client

import faisslsh
from benchmarks.cluster import loopback_cluster
from faisslsh.distributed import ShardedIndex, build_shards

D, SPEC, K = 128, "BOLSH256(center=true)", 10


def timed(call, *arguments):
    start = time.perf_counter()
    result = call(*arguments)
    return time.perf_counter() - start, result


def measure(workers, files, template, queries, folder):
    with (
        loopback_cluster(workers) as cluster,
        Client(cluster) as client,
    ):
        client.run(repr, build_shards)  # imports the package before the clock starts
        seconds = {"build": timed(build_shards, client, files, template, folder)[0]}
        seconds["resume"] = timed(build_shards, client, files, template, folder)[0]
        seconds["open"], index = timed(ShardedIndex, folder, client)
        for count, rounds in ((1, 5), (len(queries), 1)):
            times = [timed(index.search, queries[:count], K)[0] for _ in range(rounds)]
            seconds[f"search {count}"] = np.median(times)
    return seconds


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--files", type=int, default=10)
    parser.add_argument("--rows", type=int, default=1_000_000, help="in each file")
    options = parser.parse_args()
    rng = np.random.default_rng(0)

    def vectors(count):
        return rng.integers(0, 256, (count, D), np.uint8)

    template, queries = faisslsh.index_factory(D, SPEC), vectors(200)
    template.train(vectors(10_000))
    with tempfile.TemporaryDirectory() as name:
        root = Path(name)
        files = [root / f"part-{at}.npy" for at in range(options.files)]
        for path in files:
            np.save(path, vectors(options.rows))
        one, two = (measure(n, files, template, queries, root / f"shards-{n}") for n in (1, 2))
        size = sum(path.stat().st_size for path in (root / "shards-1").iterdir())
    total = options.files * options.rows
    print(f"{SPEC}, {total:,} x {D}, {size / total:.2f} bytes a vector on disk")
    print("| Seconds | One worker | Two workers | Ratio |\n|---|---|---|---|")
    for step in one:
        print(f"| {step} | {one[step]:.3f} | {two[step]:.3f} | {one[step] / two[step]:.2f} |")


if __name__ == "__main__":
    main()
