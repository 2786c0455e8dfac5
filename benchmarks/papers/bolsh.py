"""Ji et al., "Batch-Orthogonal Locality-Sensitive Hashing for Angular Similarity"."""

from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.baselines import ITQ, AntiSparse, ProcrustesITQ, RotatedPCA
from benchmarks.papers.figures import Panel, Result, Series
from benchmarks.papers.measures import TITLES, mean_recall, subset
from faisslsh import BOLSH, SQRFF, SRP, ground_truth
from faisslsh._util.types import Array
from faisslsh.evaluation import angle_mse


def _srp_mse(x: Array, nbits: int) -> float:
    """SRP's expected error, which is known exactly: θ(π - θ) / nbits."""
    unit = x / np.linalg.norm(x, axis=1, keepdims=True)
    angles = np.arccos(np.clip(unit @ unit.T, -1, 1))[np.triu_indices(len(x), 1)]
    return float(np.mean(angles * (np.pi - angles)) / nbits)


def angles(directory: Path, seeds: int = 10) -> Result:
    """Figure 3. With SIFT's few bits one draw's error varies widely, so it gets more seeds."""
    panels = []
    for name in ("sift", "minilm", "mnist"):
        x = subset(name, directory, 200).xb
        d = x.shape[1]
        nbits = min(d, 120) if name == "sift" else d  # the paper's length for SIFT
        versions = {"as given": x, "centred": x - x.mean(axis=0)}
        draws = range(10 * seeds if name == "sift" else seeds)
        series: Series = {label: {} for label in versions}
        for size in (1, nbits // 8, nbits // 4, nbits // 2, nbits):
            encoders = (BOLSH(d, nbits, batch_size=size, seed=seed) for seed in draws)
            errors = np.mean([[angle_mse(e, v) for v in versions.values()] for e in encoders], 0)
            for (label, rows), error in zip(versions.items(), errors, strict=True):
                series[label][size] = error / _srp_mse(rows, nbits)
        title = f"{TITLES[name]}, {nbits} bits"
        panels.append(Panel(title, "batch size N", "squared angle error / SRP's", series))
    return Result(panels)


def recall(
    directory: Path,
    lengths: Sequence[int] = (32, 64, 128, 192, 256, 512),
    reductions: Sequence[int] = (64, 80, 100),
    seeds: int = 3,
) -> Result:
    """Figures 4 and 5."""
    data = subset("sift", directory, 20_000, 1000, unit=True)
    d, truth = data.d, ground_truth(*data, 1)[1]

    def score(make: Callable[..., Any], seeds: int = seeds, R: int = 10) -> float:
        return mean_recall(lambda seed: make(seed=seed), data, truth, R, seeds)

    gamma = SQRFF(d, 1).train(data.xb).gamma
    methods: dict[str, Callable[..., Any]] = {
        "SRP": partial(SRP, d),
        "BOLSH": partial(BOLSH, d),
        "BOLSH, centred": partial(BOLSH, d, center=True),
        "tight frame": partial(BOLSH, d, projection="frame"),
        "SQ-RFF": partial(SQRFF, d, gamma=gamma or 1),
    }
    series: Series = {
        label: {bits: score(partial(make, bits)) for bits in lengths}
        for label, make in methods.items()
    }
    rotations: dict[str, Callable[..., Any]] = {
        "ITQ (faiss)": ITQ,
        "ITQ": ProcrustesITQ,
        "PCA, random rotation": RotatedPCA,
    }
    for label, learned in rotations.items():
        series[label] = {bits: score(partial(learned, bits)) for bits in lengths if bits <= d}
    series["anti-sparse"] = {
        bits: score(partial(AntiSparse, bits), 1) for bits in lengths if d < bits <= 2 * d
    }

    # PCA also centres, so centring alone is the control.
    short, many = reductions[0], 5 * seeds
    reduced: Series = {
        "PCA, then BOLSH": {m: score(partial(BOLSH, d, short, pca=m), many) for m in reductions}
    }
    for label in ("BOLSH, centred", "BOLSH", "SRP"):
        level = score(partial(methods[label], short), many)
        reduced[label] = dict.fromkeys((reductions[0], reductions[-1]), level)
    return Result(
        [
            Panel("SIFT", "bits", "recall@10", series, log="x"),
            Panel(f"SIFT, {short} bits", "dimensions kept by PCA", "recall@10", reduced),
        ]
    )
