"""The recall of each encoder's codes alone, and what an asymmetric rerank adds."""

import math

import faiss
import numpy as np

from faisslsh import ground_truth, index_factory, recall_at

SEEDS = (0, 1, 2)
ENCODERS = {
    "SRP": "SRP512({})",
    "BOLSH": "BOLSH512({})",
    "BOLSH, Hadamard": "BOLSH512(projection=hadamard,{})",
    "BOLSH, centred": "BOLSH512(center=true,{})",
    "BOLSH, centred, Hadamard": "BOLSH512(center=true,projection=hadamard,{})",
    "SQRFF": "SQRFF512({})",
    "SQRFF, orthogonal": "SQRFF512(projection=orthogonal,{})",
    "SQRFF, Hadamard": "SQRFF512(projection=hadamard,{})",
    "SignRFF": "SignRFF512({})",
    "SignRFF, orthogonal": "SignRFF512(projection=orthogonal,{})",
    "SignRFF, Hadamard": "SignRFF512(projection=hadamard,{})",
    "BilinearSIK, m = 1": "BilinearSIK512(shape={shape},m=1,{})",
    "BilinearSIK, m = 5": "BilinearSIK512(shape={shape},m=5,{})",
}


def _mean_recall(spec, base, queries, truth, k, **options):
    side, recalls = math.isqrt(base.shape[1]), []
    if "shape" in spec and side * side != base.shape[1]:
        return None
    for seed in SEEDS:
        index = index_factory(base.shape[1], spec.format(f"seed={seed}", shape=f"{side}x{side}"))
        index.train(base)
        index.add(base)
        recalls.append(recall_at(index.search(queries, k, **options), truth, k, k))
    return float(np.mean(recalls))


def recall(base, queries):
    """{row title: cell}, for rows of unit length."""
    truth = ground_truth(base, queries, 100)[1]
    cells = {}
    for name, spec in ENCODERS.items():
        value = _mean_recall(spec, base, queries, truth, 100)
        cells[name] = "" if value is None else f"{value:.3f}"
    peer = faiss.index_factory(base.shape[1], "LSH512rt")
    peer.train(base[:50_000])
    peer.add(base)
    cells["faiss `LSH512rt`"] = f"{recall_at(peer.search(queries, 100), truth, 100, 100):.3f}"

    nbits = 384 if base.shape[1] == 384 else 256
    spec = f"BOLSH{nbits}(center=true,{{}})"
    plain = _mean_recall(spec, base, queries, truth, 10)
    reranked = _mean_recall(spec + ",RAsym", base, queries, truth, 10, candidates=100)
    asymmetric = {
        "Bits": str(nbits),
        "Hamming distance": f"{plain:.3f}",
        "Asymmetric rerank of 100": f"{reranked:.3f}",
        "Gain": f"{reranked - plain:+.3f}",
    }
    return {"encoders": cells, "asymmetric": asymmetric}
