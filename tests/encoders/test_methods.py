"""Each method against its closed form."""

import numpy as np
import pytest
import scipy.sparse
from scipy.spatial.distance import cdist

from faisslsh import BOLSH, SQRFF, SRP, BilinearSIK, BilinearSRP, SignRFF, theory
from tests.support import bits_of, clustered, gaussian, hamming, unit, weights_of


def pair(a, b, rho):
    a, b = unit([a, b - a * (a @ b) / (a @ a)])
    return np.array([a, rho * a + np.sqrt(1 - rho**2) * b])


def agreement(make, x, seeds):
    """For each seed, the share of bits on which rows 2i and 2i + 1 agree."""
    shares = []
    for seed in range(seeds):
        encoder = make(seed)
        bits = bits_of(encoder.encode(x), encoder.nbits)
        shares.append((bits[::2] == bits[1::2]).mean(axis=1))
    return np.array(shares)


@pytest.mark.parametrize(
    ("rho", "gamma", "srp", "sqrff", "signrff"),
    [(0.5, 1, 0.66667, 0.76617, 0.74632), (0.9, 2.5, 0.85643, 0.74386, 0.71710)],
)
@pytest.mark.parametrize("projection", ["gaussian", "orthogonal", "frame", "hadamard"])
def test_collision_rates(projection, rho, gamma, srp, sqrff, signrff):
    x, options = pair(*gaussian(2, 12).astype(float), rho), {"projection": projection}
    sign = SRP(12, 2**17) if projection == "gaussian" else BOLSH(12, 2**17, **options)
    kernels = [cls(12, 2**17, gamma=gamma, **options) for cls in (SQRFF, SignRFF)]
    for encoder, expected in zip([sign, *kernels], (srp, sqrff, signrff), strict=True):
        differing = hamming(*encoder.encode(x)[:, None])[0, 0]
        assert 1 - differing / 2**17 == pytest.approx(expected, abs=0.005)
        truth = np.arccos(rho) if encoder is sign else np.sqrt(2 - 2 * rho)
        assert encoder.estimate(differing) == pytest.approx(truth, rel=0.03)


def hard_pairs(d, rho):
    first, last, second = np.eye(1, d, 0)[0], np.eye(1, d, d - 1)[0], np.eye(1, d, 1)[0]
    ones, middle = np.ones(d), np.eye(1, d, d // 2)[0]
    pairs = [(first, second), (last, first), (ones, first), (ones, np.resize([1.0, -1.0], d))]
    return np.vstack([pair(a, b, rho) for a, b in [*pairs, (first + last, middle)]])


@pytest.mark.parametrize(
    ("d", "nbits"),
    [
        (2, 2),
        (2, 64),
        (2, 1000),
        (64, 64),
        (65, 65),
        (129, 64),
        (255, 255),
        (1025, 128),
        (1536, 512),
    ],
)
def test_hadamard_holds_its_closed_form_on_hard_input(d, nbits):
    seeds, options = min(1500, 60_000 // nbits), {"projection": "hadamard"}
    makers = {
        "srp": lambda seed: BOLSH(d, nbits, seed=seed, **options),
        "signrff": lambda seed: SignRFF(d, nbits, gamma=1.5, seed=seed, **options),
    }
    for method, make in makers.items():
        expected = theory.collision_probability(method, 0.8, None if method == "srp" else 1.5)
        variance = expected * (1 - expected) / nbits
        shares = agreement(make, hard_pairs(d, 0.8), seeds)
        np.testing.assert_allclose(
            shares.mean(axis=0), expected, atol=4 * (variance / seeds) ** 0.5
        )
        assert shares.var(axis=0).mean() < 1.25 * variance


@pytest.mark.parametrize("size", [64, 100, 129, 256])
def test_hadamard_is_a_rotation_with_few_parameters(size):
    encoder = BOLSH(size, size, projection="hadamard")
    matrix = encoder.margins(np.eye(size))
    np.testing.assert_allclose(matrix @ matrix.T, np.eye(size), atol=1e-5)
    assert (matrix >= 0).mean() == pytest.approx(0.5, abs=0.02)
    assert sum(array.size for array in encoder._arrays.values()) <= 16 * size


def test_bolsh_is_unbiased_with_less_variance_than_srp():
    x = np.vstack(
        [pair(*gaussian(2, 64, seed).astype(float), np.cos(0.4 * np.pi)) for seed in range(20)]
    )
    srp = agreement(lambda seed: SRP(64, 64, seed=seed), x, 200)
    batched = agreement(lambda seed: BOLSH(64, 64, batch_size=32, seed=seed), x, 200)
    bolsh = agreement(lambda seed: BOLSH(64, 64, seed=seed), x, 200)
    for shares in (srp, batched, bolsh):
        assert shares.mean() == pytest.approx(0.6, abs=0.004)
    assert srp.var() == pytest.approx(0.24 / 64, rel=0.08)
    assert bolsh.var() / srp.var() == pytest.approx(0.61, abs=0.06)
    assert bolsh.var() < batched.var() < srp.var()


def test_batches_are_orthonormal_and_the_frame_is_tight():
    weights = weights_of(BOLSH(10, 23, batch_size=7))
    for batch in np.split(weights, [7, 14, 21]):
        np.testing.assert_allclose(batch @ batch.T, np.eye(len(batch)), atol=1e-6)
    assert np.abs(weights[:7] @ weights[7:14].T).max() > 0.1
    frame = weights_of(BOLSH(10, 23, projection="frame"))
    np.testing.assert_allclose(frame.T @ frame, np.eye(10), atol=1e-6)


def series(kappa):
    s = np.arange(1, 20_000)
    return 1 - 4 / np.pi**2 + 8 / np.pi**2 * (kappa(s) / (4 * s**2 - 1)).sum()


def test_the_laplacian_kernel():
    x = gaussian(2, 9)
    distance, encoder = np.abs(x[0] - x[1]).sum(), SQRFF(9, 2**17, gamma=0.07, kernel="laplacian")
    share = agreement(lambda seed: encoder, x, 1).item()
    assert share == pytest.approx(series(lambda s: np.exp(-0.07 * s * distance)), abs=0.005)
    assert encoder.estimate((1 - share) * 2**17) == pytest.approx(distance, rel=0.04)


def test_bilinear_encoders():
    x = gaussian(2, 24).reshape(2, 4, 6)
    spectrum = np.linalg.svd(x[0] - x[1], compute_uv=False) ** 2
    expected = series(lambda s: np.prod(1 + np.outer(s**2, 0.2**2 * spectrum), axis=1) ** -0.5)
    shares = agreement(lambda seed: BilinearSIK((4, 6), 4096, gamma=0.2, seed=seed), x, 60)
    assert shares.mean() == pytest.approx(expected, abs=0.005)
    # Matrices with a common right factor reduce to SRP on their left factors.
    x = pair(*gaussian(2, 4).astype(float), 0.5)[:, :, None] * gaussian(1, 6)
    shares = agreement(lambda seed: BilinearSRP((4, 6), 4096, m=8, seed=seed), x, 60)
    assert shares.mean() == pytest.approx(2 / 3, abs=0.01)


def test_long_bilinear_codes_need_few_parameters():
    assert sum(a.nbytes for a in BilinearSIK((250, 256), 4096, gamma=1)._arrays.values()) < 10**6
    encoder, x = BilinearSIK((250, 256), 62_500, gamma=1), unit(gaussian(2, 64_000))
    assert len(np.unique(encoder._arrays["pairs"], axis=0)) == 62_500
    codes = encoder.encode(x)
    np.testing.assert_array_equal(encoder.encode(x[1].reshape(250, 256)), codes[1:])
    assert encoder.estimate(hamming(codes, codes)[0, 1]) == pytest.approx(2**0.5, rel=0.05)


@pytest.mark.parametrize(
    "encoder", [SRP(9, 30), SQRFF(9, 30, gamma=0.7), BilinearSIK((3, 3), 30, gamma=2)]
)
def test_margins_are_distances_to_the_boundary(encoder):
    x, normals = gaussian(1, 9), unit(weights_of(encoder))
    margins = encoder.margins(x)[0]
    reached = [np.diag(encoder.margins(x + sign * margins[:, None] * normals)) for sign in (1, -1)]
    np.testing.assert_allclose(np.abs(reached).min(axis=0), 0, atol=1e-5)


def test_estimates_cover_the_whole_range():
    np.testing.assert_allclose(SRP(4, 8).estimate([[0, 4, 8]]), [[0, np.pi / 2, np.pi]])
    estimates = SignRFF(4, 100, gamma=2).estimate(np.arange(101))
    assert estimates[0] == 0
    assert (np.diff(estimates[:50]) > 0).all()
    assert np.isinf(estimates[51:]).all()
    with pytest.raises(ValueError, match="between 0 and nbits = 8, got 9"):
        SRP(4, 8).estimate([1, 9])


@pytest.mark.parametrize(
    ("kernel", "norm"), [("gaussian", "euclidean"), ("laplacian", "cityblock")]
)
@pytest.mark.parametrize("n", [30, 2000, 30_000])
def test_auto_gamma_is_one_over_the_distance_to_the_50th_neighbour(n, kernel, norm):
    x = gaussian(n, 12)
    reach = np.sort(cdist(x[:300], x, norm))[:, min(50, n - 1)].mean()
    for form in (x, x + 1e4, scipy.sparse.csr_matrix(x)):
        assert SQRFF(12, 8, kernel=kernel).train(form).gamma == pytest.approx(1 / reach, rel=0.05)


def test_auto_gamma_survives_duplicates():
    assert SignRFF(3, 8).gamma is None
    assert SignRFF(3, 8).train(np.ones((100, 3))).gamma == 1
    assert SignRFF(3, 8).train([1, 2, 3]).gamma == 1
    assert SignRFF(2, 8).train(np.repeat([[0, 0], [3, 4]], 200, axis=0)).gamma == 0.2


def test_centring_is_subtracting_the_mean():
    x = gaussian(500, 20) + 7
    expected = SRP(20, 64).margins(x - x.mean(axis=0, dtype=float))
    np.testing.assert_allclose(SRP(20, 64, center=True).train(x).margins(x), expected, atol=1e-4)


@pytest.mark.parametrize("d", [30, 2100])
@pytest.mark.parametrize("form", [np.asarray, scipy.sparse.csr_matrix])
def test_pca_keeps_the_leading_axes(d, form):
    x = clustered(200, d) + 5
    centred = x - x.mean(axis=0, dtype=float)
    scores = centred @ np.linalg.svd(centred, full_matrices=False)[2][:4].T
    margins = BOLSH(d, 4, pca=4).train(form(x)).margins(x)  # a rotation of the scores
    expected = scores @ scores.T
    np.testing.assert_allclose(margins @ margins.T, expected, atol=1e-4 * expected.max())
