"""Make the demo's vectors, faisslsh/data/sift.npz: ``python -m benchmarks.datasets.demo``."""

from __future__ import annotations

from pathlib import Path

import numpy as np

from benchmarks.datasets.sift import features
from benchmarks.datasets.sources import MissingSourceError, Split, pip_module, shuffled_split

# Inside scikit-image's wheel, each stated to be CC0 or public domain: faisslsh/data/CREDITS.md.
PHOTOGRAPHS = (
    "astronaut.png",
    "brick.png",
    "camera.png",
    "chelsea.png",
    "coffee.png",
    "grass.png",
    "gravel.png",
    "hubble_deep_field.jpg",
    "retina.jpg",
    "rocket.jpg",
    "text.png",
)
TARGET = Path(__file__).resolve().parents[2] / "faisslsh" / "data" / "sift.npz"


def build_demo() -> Split:
    folder = Path(pip_module("skimage.data", "scikit-image").data_dir)
    found = [features(folder / name)[1] for name in PHOTOGRAPHS]
    return shuffled_split(np.concatenate(found), rows=15_000, queries=500)


if __name__ == "__main__":
    try:
        base, queries = build_demo()
    except MissingSourceError as error:
        raise SystemExit(f"error: {error}") from error
    np.savez_compressed(TARGET, base=base, queries=queries)
    print(f"wrote {TARGET}: {TARGET.stat().st_size:,} bytes")
