"""`read_vectors` beside `pandas.read_csv` on clean CSV files: ``python -m benchmarks.reading``."""

import argparse
import csv
import tempfile
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

from faisslsh import read_vectors

from .speed.timing import best_seconds, table

D = 128
TARGET = 1.5


def frames(rows: int) -> dict[str, tuple[pd.DataFrame, dict]]:
    """Each file's table, and the options that pandas writes it with."""
    x = pd.DataFrame(np.random.default_rng(0).standard_normal((rows, D))).add_prefix("f")
    named = x.astype(np.float32).set_axis(pd.Index([f"doc-{at}" for at in range(rows)], name="id"))
    return {
        "float32, with ids": (named, {}),
        "float32, with quoted ids": (named, {"quoting": csv.QUOTE_NONNUMERIC}),
        "float64": (x, {"index": False}),
        "4 decimals": (x.round(4), {"index": False}),
        "whole numbers to 255": ((abs(x) * 40).clip(0, 255).astype(int), {"index": False}),
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rows", type=int, default=20_000)
    parser.add_argument("--folder", type=Path, help="keeps the files between runs")
    arguments = parser.parse_args()
    lines = []
    with tempfile.TemporaryDirectory() as scratch:
        for at, (name, (frame, options)) in enumerate(frames(arguments.rows).items()):
            path = (arguments.folder or Path(scratch)) / f"{arguments.rows}-{at}.csv"
            if not path.exists():
                frame.to_csv(path, **options)
            if not np.array_equal(read_vectors(path), frame.to_numpy().astype(np.float32)):
                raise SystemExit(f"{name}: other numbers were read than written")
            calls = {"ours": partial(read_vectors, path), "pandas": partial(pd.read_csv, path)}
            ours, theirs = best_seconds(calls).values()
            size = f"{path.stat().st_size / 1e6:.0f} MB"
            lines.append([name, size, f"{ours:.3f} s", f"{theirs:.3f} s", f"{ours / theirs:.2f}"])
    ratio = f"Ratio (target: at most {TARGET})"
    print(table(["CSV file", "Size", "`read_vectors`", "`pandas.read_csv`", ratio], lines))


if __name__ == "__main__":
    main()
