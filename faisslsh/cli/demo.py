"""`faisslsh demo`."""

from importlib import resources

import numpy as np

from ..evaluation import compare
from .evaluate_designs import five_encoders
from .terminal import progress_bar, say

_BITS = 256
_BACKENDS = {"Flat": "Flat", "MultiHash": "MultiHash;nflip=1"}
_LINE = "{:<15}{:<14}{:>8}{:>11}{:>12}{:>7}{:>11}"


def _methods(d: int) -> dict[tuple[str, str], str]:
    methods = {
        (name, shown): f"{spec},{backend}"
        for shown, backend in _BACKENDS.items()
        for name, spec in five_encoders(d, _BITS).items()
    }
    methods["BOLSH", "Flat, rerank"] = methods["BOLSH", "Flat"] + ",RFP16;candidates=100"
    methods["faiss IndexLSH", "Flat"] = f"faiss:LSH{_BITS}rt"
    return methods


def demo() -> None:
    """Compare the five encoders on real SIFT vectors, offline.

    \b
    Example:
      faisslsh demo
    """
    with (resources.files("faisslsh") / "data" / "sift.npz").open("rb") as file:
        arrays = np.load(file)
        base, queries = arrays["base"], arrays["queries"]
    say(
        f"{len(base):,} SIFT vectors of {base.shape[1]} dimensions, {len(queries):,} queries, "
        f"{_BITS}-bit codes\n"
    )
    methods = _methods(base.shape[1])
    with progress_bar() as progress:
        comparison = compare(
            list(methods.values()),
            base,
            queries,
            seeds=1,
            progress=lambda done, total, _: progress("Comparing", done, total),
        )
    say(
        _LINE.format(
            "encoder", "index", "recall@1", "recall@10", "recall@100", "bytes", "queries/s"
        )
    )
    for names, spec in methods.items():
        report = comparison.mean(spec)
        recalls = (f"{recall:.3f}" for recall in report.recall.values())
        say(_LINE.format(*names, *recalls, f"{report.bytes_per_vector:.0f}", f"{report.qps:,.0f}"))
    say(
        "\nrecall@R: share of queries whose true nearest row is in the first R results.\n"
        f"bytes: memory a vector; the float32 vector itself takes {4 * base.shape[1]}.\n"
        "MultiHash is made for near-duplicates. A rerank keeps float16 vectors too.\n"
        "SRP and BOLSH are centred; IndexLSH has its rotation and trained thresholds.\n"
        "\nOn your own vectors: faisslsh evaluate FILE"
    )
