"""What the papers predict: collision probabilities, efficiencies and bounds.

Numeric arguments broadcast against each other, and scalars give a scalar. ``rho`` is the cosine
of two unit vectors, and ``gamma`` is the encoders' γ: the kernel is exp(-γ²‖x−y‖²/2).
"""

from __future__ import annotations

from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

__all__ = [
    "best_gamma",
    "bilinear_collision_probability",
    "bilinear_covariance_bound",
    "bilinear_kernel",
    "bits_needed",
    "bolsh_variance_reduction",
    "collision_probability",
    "hamming_bounds",
    "lsh_efficiency",
    "ranking_efficiency",
]

_Floats = NDArray[np.float64]

_KERNEL_METHODS = ("sqrff", "signrff", "klsh")
_FAR_SHARE = 4 / np.pi**2  # of SQ-RFF bits that differ between unrelated points
_BILINEAR_EXPONENT = 0.79  # Kim and Choi, Lemma 1
_ROUNDING = 1e-5  # a float32 cosine can overshoot 1 by this much


def collision_probability(method: str, rho: ArrayLike, gamma: ArrayLike | None = None) -> _Floats:
    """The probability that one bit agrees for two unit vectors.

    Args:
        method: "srp" (which covers BOLSH), "sqrff", "signrff" or "klsh". The last is ideal
            kernelized LSH: a random hyperplane in the Gaussian kernel's feature space.
        rho: The cosine of the two vectors, from -1 to 1.
        gamma: The encoder's gamma, above 0. Every method but "srp" needs it.

    Returns:
        float64, in the shape that the numeric arguments broadcast to.
    """
    return 1 - _share_at_cosine(method, _between("rho", rho, -1, 1), gamma)


def ranking_efficiency(
    method: str, rho: ArrayLike, c: ArrayLike = 0.95, gamma: ArrayLike | None = None
) -> _Floats:
    """How well one bit tells a near row from a slightly farther one; higher is better.

    It is the gap between their collision probabilities over its standard deviation, taking the two
    collisions as independent. Compare methods at the cosine of your queries to their neighbours.

    Args:
        method: "srp", "sqrff", "signrff" or "klsh", as in `collision_probability`.
        rho: The nearer row's cosine, from -1 to 1. Below 0, c * rho is the nearer one, and the
            result is negative.
        c: The farther row's cosine is c * rho. Above 0 and below 1.
        gamma: The encoder's gamma, above 0. Every method but "srp" needs it.

    Returns:
        float64, in the shape that the numeric arguments broadcast to.
    """
    rho, c = _between("rho", rho, -1, 1), _inside("c", c, 0, 1)
    return _separation(
        _share_at_cosine(method, rho, gamma), _share_at_cosine(method, c * rho, gamma)
    )


def best_gamma(method: str, rho: ArrayLike, c: ArrayLike = 0.95) -> _Floats:
    """The gamma with the highest `ranking_efficiency`, for unit vectors.

    Args:
        method: "sqrff", "signrff" or "klsh".
        rho: The nearer row's cosine, above 0 and below 1. No gamma is best at either end.
        c: The farther row's cosine is c * rho. Above 0 and below 1.

    Returns:
        float64, in the shape that the numeric arguments broadcast to.
    """
    _check_choice("method", method, _KERNEL_METHODS)
    rho, c = _inside("rho", rho, 0, 1), _inside("c", c, 0, 1)
    near, far = _chord(rho), _chord(c * rho)

    def efficiency(gamma: _Floats) -> _Floats:
        return _separation(
            _differing_share(method, gamma * near), _differing_share(method, gamma * far)
        )

    # The one peak lies where γ·far is of order 1; each step drops a third of the bracket.
    low, high = 0.1 / far, 10 / far
    for _ in range(40):
        left, right = (2 * low + high) / 3, (low + 2 * high) / 3
        rising = efficiency(left) < efficiency(right)
        low, high = np.where(rising, left, low), np.where(rising, high, right)
    return (low + high) / 2


def lsh_efficiency(
    method: str, rho: ArrayLike, c: ArrayLike = 0.95, gamma: ArrayLike | None = None
) -> _Floats:
    """log P(rho) / log P(c·rho), the exponent of n in LSH's query time; lower is better.

    It concerns hash tables. For a ranking by Hamming distance, use `ranking_efficiency`.

    Args:
        method: "srp", "sqrff", "signrff" or "klsh", as in `collision_probability`.
        rho: The nearer row's cosine, from 0 to 1.
        c: The farther row's cosine is c * rho. Above 0 and below 1.
        gamma: The encoder's gamma, above 0. Every method but "srp" needs it.

    Returns:
        float64, in the shape that the numeric arguments broadcast to.
    """
    rho, c = _between("rho", rho, 0, 1), _inside("c", c, 0, 1)
    near, far = _share_at_cosine(method, rho, gamma), _share_at_cosine(method, c * rho, gamma)
    return np.log1p(-near) / np.log1p(-far)


def hamming_bounds(method: str, kernel_value: ArrayLike) -> tuple[_Floats, _Floats]:
    """Lower and upper bounds on the expected share of differing bits of two points.

    The bilinear lower bound holds while γ·(X − Y) has no squared singular value above 0.56. The
    theorem omits that condition, and fails without it for distant, low-rank pairs.

    Args:
        method: "sqrff" (Raginsky and Lazebnik, Lemma 2.3) or "bilinear" (Kim and Choi, Theorem 2).
        kernel_value: The points' kernel, from 0 to 1. For "sqrff" it is Gaussian or Laplacian. For
            "bilinear" it is the Gaussian kernel of the flattened matrices.

    Returns:
        The lower and the upper bound, each float64 in the shape of kernel_value.
    """
    _check_choice("method", method, ("sqrff", "bilinear"))
    k = _between("kernel_value", kernel_value, 0, 1)
    lower = _FAR_SHARE * (1 - k ** (_BILINEAR_EXPONENT if method == "bilinear" else 1))
    return lower, np.minimum(np.sqrt(1 - k) / 2, _FAR_SHARE * (1 - 2 * k / 3))


def bits_needed(n: ArrayLike, error: ArrayLike, failure: ArrayLike = 0.05) -> NDArray[np.int64]:
    """Bits that keep every pair of points near its expected share of differing bits.

    This is Raginsky and Lazebnik's Theorem 2.4. It covers the worst pair, so search usually needs
    far fewer bits. It assumes independent bits, which the bilinear encoders do not have.

    Args:
        n: The number of points, at least 1.
        error: How far a pair's share may stray. Above 0 and below 1.
        failure: The accepted probability that some pair strays further. Above 0 and below 1.

    Returns:
        int64, in the shape that the arguments broadcast to.
    """
    n = _count("n", n)
    error, failure = _inside("error", error, 0, 1), _inside("failure", failure, 0, 1)
    with np.errstate(over="ignore", divide="ignore"):
        bits = np.ceil((2 * np.log(n) - np.log(failure)) / (2 * error**2))
    _require("error", error, bits < 2.0**63, "large enough for the bits to fit in 64-bit integers")
    counts: NDArray[np.int64] = bits.astype(np.int64)
    return counts


def bilinear_kernel(difference: ArrayLike, gamma: ArrayLike) -> _Floats:
    """The kernel that BilinearSIK follows.

    It is Π (1 + γ²λ)^(-½) over the squared singular values λ of the difference. That is never
    below the Gaussian kernel, and close to it when no λ dominates.

    Args:
        difference: X − Y for two matrices, real (..., rows, columns).
        gamma: The encoder's gamma, above 0.

    Returns:
        float64, in the shape that gamma and the leading axes of difference broadcast to.
    """
    return np.exp(_log_bilinear_kernel(_scaled_spectrum(difference, gamma)))


def bilinear_collision_probability(difference: ArrayLike, gamma: ArrayLike) -> _Floats:
    """The probability that one BilinearSIK bit agrees for two matrices.

    Args:
        difference: X − Y for two matrices, real (..., rows, columns).
        gamma: The encoder's gamma, above 0.

    Returns:
        float64, in the shape that gamma and the leading axes of difference broadcast to.
    """
    spectrum = _scaled_spectrum(difference, gamma)
    share = np.zeros(spectrum.shape[:-1])
    for s, weight in zip(*_sqrff_series_rule(), strict=True):
        share -= weight * np.expm1(_log_bilinear_kernel(s * s * spectrum))
    return 1 - share


def bilinear_covariance_bound(kernel_value: ArrayLike) -> _Floats:
    """Kim and Choi's bound (Theorem 3) on the covariance of two bits' disagreements.

    It concerns BilinearSIK bits that share a column of W or V. Read it as a guide: it does not
    hold as stated. Distant, low-rank pairs exceed it many times over.

    Args:
        kernel_value: The Gaussian kernel of the two flattened matrices, from 0 to 1.

    Returns:
        float64, in the shape of kernel_value.
    """
    k = _between("kernel_value", kernel_value, 0, 1)
    with np.errstate(divide="ignore"):
        distance = np.sqrt(-2 * np.log(k))
    # Each of the theorem's two series is what SQ-RFF's share lacks of its limit.
    loose = _FAR_SHARE - _differing_share("sqrff", distance * _BILINEAR_EXPONENT**0.5)
    tight = _FAR_SHARE - _differing_share("sqrff", distance)
    return loose**2 - tight**2


def bolsh_variance_reduction(
    rho: ArrayLike, d: ArrayLike, nbits: ArrayLike, batch_size: ArrayLike | None = None
) -> _Floats:
    """Lower bound on the share of SRP's variance that BOLSH removes (Ji et al., Corollary 4).

    The bound is exact for d = 2. Otherwise it is loose, and falls to 0 at a right angle, where
    the true reduction is greatest.

    Args:
        rho: The cosine of the two vectors, from -1 to 1.
        d: The number of values in a vector.
        nbits: The code's length in bits.
        batch_size: How many hyperplanes are orthogonal, at most d. As in `BOLSH`, the default is
            min(d, nbits), and the last batch may be shorter.

    Returns:
        float64, in the shape that the arguments broadcast to.
    """
    cosine = np.abs(_between("rho", rho, -1, 1))  # the variance is symmetric about a right angle
    d, nbits = _count("d", d), _count("nbits", nbits)
    batch = np.minimum(d, nbits) if batch_size is None else _count("batch_size", batch_size)
    _require("batch_size", batch, batch <= d, "at most d")
    last = nbits % batch
    batch_mates = ((nbits - last) * (batch - 1) + last * (last - 1)) / nbits
    sine = np.sqrt(1 - cosine**2)
    angle = np.arctan2(sine, cosine)
    narrowed = np.arctan2(sine * np.sqrt(1 - 1 / np.maximum(d - 1, 1)), cosine)
    reduction: _Floats = batch_mates * (angle - narrowed) / (np.pi - angle)
    return reduction


def _differing_share(method: str, scaled_distance: ArrayLike, kernel: str = "gaussian") -> _Floats:
    """Probability that a bit differs at γ·‖x−y‖ (L2 for "gaussian", L1 for "laplacian")."""
    _check_choice("method", method, _KERNEL_METHODS)
    _check_choice("kernel", kernel, ("gaussian", "laplacian"))
    t = _real("scaled_distance", scaled_distance)
    _require("scaled_distance", t, t >= 0, "at least 0")
    t = np.minimum(t, 1e3)  # both kernels are 0 by then, and squaring cannot overflow

    def exponent(t: _Floats) -> _Floats:
        return t * t / 2 if kernel == "gaussian" else t

    if method == "klsh":  # arccos(k), in a form that keeps its digits near k = 1
        return 2 / np.pi * np.arcsin(np.sqrt(-np.expm1(-exponent(t)) / 2))
    if method == "sqrff":
        s = np.arange(1.0, 41)
        limit, weights = _FAR_SHARE, 2 * _FAR_SHARE / (4 * s**2 - 1)
    else:
        s = np.arange(1.0, 41, 2)
        limit, weights = 0.5, _FAR_SHARE / s**2
    reach, short_range = _SHORT_RANGE[method, kernel]
    share = np.zeros(t.shape)
    near, far = (t > 1e-300) & (t < reach), t >= reach
    share[near] = short_range(t[near])
    distant = t[far]
    terms = (w * np.exp(-exponent(m * distant)) for m, w in zip(s, weights, strict=True))
    share[far] = limit - sum(terms)
    return share[()]


def _sqrff_gaussian(t: _Floats) -> _Floats:
    """(2/π)·E sin(|δ|/2) for the phase gap δ ~ N(0, t²), while |δ| stays under 2π."""
    from scipy.special import dawsn

    return np.asarray(4 / np.pi**1.5 * dawsn(t / 8**0.5))


def _signrff_gaussian(t: _Floats) -> _Floats:
    """E|δ|/π, while |δ| stays under π."""
    return np.asarray(t * (2 / np.pi**3) ** 0.5)


def _sqrff_laplacian(t: _Floats) -> _Floats:
    """The series summed exactly."""
    return -_FAR_SHARE * np.sinh(t / 2) * np.log(np.tanh(t / 4))


def _signrff_laplacian(t: _Floats) -> _Floats:
    """The series is Legendre's χ₂(exp(-t)), which Landen's identity moves to tanh(t/2)."""
    u = np.tanh(t / 2)
    chi = u * np.polynomial.polynomial.polyval(u * u, 1 / np.arange(1.0, 41, 2) ** 2)
    return np.asarray(_FAR_SHARE * (chi - t / 2 * np.log(u)))


# The series converge slowly near 0. Below these distances the closed forms take over; both sides
# are good to about 1e-15 where they meet.
_SHORT_RANGE: dict[tuple[str, str], tuple[float, Callable[[_Floats], _Floats]]] = {
    ("sqrff", "gaussian"): (0.75, _sqrff_gaussian),
    ("signrff", "gaussian"): (0.375, _signrff_gaussian),
    ("sqrff", "laplacian"): (1.0, _sqrff_laplacian),
    ("signrff", "laplacian"): (1.0, _signrff_laplacian),
}


def _share_at_cosine(method: str, rho: _Floats, gamma: ArrayLike | None) -> _Floats:
    _check_choice("method", method, ("srp", *_KERNEL_METHODS))
    if method == "srp":
        return np.arccos(rho) / np.pi
    if gamma is None:
        raise ValueError(f"method {method!r} needs gamma, a positive number; got None")
    return _differing_share(method, _inside("gamma", gamma, 0, np.inf) * _chord(rho))


def _chord(rho: _Floats) -> _Floats:
    return np.sqrt(2 * (1 - rho))


def _separation(near: _Floats, far: _Floats) -> _Floats:
    return (far - near) / np.sqrt(near * (1 - near) + far * (1 - far))


def _scaled_spectrum(difference: ArrayLike, gamma: ArrayLike) -> _Floats:
    """Squared singular values of γ·(X − Y), along the last axis."""
    matrices = _real("difference", difference)
    if matrices.ndim < 2:
        raise ValueError(f"difference must have shape (..., rows, columns); got {matrices.shape}")
    _require("difference", matrices, np.isfinite(matrices), "finite")
    scale = _inside("gamma", gamma, 0, np.inf)[..., None]
    return np.asarray((scale * np.linalg.svd(matrices, compute_uv=False)) ** 2)


def _log_bilinear_kernel(spectrum: _Floats) -> _Floats:
    return np.asarray(-np.log1p(spectrum).sum(axis=-1) / 2)


@cache
def _sqrff_series_rule() -> tuple[_Floats, _Floats]:
    """Nodes and weights for (8/π²)·Σ f(s)/(4s² − 1), s ≥ 1, good to 1e-10 for a smooth f.

    The bilinear kernel decays only as a power of s, so after 64 terms the sum becomes an integral
    over log s, with Euler-Maclaurin's first correction on terms 64 and 65.
    """
    head = np.ones(65)
    head[-2:] = 23 / 24, 1 / 24
    points, widths = np.polynomial.legendre.leggauss(96)
    tail = 64.5 * np.exp(12 * (points + 1))
    s = np.concatenate([np.arange(1.0, 66), tail])
    return s, np.concatenate([head, 12 * widths * tail]) * 2 * _FAR_SHARE / (4 * s**2 - 1)


def _check_choice(name: str, value: str, choices: tuple[str, ...]) -> None:
    if not isinstance(value, str) or value not in choices:
        error = ValueError if isinstance(value, str) else TypeError
        raise error(f"{name} must be one of {', '.join(map(repr, choices))}; got {value!r}")


def _real(name: str, value: ArrayLike) -> _Floats:
    array = np.asarray(value)
    if array.dtype.kind not in "iuf":
        given = repr(value) if array.ndim == 0 else f"an array of {array.dtype}"
        raise TypeError(f"{name} must be a real number or an array of them; got {given}")
    return array.astype(np.float64)


def _require(name: str, values: _Floats, valid: NDArray[Any], needed: str) -> None:
    if not valid.all():
        at = tuple(np.argwhere(~valid)[0].tolist())
        place = f" at index {', '.join(map(str, at))}" if at else ""
        given = np.broadcast_to(values, valid.shape)[at]
        raise ValueError(f"{name} must be {needed}; got {given}{place}")


def _between(name: str, value: ArrayLike, low: float, high: float) -> _Floats:
    array = _real(name, value)
    valid = (array >= low - _ROUNDING) & (array <= high + _ROUNDING)
    _require(name, array, valid, f"from {low} to {high}")
    return np.clip(array, low, high)


def _inside(name: str, value: ArrayLike, low: float, high: float) -> _Floats:
    array = _real(name, value)
    ceiling = f"below {high}" if np.isfinite(high) else "finite"
    _require(name, array, (array > low) & (array < high), f"above {low} and {ceiling}")
    return array


def _count(name: str, value: ArrayLike) -> _Floats:
    array = _real(name, value)
    valid = np.isfinite(array) & (array >= 1) & (array == np.floor(array))
    _require(name, array, valid, "a whole number, at least 1")
    return array
