"""Data and slow, obvious float64 references that several test modules use."""

import subprocess
import sys
import textwrap

import numpy as np
from scipy.linalg import hadamard

from faisslsh import index_factory

BACKENDS = ("Flat", "MultiHash", "IVF4", "HNSW8", "Graph8")
RERANKS = ("", ",RAsym", ",RFP16", ",RFlat", ",Len", ",Len,RAsym", ",RSQ8")


def gaussian(n, d, seed=0):
    return np.random.default_rng(seed).standard_normal((n, d), np.float32)


def clustered(n, d, seed=0):
    rng = np.random.default_rng(seed)
    latent = (
        rng.standard_normal((n, 6)) + 3 * rng.standard_normal((20, 6))[rng.integers(20, size=n)]
    )
    return (latent @ rng.standard_normal((6, d)) + 0.3 * rng.standard_normal((n, d))).astype("f4")


def filled(spec, x, metric="l2", ids=None):
    index = index_factory(x.shape[1], spec, metric)
    index.train(x)
    index.add(x) if ids is None else index.add_with_ids(x, ids)
    return index


def bits_of(codes, nbits):
    return np.unpackbits(codes, axis=1, bitorder="little")[:, :nbits].astype(bool)


def hamming(a, b):
    return np.unpackbits(a[:, None] ^ b[None], axis=2).sum(axis=2, dtype=np.int64)


def unit(x):
    x = np.asarray(x, float)
    lengths = np.linalg.norm(x, axis=1, keepdims=True)
    return x / np.where(lengths > 0, lengths, 1)


def assert_same_results(first, second):
    for a, b in zip(first, second, strict=True):
        np.testing.assert_array_equal(a, b)


def run_python(code, *arguments, **options):
    command = [sys.executable, "-c", textwrap.dedent(code), *map(str, arguments)]
    return subprocess.run(command, capture_output=True, text=True, timeout=120, **options)


def _unpacked(panels, count):
    return panels.transpose(0, 2, 1).reshape(-1, panels.shape[1])[:count].astype(float)


def _rotation(multipliers, size):
    span = multipliers.shape[2]
    others = np.kron(hadamard(span // 8), np.kron(np.eye(2), hadamard(4)))
    matrix, i, half = np.eye(size), np.arange(span), size // 2
    for number, (of_low, of_high) in enumerate(multipliers.astype(float)):
        if size > span and number and number % 2 == 0:
            low, high = matrix[:half].copy(), matrix[-half:].copy()
            matrix[:half], matrix[-half:] = (low + high) / 2**0.5, (low - high) / 2**0.5
        part = matrix[size - span :] if number % 2 else matrix[:span]
        part[:] = others @ (of_low[:, None] * part[i & ~4] + of_high[:, None] * part[i | 4])
    return matrix


def weights_of(encoder):
    """(nbits, inputs): the projection as one matrix, following docs/file-format.md."""
    arrays, nbits, d = encoder._arrays, encoder.nbits, encoder._projection.d
    if "panels" in arrays:
        return _unpacked(arrays["panels"], nbits)
    if "multipliers" in arrays:
        return _rotation(arrays["multipliers"], max(d, nbits))[:nbits, :d]
    left, right = arrays["left"].astype(float), arrays["right"][:, : encoder._shape[1]]
    return np.array([np.outer(left[i], right[j]).ravel() for i, j in arrays["pairs"]])


def reference_scores(encoder, x):
    """What the papers compare with zero, by real cosines, and the size of the terms behind it."""
    arrays, nbits = encoder._arrays, encoder.nbits
    x = unit(x) if encoder.metric == "cosine" else np.asarray(x, float)
    if "pca_panels" in arrays:
        count = encoder._projection.d
        x = x @ _unpacked(arrays["pca_panels"], count).T + arrays["pca_bias"][:count]
    weights = weights_of(encoder) * arrays["scale"][:nbits, None]
    u = x @ weights.T + arrays["bias"][:nbits]
    size = np.abs(x) @ np.abs(weights).T + 1
    if "window" not in arrays:
        return u, size
    return np.cos(2 * np.pi * u) - np.cos(2 * np.pi * arrays["window"][:nbits].astype(float)), size
