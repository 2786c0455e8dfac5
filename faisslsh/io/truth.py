"""Ground truth, and the rest of what an ann-benchmarks file holds."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from .base import Array, fault, quoted
from .files import FilePath, detect_format
from .hdf5 import open_hdf5
from .options import NO_IDS, ReadOptions
from .source import open_vectors
from .text.records import RecordReader
from .whole import read_all

_METRICS = {
    **dict.fromkeys(("euclidean", "l2"), "l2"),
    **dict.fromkeys(("angular", "cosine", "normalized"), "cosine"),
    **dict.fromkeys(("dot", "ip"), "ip"),
    "hamming": "hamming",
}


@dataclass(frozen=True)
class Benchmark:
    queries: Array  # (nq, d); under "hamming", packed codes of uint8
    truth: Array | None  # int64 (nq, k)
    metric: str | None  # "l2", "cosine", "ip" or "hamming"; None if the file does not say


def read_truth(path: FilePath) -> Array:
    """Each query's true neighbours, nearest first, as int64 (nq, k). -1 pads a short row."""
    path = Path(path)
    format = detect_format(path, ReadOptions())
    column = "neighbors" if format == "hdf5" else None
    source = open_vectors(path, ReadOptions(format=format, column=column, id_column=NO_IDS))
    if source.dtype.kind not in "iu":
        held = "text" if isinstance(source.readers[0], RecordReader) else source.dtype
        cause = f"it holds {held}; ground truth is integers in ivecs, ibin, .npy or HDF5"
        raise fault(path, cause)
    stored = read_all(source)
    truth = np.array(stored, dtype=np.int64)
    if (wrong := np.argwhere(truth < (-1 if stored.dtype.kind == "i" else 0))).size:
        row, rank = wrong[0]
        raise fault(path, f"{stored[row, rank]} is not the number of a row", int(row))
    # A flat array gives one neighbour for each query, not one query's neighbours.
    return truth.T if len(getattr(source.readers[0], "shape", ())) == 1 else truth


def read_benchmark(path: FilePath) -> Benchmark | None:
    """None for anything but an ann-benchmarks file. `open_vectors` reads its base vectors."""
    path = Path(path)
    if path.is_dir() or detect_format(path, ReadOptions()) != "hdf5":
        return None
    with open_hdf5(path) as file:
        names, distance = set(file), file.attrs.get("distance")
    if not {"train", "test"} <= names:
        return None
    metric = None
    if distance is not None:
        name = distance.decode(errors="replace") if isinstance(distance, bytes) else str(distance)
        if (metric := _METRICS.get(name.lower())) is None:
            raise fault(path, f"its distance is {quoted(name)}; {', '.join(_METRICS)} are known")
    source = open_vectors(path, ReadOptions(format="hdf5", column="test"))
    queries = read_all(source.as_codes() if metric == "hamming" else source)
    truth = read_truth(path) if "neighbors" in names else None
    if truth is not None and len(truth) != len(queries):
        raise fault(path, f"it has {len(queries):,} queries, but neighbours for {len(truth):,}")
    return Benchmark(queries, truth, metric)
