"""Each formula against a plain NumPy simulation, published values or numerical integration."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.integrate import quad
from scipy.special import k0

from faisslsh import theory

METHODS = ["srp", "sqrff", "signrff", "klsh"]
DRAWS = 200_000
NOISE = 4.5 * 0.5 / DRAWS**0.5  # standard errors of a simulated probability


@pytest.fixture
def rng():
    return np.random.default_rng(0)


def fourier_bits_differ(method, phase_x, phase_y, rng):
    shift = rng.uniform(0, 2 * np.pi, phase_x.shape)
    t = rng.uniform(-1, 1, phase_x.shape) if method == "sqrff" else 0
    return (np.cos(phase_x + shift) + t >= 0) != (np.cos(phase_y + shift) + t >= 0)


def bits_agree(method, rho, gamma, rng):
    if method == "klsh":
        rho = np.exp(-(gamma**2) * (1 - rho))  # the cosine in the kernel's feature space
    x, y = np.array([[1, 0], [rho, np.sqrt(1 - rho**2)]]) @ rng.normal(size=(2, DRAWS))
    if method in ("srp", "klsh"):
        return (x >= 0) == (y >= 0)
    return ~fourier_bits_differ(method, gamma * x, gamma * y, rng)


def simulated_efficiency(method, rho, c, gamma, rng):
    gap = bits_agree(method, rho, gamma, rng) * 1.0 - bits_agree(method, c * rho, gamma, rng)
    return gap.mean() / gap.std()


def bilinear_phases(difference, rng):
    """wᵀ(X − Y)v of two bits that share w: (2, DRAWS)."""
    left = rng.normal(size=(DRAWS, len(difference))) @ difference
    return (left * rng.normal(size=(2, *left.shape))).sum(axis=-1)


def bilinear_bits_differ(difference, rng):
    phases = bilinear_phases(difference, rng)
    return fourier_bits_differ("sqrff", phases, 0, rng)


@pytest.mark.parametrize(
    ("method", "probability", "efficiency"),
    [
        ("srp", [0.66667, 0.85643], [0.01363, 0.05811]),
        ("sqrff", [0.76617, 0.74386], [0.00798, 0.06104]),
        ("signrff", [0.74632, 0.71710], [0.00999, 0.08171]),
        ("klsh", [0.70744, 0.67979], [0.00923, 0.07064]),
    ],
)
def test_reference_values(method, probability, efficiency):
    rho, gamma = [0.5, 0.9], [1, 2.5]
    assert_allclose(theory.collision_probability(method, rho, gamma), probability, atol=6e-6)
    assert_allclose(theory.ranking_efficiency(method, rho, gamma=gamma), efficiency, atol=6e-6)
    assert theory.collision_probability(method, 1, 2) == 1


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(("rho", "gamma"), [(-0.6, 0.5), (0.7, 2), (0.99, 1)])
def test_collision_probability_matches_simulation(method, rho, gamma, rng):
    simulated = bits_agree(method, rho, gamma, rng).mean()
    assert theory.collision_probability(method, rho, gamma) == pytest.approx(simulated, abs=NOISE)


@pytest.mark.parametrize("method", METHODS)
def test_efficiencies_match_simulation(method, rng):
    ranking = simulated_efficiency(method, 0.9, 0.5, 1.5, rng)
    assert theory.ranking_efficiency(method, 0.9, 0.5, 1.5) == pytest.approx(ranking, abs=0.01)
    near, far = (np.log(bits_agree(method, rho, 1.5, rng).mean()) for rho in (0.9, 0.45))
    assert theory.lsh_efficiency(method, 0.9, 0.5, 1.5) == pytest.approx(near / far, abs=0.01)


@pytest.mark.parametrize("method", METHODS[1:])
def test_best_gamma_is_the_peak(method, rng):
    rho, c = np.array([0.01, 0.5, 0.9, 0.9999])[:, None], np.array([0.1, 0.95, 0.999])
    grid = np.geomspace(0.01, 1000, 2000)[:, None, None]
    best = theory.ranking_efficiency(method, rho, c, theory.best_gamma(method, rho, c))
    assert (best >= theory.ranking_efficiency(method, rho, c, grid) * (1 - 1e-8)).all()

    gammas = theory.best_gamma(method, 0.9, 0.5) * np.array([0.6, 1, 1.6])
    assert np.argmax([simulated_efficiency(method, 0.9, 0.5, g, rng) for g in gammas]) == 1


@pytest.mark.parametrize("method", ["sqrff", "signrff"])
@pytest.mark.parametrize("kernel", ["gaussian", "laplacian"])
def test_differing_share_is_the_series_at_every_distance(method, kernel):
    s = np.arange(1.0, 100_000)
    for t in [5e-4, 0.01, 0.2, 0.374, 0.375, 0.749, 0.75, 0.999, 1, 2, 6, 40]:
        kappa = np.exp(-((s * t) ** 2) / 2 if kernel == "gaussian" else -s * t)
        if method == "sqrff":
            series = 4 / np.pi**2 * (1 - 2 * np.sum(kappa / (4 * s**2 - 1)))
        else:
            series = 0.5 - 4 / np.pi**2 * np.sum((kappa / s**2)[::2])
        assert theory._differing_share(method, t, kernel) == pytest.approx(series, abs=1e-12)

    t = np.concatenate([[0, 5e-324], np.geomspace(1e-15, 1e3, 20_000), [1e300, np.inf]])
    share = theory._differing_share(method, t, kernel)
    assert share[0] == 0
    assert (np.diff(share) >= 0).all()
    assert (np.diff(share[(t > 1e-16) & (t < 6)]) > 0).all()


@pytest.mark.parametrize("method", ["sqrff", "signrff"])
@pytest.mark.parametrize("gamma", [0.1, 1.5])
def test_laplacian_share_matches_simulation(method, gamma, rng):
    points = np.array([[0.3, -0.2, 0.1], [0.1, 0.4, -0.1]])  # L1 distance 1
    phases = points @ (gamma * rng.standard_cauchy((3, DRAWS)))
    simulated = fourier_bits_differ(method, *phases, rng).mean()
    share = theory._differing_share(method, gamma, "laplacian")
    assert share == pytest.approx(simulated, abs=NOISE)


def test_sqrff_bounds_hold(rng):
    assert_allclose(
        theory.hamming_bounds("sqrff", [0, 0.5, 0.96, 1]),
        [[0.405285, 0.202642, 0.016211, 0], [0.405285, 0.270190, 0.1, 0]],
        atol=1e-6,
    )
    t = np.geomspace(1e-4, 20, 500)
    for kernel, value in [("gaussian", np.exp(-(t**2) / 2)), ("laplacian", np.exp(-t))]:
        lower, upper = theory.hamming_bounds("sqrff", value)
        share = theory._differing_share("sqrff", t, kernel)
        assert ((lower <= share + 1e-12) & (share <= upper + 1e-12)).all()
    lower, upper = theory.hamming_bounds("sqrff", np.exp(-0.1))
    assert lower < 1 - bits_agree("sqrff", 0.9, 1, rng).mean() < upper


def test_bits_needed_keeps_every_pair_within_the_error(rng):
    assert theory.bits_needed([10**6, 100], [0.05, 0.1], [0.05, 0.01]).tolist() == [6126, 691]
    points = rng.normal(size=(40, 3))
    expected = theory._differing_share("sqrff", np.linalg.norm(points[:, None] - points, axis=-1))

    def worst_error(nbits):
        phases = points @ rng.normal(size=(3, nbits)) + rng.uniform(0, 2 * np.pi, nbits)
        signs = np.sign(np.cos(phases) + rng.uniform(-1, 1, nbits))
        return np.abs((1 - signs @ signs.T / nbits) / 2 - expected).max()

    nbits = theory.bits_needed(40, 0.1, failure=0.1)
    assert np.mean([worst_error(nbits) > 0.1 for _ in range(100)]) <= 0.1
    assert np.mean([worst_error(nbits // 4) > 0.1 for _ in range(100)]) > 0.5


@pytest.mark.parametrize("gamma", [0.05, 0.4])
def test_bilinear_formulas_match_simulation(gamma, rng):
    difference = rng.normal(size=(3, 4))
    phases = bilinear_phases(gamma * difference, rng)[0]
    kernel, agreeing = np.cos(phases).mean(), ~fourier_bits_differ("sqrff", phases, 0, rng)
    assert theory.bilinear_kernel(difference, gamma) == pytest.approx(kernel, abs=1.5 * NOISE)
    assert theory.bilinear_collision_probability(difference, gamma) == pytest.approx(
        agreeing.mean(), abs=NOISE
    )


@pytest.mark.parametrize("t", [0, 1e-6, 1e-3, 0.02, 0.15])
def test_bilinear_series_is_accurate_where_it_converges_slowest(t):
    # At rank one the phase gap is t·z, for z a product of two normals: density K₀(|z|)/π.
    mean_sine = quad(lambda z: np.sin(t * z / 2) * 2 * k0(z) / np.pi, 0, 40, epsabs=1e-13)[0]
    probability = theory.bilinear_collision_probability([[t]], 1)
    assert probability == pytest.approx(1 - 2 / np.pi * mean_sine, abs=1e-9)


def test_bilinear_bounds_hold_for_a_spread_spectrum(rng):
    assert theory.hamming_bounds("bilinear", 0.5)[0] == pytest.approx(0.170891, abs=1e-6)
    spectra = rng.uniform(0, 0.56, (300, 6)) * (rng.random((300, 6)) < 0.6)
    lower, upper = theory.hamming_bounds("bilinear", np.exp(-spectra.sum(axis=1) / 2))
    share = 1 - theory.bilinear_collision_probability(np.sqrt(spectra)[:, None] * np.eye(6), 1)
    assert ((lower <= share) & (share <= upper)).all()

    differ, kernel = bilinear_bits_differ(np.eye(5) * 0.2**0.5, rng), np.exp(-0.5)
    lower, upper = theory.hamming_bounds("bilinear", kernel)
    assert lower < differ.mean() < upper
    assert 0 < np.cov(differ)[0, 1] < theory.bilinear_covariance_bound(kernel)


def test_bilinear_bounds_fail_for_a_distant_rank_one_pair(rng):
    differ, kernel = bilinear_bits_differ(np.array([[2.0]]), rng), np.exp(-2)
    assert differ.mean() == pytest.approx(0.263, abs=NOISE)
    assert theory.hamming_bounds("bilinear", kernel)[0] == pytest.approx(0.322, abs=5e-4)
    assert np.cov(differ)[0, 1] == pytest.approx(0.016, abs=0.002)
    assert theory.bilinear_covariance_bound(kernel) == pytest.approx(0.0018, abs=5e-5)


def test_bilinear_covariance_bound_is_the_theorems_series():
    k, m = np.array([[0], [0.1], [0.6], [0.999]]), np.arange(1, 2000)
    loose, tight = ((k ** (power * m**2) / (4 * m**2 - 1)).sum(axis=1) for power in (0.79, 1))
    expected = 64 / np.pi**4 * (loose**2 - tight**2)
    assert_allclose(theory.bilinear_covariance_bound(k[:, 0]), expected, atol=1e-12)
    assert theory.bilinear_covariance_bound(1) == 0


def simulated_variance_reduction(angle, d, batches, rng):
    """Rotating the pair at random is the same as rotating a batch of coordinate axes."""
    hamming = 0
    for size in batches:
        x, other = rng.normal(size=(2, 20_000, d))
        x /= np.linalg.norm(x, axis=1, keepdims=True)
        other -= x * (x * other).sum(axis=1, keepdims=True)
        y = np.cos(angle) * x + np.sin(angle) * other / np.linalg.norm(other, axis=1, keepdims=True)
        hamming += ((x >= 0) != (y >= 0))[:, :size].sum(axis=1)
    return 1 - hamming.var() / (sum(batches) * angle / np.pi * (1 - angle / np.pi))


@pytest.mark.parametrize("angle", [0.2, 0.8, np.pi / 2, 2.5])
def test_bolsh_bound_is_exact_in_the_plane_and_holds_above(angle, rng):
    rho = np.cos(angle)
    assert theory.bolsh_variance_reduction(rho, 2, 5) == pytest.approx(
        simulated_variance_reduction(angle, 2, [2, 2, 1], rng), abs=0.03
    )
    for d, batches in [(3, [3]), (16, [16, 16]), (16, [12, 5])]:
        bound = theory.bolsh_variance_reduction(rho, d, sum(batches), batches[0])
        assert 0 <= bound < simulated_variance_reduction(angle, d, batches, rng)


@pytest.mark.parametrize(("angle", "true"), [(np.pi / 4, 0.27), (0.4 * np.pi, 0.39)])
def test_bolsh_bound_is_the_corollary_and_is_loose(angle, true, rng):
    p21 = np.arccos(np.cos(angle) / np.sqrt(1 - np.sin(angle) ** 2 / 127)) / np.pi
    bound = theory.bolsh_variance_reduction(np.cos(angle), 128, 128)
    assert bound == pytest.approx(127 * (angle / np.pi - p21) / (1 - angle / np.pi))
    assert simulated_variance_reduction(angle, 128, [128], rng) == pytest.approx(true, abs=0.025)
    assert bound < true / 2


def test_bolsh_gains_nothing_without_batches_or_an_angle():
    assert not theory.bolsh_variance_reduction(0.5, [1, 8], 16, 1).any()
    assert not theory.bolsh_variance_reduction([-1, 1], 8, 16).any()


@pytest.mark.parametrize(
    "function",
    [
        lambda a, b: theory.collision_probability("sqrff", a, b),
        lambda a, b: theory.ranking_efficiency("signrff", a, gamma=b),
        lambda a, b: theory.lsh_efficiency("klsh", a, b, 2),
        lambda a, b: theory.best_gamma("signrff", a, b),
        lambda a, b: theory.hamming_bounds("bilinear", a * b)[1],
        lambda a, b: theory.bits_needed(100, a, b),
        lambda a, b: theory.bilinear_kernel(np.multiply.outer(a, np.eye(2, 3)), b),
        lambda a, b: theory.bilinear_collision_probability(np.multiply.outer(a, np.eye(2)), b),
        lambda a, b: theory.bilinear_covariance_bound(a * b),
        lambda a, b: theory.bolsh_variance_reduction(a, 8, np.ceil(20 * b)),
    ],
)
def test_arguments_broadcast_and_scalars_give_scalars(function):
    column, row = np.array([[0.2], [0.9]]), np.array([0.3, 0.5, 0.8])
    one_by_one = [[function(a, b) for b in row] for a in column[:, 0]]
    assert np.isscalar(one_by_one[0][0])
    assert_allclose(function(column, row), one_by_one, rtol=1e-6)
    assert function(column[:0], row).shape == (0, 3)


def test_a_cosine_rounded_past_one_counts_as_one():
    assert theory.collision_probability("srp", np.float32(1.0000002)) == 1


@pytest.mark.parametrize(
    ("name", "arguments", "error", "message"),
    [
        ("collision_probability", ("itq", 0.5), ValueError, "one of 'srp', .* got 'itq'"),
        ("collision_probability", (0.5, "srp"), TypeError, "rho must be a real number"),
        ("collision_probability", (None, 0.5), TypeError, "method must be one of"),
        ("collision_probability", ("srp", [0, 1.5]), ValueError, "-1 to 1; got 1.5 at index 1"),
        ("collision_probability", ("srp", np.nan), ValueError, "rho .* got nan"),
        ("collision_probability", ("srp", [1j]), TypeError, "complex"),
        ("collision_probability", ("sqrff", 0.5), ValueError, "needs gamma"),
        ("collision_probability", ("sqrff", 0.5, 0), ValueError, "gamma must be above 0"),
        ("collision_probability", ("sqrff", 0.5, "auto"), TypeError, "got 'auto'"),
        ("ranking_efficiency", ("srp", 0.5, 1), ValueError, "c must be above 0 and below 1"),
        ("lsh_efficiency", ("srp", -0.5), ValueError, "from 0 to 1"),
        ("best_gamma", ("srp", 0.5), ValueError, "got 'srp'"),
        ("best_gamma", ("sqrff", 1), ValueError, "below 1"),
        ("hamming_bounds", ("signrff", 0.5), ValueError, "'sqrff', 'bilinear'"),
        ("bits_needed", (2.5, 0.1), ValueError, "whole number"),
        ("bits_needed", (10, 1e-200), ValueError, "64-bit"),
        ("bilinear_kernel", ([1, 2], 1), ValueError, "rows, columns"),
        ("bilinear_collision_probability", ([[1, np.inf]], 1), ValueError, "index 0, 1"),
        ("bilinear_covariance_bound", (2,), ValueError, "from 0 to 1"),
        ("bolsh_variance_reduction", (0.5, 8, 64, 9), ValueError, "at most d; got 9"),
    ],
)
def test_bad_arguments_are_refused(name, arguments, error, message):
    with pytest.raises(error, match=message):
        getattr(theory, name)(*arguments)
