"""The SignRFF paper: Revisiting Locality-Sensitive Binary Codes from Random Fourier Features."""

from collections.abc import Callable, Sequence
from functools import cache, partial
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.baselines import BRE, KLSH, ProcrustesITQ, SpectralHashing
from benchmarks.papers.figures import Panel, Result, Series
from benchmarks.papers.measures import RANK, TITLES, mean_recall, subset
from faisslsh import SQRFF, SRP, SignRFF, ground_truth, theory

_NEIGHBOURS = 100
_GAMMA_FACTORS = (0.25, 0.5, 0.75, 1, 1.4, 2)
_LONGEST_LEARNED = {"ITQ": 256, "spectral hashing": 1024, "BRE": 128}  # training is slow


def recall(
    name: str,
    directory: Path,
    lengths: Sequence[int] = (32, 64, 128, 256, 512, 1024),
    seeds: int = 3,
) -> Result:
    """Figures 3 and 5 on one set. As in the paper, each kernel method gets its best γ."""
    data = subset(name, directory, 50_000 if name == "sift" else 20_000, unit=True)
    squares, truth = ground_truth(*data, _NEIGHBOURS)
    d, tuned_at = data.d, lengths[-2]
    automatic = 1 / float(np.sqrt(squares[:, RANK - 1]).mean())
    methods: dict[str, Callable[..., Any]] = {
        "SignRFF": partial(SignRFF, d),
        "SQ-RFF": partial(SQRFF, d),
        "KLSH": KLSH,
        "SRP": partial(SRP, d),
        "ITQ": ProcrustesITQ,
        "spectral hashing": SpectralHashing,
        "BRE": BRE,
    }

    @cache
    def score(label: str, bits: int, **options: float) -> float:
        runs = seeds if label in ("SignRFF", "SQ-RFF", "SRP") else 1
        make = partial(methods[label], bits, **options)
        return mean_recall(lambda seed: make(seed=seed), data, truth, _NEIGHBOURS, runs)

    gammas = [automatic * factor for factor in _GAMMA_FACTORS]
    by_gamma: Series = {
        label: {gamma: score(label, tuned_at, gamma=gamma) for gamma in gammas}
        for label in ("SignRFF", "SQ-RFF", "KLSH")
    }
    best = {label: max(scores, key=scores.__getitem__) for label, scores in by_gamma.items()}
    by_bits: Series = {
        label: {bits: score(label, bits, gamma=gamma) for bits in lengths}
        for label, gamma in best.items()
    }
    by_bits["SRP"] = {bits: score("SRP", bits) for bits in lengths}
    by_gamma["SRP"] = dict.fromkeys((gammas[0], gammas[-1]), score("SRP", tuned_at))
    for label, longest in _LONGEST_LEARNED.items() if name in ("sift", "mnist") else ():
        longest = min(longest, d) if label == "ITQ" else longest
        by_bits[label] = {bits: score(label, bits) for bits in lengths if bits <= longest}

    rho = 1 - float(squares[:, -1].mean()) / 2
    srp = theory.ranking_efficiency("srp", rho)
    notes = [f"cosine to the 100th neighbour {rho:.3f}; γ from the 50th {automatic:.2f}"]
    for label, method in (("SignRFF", "signrff"), ("SQ-RFF", "sqrff")):
        efficiency = theory.ranking_efficiency(method, rho, gamma=best[label])
        notes.append(
            f"{label}: best γ {best[label]:.2f}, efficiency {efficiency / srp:.2f} × SRP's"
        )
    title, measure = TITLES[name], "100-recall@100"
    panels = [
        Panel(title, "bits", measure, by_bits, log="x"),
        Panel(f"{title}, {tuned_at} bits", "γ", measure, by_gamma),
    ]
    return Result(panels, notes)
