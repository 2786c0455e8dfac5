"""Where built sets live: NAME-base.npy and NAME-query.npy in one folder."""

from __future__ import annotations

import shlex
import tempfile
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

NAMES = ("sift", "minilm", "fashion", "mnist", "vlad")
DEFAULT_DIRECTORY = Path(__file__).resolve().parents[1] / "data"


def load(
    name: str, directory: str | Path = DEFAULT_DIRECTORY
) -> tuple[NDArray[np.float32], NDArray[np.float32]]:
    """The base (n, d) and queries (nq, d) of a built set, as float32."""
    base, queries = paths = _paths(name, Path(directory))
    for path in paths:
        if not path.is_file():
            source = " --idx t10k-images-idx3-ubyte.gz" if name == "mnist" else ""
            raise FileNotFoundError(
                f"{path} is missing; build it with: "
                f"python -m benchmarks.datasets {name}{source} --out {shlex.quote(str(directory))}"
            )
    return np.load(base).astype(np.float32), np.load(queries).astype(np.float32)


def save(name: str, directory: Path, base: NDArray[Any], queries: NDArray[Any]) -> None:
    """Write a set; earlier files are replaced only once both new ones are complete."""
    paths = _paths(name, directory)
    with tempfile.TemporaryDirectory(dir=directory) as scratch:
        for path, rows in zip(paths, (base, queries), strict=True):
            np.save(Path(scratch, path.name), rows)
        for path in paths:
            Path(scratch, path.name).replace(path)


def _paths(name: str, directory: Path) -> tuple[Path, Path]:
    if name not in NAMES:
        raise ValueError(f"the data set must be one of {', '.join(NAMES)}; got {name!r}")
    return directory / f"{name}-base.npy", directory / f"{name}-query.npy"
