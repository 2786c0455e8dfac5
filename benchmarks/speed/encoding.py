"""Encoding speed beside IndexLSH and NumPy's bare product."""

import subprocess
import sys
from functools import partial

import faiss
import numpy as np

from faisslsh import BOLSH, SQRFF, SRP, BilinearSIK, SignRFF

from .timing import best_seconds, one_by_one, table, threads, transposed_table, with_threads

SHAPES = ((128, 256), (384, 512), (768, 1024), (1536, 1024))


def _shape_column(d, nbits):
    rng = np.random.default_rng(0)
    n = 384 * max(4, 2**31 // (384 * d * (nbits + 256)))
    x = rng.standard_normal((n, d), np.float32)
    weights, product = rng.standard_normal((d, nbits), np.float32), np.empty((n, nbits), np.float32)
    lsh = faiss.IndexLSH(d, nbits)
    dense = {"SRP": SRP(d, nbits), "BOLSH": BOLSH(d, nbits)}
    dense |= {cls.__name__: cls(d, nbits, gamma=0.1) for cls in (SQRFF, SignRFF)}
    hadamard = {"BOLSH, Hadamard": BOLSH(d, nbits, projection="hadamard")}
    for cls in (SQRFF, SignRFF):
        hadamard[f"{cls.__name__}, Hadamard"] = cls(d, nbits, gamma=0.1, projection="hadamard")
    encoders = dense | hadamard

    calls = {name: partial(encoder.encode, x) for name, encoder in encoders.items()}
    calls["lsh"] = partial(lsh.sa_encode, x)
    calls["numpy"] = partial(np.matmul, x, weights, out=product)
    many = np.tile(x, (6, 1))
    calls["dense 2"] = with_threads(2, calls["BOLSH"])
    calls["hadamard 1"] = partial(hadamard["BOLSH, Hadamard"].encode, many)
    calls["hadamard 2"] = with_threads(2, calls["hadamard 1"])
    calls |= {f"one {name}": one_by_one(e.encode, x[:100]) for name, e in encoders.items()}
    calls["one lsh"] = one_by_one(lsh.sa_encode, x[:100])
    t = best_seconds(calls)

    cells = {"faiss `IndexLSH.sa_encode`": f"{t['lsh'] / n * 1e6:.2f}"}
    for name, key in {"NumPy's bare product": "numpy", **{name: name for name in encoders}}.items():
        cells[name] = f"{t[key] / n * 1e6:.2f} ({t['lsh'] / t[key]:.2f}×)"
    ratios = {
        "Slowest dense encoder, against NumPy": t["numpy"] / max(t[name] for name in dense),
        "Two threads against one, dense": t["BOLSH"] / t["dense 2"],
        "Two threads against one, Hadamard": t["hadamard 1"] / t["hadamard 2"],
        "One vector a call, slowest dense": t["one lsh"] / max(t[f"one {e}"] for e in dense),
        "One vector a call, slowest Hadamard": t["one lsh"] / max(t[f"one {e}"] for e in hadamard),
    }
    return cells | {title: f"{ratio:.2f}×" for title, ratio in ratios.items()}


def encoding():
    with threads(1):
        columns = {f"{d}→{nbits}": _shape_column(d, nbits) for d, nbits in SHAPES}
    return transposed_table("µs a vector (speed against IndexLSH)", columns)


def bilinear():
    x = np.random.default_rng(0).standard_normal((96, 250 * 256), np.float32)
    encoders = {
        "SQRFF, 4,096 bits": SQRFF(250 * 256, 4096, gamma=0.01),
        "BilinearSIK, m = 5, 4,096 bits": BilinearSIK((250, 256), 4096, gamma=0.01),
        "BilinearSIK, m = 5, 62,500 bits": BilinearSIK((250, 256), 62500, gamma=0.01),
        "SQRFF, Hadamard, 4,096 bits": SQRFF(250 * 256, 4096, gamma=0.01, projection="hadamard"),
    }
    with threads(1):
        t = best_seconds({name: partial(e.encode, x) for name, e in encoders.items()}, rounds=3)
    rows = [
        [
            name,
            f"{t[name] / len(x) * 1e3:.2f}",
            f"{t['SQRFF, 4,096 bits'] / t[name]:.1f}×",
            f"{sum(array.nbytes for array in encoder._arrays.values()) / 1e6:,.2f}",
        ]
        for name, encoder in encoders.items()
    ]
    return table(["250 × 256 input", "ms a vector", "Against SQRFF", "Parameters, MB"], rows)


# Linux only. getrusage would not do: a child inherits its parent's peak.
_MEMORY_PROBE = r"""
import re, sys, numpy as np, faisslsh
def status(field):
    return 1024 * int(re.search(field + r":\s*(\d+)", open("/proc/self/status").read())[1])
encoder, x = faisslsh.SRP(128, 256, metric="cosine"), np.ones((int(sys.argv[1]), 128), sys.argv[2])
before = status("VmRSS")
codes = encoder.encode(x)
print((status("VmHWM") - before - codes.nbytes) / 1e6)
"""


def memory():
    def extra(n, dtype):
        command = [sys.executable, "-c", _MEMORY_PROBE, str(n), dtype]
        return f"{float(subprocess.run(command, capture_output=True, check=True).stdout):.1f}"

    sizes = (1_000_000, 4_000_000)
    rows = [[f"{dtype} input", *(extra(n, dtype) for n in sizes)] for dtype in ("float32", "uint8")]
    return table(["Peak MB beyond input and output", *(f"{n:,} rows" for n in sizes)], rows)
