"""Kim and Choi, "Bilinear Random Projections for Locality-Sensitive Binary Codes"."""

import time
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path

import numpy as np

from benchmarks.papers.figures import Panel, Result, Series
from benchmarks.papers.measures import (
    RANK,
    RECALLS,
    Subset,
    points,
    precision_curve,
    radius_protocol,
    subset,
)
from faisslsh import SQRFF, BilinearSIK
from faisslsh._util.types import Array
from faisslsh.encoders.base import Encoder


def _methods(
    shape: tuple[int, int], gamma: float, ms: Sequence[int]
) -> dict[str, Callable[..., Encoder]]:
    bilinear = {f"bilinear, m = {m}": partial(BilinearSIK, shape, gamma=gamma, m=m) for m in ms}
    return {"SQ-RFF": partial(SQRFF, shape[0] * shape[1], gamma=gamma), **bilinear}


def mnist(
    directory: Path,
    shape: tuple[int, int] = (28, 28),
    lengths: Sequence[int] = (400, 900, 1600),
    seeds: int = 5,
) -> Result:
    """Figure 5."""
    data = subset("mnist", directory, 20_000)
    gamma, truth = radius_protocol(data)
    result = Result([])
    for bits in lengths:
        curves = {
            label: precision_curve((make(bits, seed=seed) for seed in range(seeds)), data, truth)
            for label, make in _methods(shape, gamma, (1, 2, 5, 10)).items()
        }
        series = {label: points(RECALLS, curve) for label, curve in curves.items()}
        result.panels.append(
            Panel(f"MNIST, {bits} bits", "recall", "precision", series, curves=True)
        )
        areas = "; ".join(f"{label}: {curve.mean():.3f}" for label, curve in curves.items())
        result.notes.append(f"average precision at {bits} bits: {areas}")
    return result


class _AlreadyEncoded:
    """Lets the codes that were timed be scored without encoding them again."""

    def encode(self, codes: Array) -> Array:
        return codes.astype(np.uint8)


def _wide_radius_protocol(data: Subset) -> tuple[float, Array]:
    """`radius_protocol` for unit rows by one product, which at this width is far quicker."""
    distances = np.sqrt(np.maximum(2 - 2 * (data.xq @ data.xb.T), 0))
    radius = float(np.sort(distances)[:, RANK - 1].mean())
    return 1 / radius, np.where(distances <= radius, np.arange(len(data.xb)), -1)


def vlad(
    directory: Path,
    shape: tuple[int, int] = (250, 256),
    dense_lengths: Sequence[int] = (64, 256, 1024),
    lengths: Sequence[int] = (256, 1024, 4096, 16384),
    seeds: int = 2,
) -> Result:
    """Figures 6 to 8. A time is that of encoding the base, the least over the seeds."""
    data = subset("vlad", directory, 2000, unit=True)
    gamma, truth = _wide_radius_protocol(data)
    times: Series = {}
    sizes: Series = {}
    precisions: Series = {}
    for label, make in _methods(shape, gamma, (1, 5)).items():
        times[label], sizes[label], precisions[label] = {}, {}, {}
        for bits in dense_lengths if label == "SQ-RFF" else lengths:
            seconds, areas = [], []
            for seed in range(seeds):
                encoder = make(bits, seed=seed)
                start = time.perf_counter()
                base = encoder.encode(data.xb)
                seconds.append(time.perf_counter() - start)
                codes = Subset(base, encoder.encode(data.xq))
                areas.append(precision_curve([_AlreadyEncoded()], codes, truth).mean())
            times[label][bits] = 1000 * min(seconds) / len(data.xb)
            sizes[label][bits] = sum(array.nbytes for array in encoder._arrays.values()) / 1e6
            precisions[label][bits] = float(np.mean(areas))
    by_time = {
        label: {times[label][bits]: area for bits, area in by_bits.items()}
        for label, by_bits in precisions.items()
    }
    panels = [
        Panel("VLAD, time", "bits", "ms a vector", times, log="xy"),
        Panel("VLAD, parameters", "bits", "MB", sizes, log="xy"),
        Panel("VLAD, equal bits", "bits", "average precision", precisions, log="x"),
        Panel("VLAD, equal time", "ms a vector", "average precision", by_time, log="x"),
    ]
    sizes_note = f"{len(data.xb):,} rows, {len(data.xq)} queries, radius {1 / gamma:.3f}"
    return Result(panels, [f"{sizes_note}; guessing has precision {np.mean(truth >= 0):.3f}"])
