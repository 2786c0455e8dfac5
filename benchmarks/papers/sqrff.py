"""Raginsky and Lazebnik, "Locality-Sensitive Binary Codes from Shift-Invariant Kernels"."""

import math
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from benchmarks.baselines import SpectralHashing
from benchmarks.papers.figures import Panel, Result, Series
from benchmarks.papers.measures import (
    RANK,
    RECALLS,
    TITLES,
    points,
    precision_curve,
    radius_protocol,
    subset,
)
from faisslsh import SQRFF, ground_truth, theory


def bounds(directory: Path, lengths: Sequence[int] = (32, 512, 4096)) -> Result:
    """Figure 2 and Theorem 2.4, on five near and five random rows for each query."""
    xb, xq = subset("sift", directory, 20_000)
    squares, near = ground_truth(xb, xq, RANK)
    gamma = 1 / float(np.sqrt(squares[:, -1]).mean())
    far = np.random.default_rng(0).integers(len(xb), size=(len(xq), 5))
    others = np.hstack([near[:, [0, 1, 4, 15, RANK - 1]], far]).ravel()
    left, right = np.repeat(xq, 10, axis=0), xb[others]
    distances = gamma * np.linalg.norm(left - right, axis=1).astype(float)
    low, high = theory.hamming_bounds("sqrff", np.exp(-(distances**2) / 2))
    grid = np.linspace(0, distances.max(), 100)
    grid_low, grid_high = theory.hamming_bounds("sqrff", np.exp(-(grid**2) / 2))
    limits = {"upper bound": points(grid, grid_high), "lower bound": points(grid, grid_low)}
    result = Result([])
    for bits in lengths:
        encoder = SQRFF(xb.shape[1], bits, gamma=gamma)
        differing = np.bitwise_xor(encoder.encode(left), encoder.encode(right))
        shares = np.unpackbits(differing, axis=1).sum(axis=1) / bits
        beyond = np.maximum(low - shares, shares - high)
        allowed = math.sqrt(math.log(2 * len(shares) / 0.05) / (2 * bits))  # Hoeffding, all pairs
        axes = "γ · distance", "share of differing bits"
        result.panels.append(
            Panel(f"SIFT, {bits} bits", *axes, limits, curves=True, cloud=(distances, shares))
        )
        result.notes.append(
            f"{bits} bits: {np.mean(beyond <= 0):.1%} of {len(shares):,} pairs between the bounds; "
            f"at most {max(0, beyond.max()):.3f} outside, where {allowed:.3f} is allowed"
        )
    return result


def precision(
    directory: Path, lengths: Sequence[int] = (16, 32, 64, 128, 256, 512, 1024), seeds: int = 3
) -> Result:
    """Figure 3, with the paper's summary of it: precision at recall 0.2."""
    curves, summaries = [], []
    for name, title in TITLES.items():
        data = subset(name, directory, 20_000)
        gamma, truth = radius_protocol(data)
        found: dict[str, dict[int, np.ndarray]] = {"SQ-RFF": {}, "spectral hashing": {}}
        for bits in lengths:
            random = (SQRFF(data.d, bits, gamma=gamma, seed=seed) for seed in range(seeds))
            found["SQ-RFF"][bits] = precision_curve(random, data, truth)
            spectral = SpectralHashing(bits)
            spectral.train(data.xb)
            found["spectral hashing"][bits] = precision_curve([spectral], data, truth)
        summary: Series = {
            label: {bits: float(np.interp(0.2, RECALLS, curve)) for bits, curve in by_bits.items()}
            for label, by_bits in found.items()
        }
        summaries.append(Panel(title, "bits", "precision at recall 0.2", summary, log="x"))
        for label, by_bits in found.items() if name == "sift" else ():
            series = {f"{bits} bits": points(RECALLS, curve) for bits, curve in by_bits.items()}
            curves.append(Panel(f"{title}, {label}", "recall", "precision", series, curves=True))
    return Result(curves + summaries)
