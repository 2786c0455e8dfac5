import numpy as np
import pytest
from scipy.optimize import linprog

from benchmarks.baselines import (
    BRE,
    ITQ,
    KLSH,
    AntiSparse,
    ProcrustesITQ,
    RotatedPCA,
    SpectralHashing,
)
from benchmarks.baselines.reconstructive import best_step

X = (np.random.default_rng(0).standard_normal((600, 8)) * np.arange(8, 0, -1) + 3).astype("f")


def trained(model, x=X):
    model.train(x)
    return model


def bits(model, x):
    return np.unpackbits(model.encode(x), axis=1, count=model.nbits, bitorder="little")


def test_rotated_pca_keeps_the_leading_variance_and_mixes_it():
    values = trained(RotatedPCA(3)).values(X)
    spectrum = np.linalg.eigvalsh(np.cov(X.T))[-3:]
    np.testing.assert_allclose(np.linalg.eigvalsh(np.cov(values.T)), spectrum, rtol=1e-4)
    np.testing.assert_allclose(values.mean(axis=0), 0, atol=1e-4)
    assert np.ptp(values.var(axis=0)) < 0.9 * np.ptp(spectrum)


@pytest.mark.parametrize(("method", "spread"), [(ProcrustesITQ, 0.05), (ITQ, 0.25)])
@pytest.mark.parametrize("seed", range(4))
def test_itq_finds_the_corners_of_a_turned_square(method, spread, seed):
    rng = np.random.default_rng(1)
    corners = rng.choice([-1, 1], (400, 2))
    plane = np.linalg.qr(rng.standard_normal((8, 2)))[0]
    x = (corners @ plane.T + 0.01 * rng.standard_normal((400, 8))).astype("f")
    values = np.abs(trained(method(2, seed), x).values(x))
    assert values.std() < spread * values.mean()


def test_spectral_hashing_cuts_a_box_at_its_slowest_waves():
    # Sides 1 and 0.4: the slowest waves are modes 1 and 2 of the long side, then 1 of the short.
    x = np.array([(a, b) for a in np.linspace(0, 1, 20) for b in np.linspace(0, 0.4, 10)])
    found = bits(trained(SpectralHashing(3), x), x)
    expected = np.column_stack([x[:, 0] > 0.5, np.abs(x[:, 0] - 0.5) < 0.25, x[:, 1] > 0.2])
    np.testing.assert_array_equal(found != found[0], expected)


def test_klsh_measures_angles_in_the_centred_feature_space():
    x, gamma = X[:120], 0.1
    kernel = np.exp(-(gamma**2) * np.square(x[:, None] - x).sum(axis=2) / 2)
    centring = np.eye(120) - 1 / 120
    kernel = centring @ kernel @ centring
    cosines = kernel / np.sqrt(np.outer(kernel.diagonal(), kernel.diagonal()))
    found = bits(trained(KLSH(4096, gamma), x), x)
    shares = (found[0] != found[1:]).mean(axis=1)
    np.testing.assert_allclose(shares, np.arccos(cosines[0, 1:]) / np.pi, atol=0.04)


def test_bre_lowers_the_reconstruction_error_of_its_codes():
    x = X[:150]
    model = trained(BRE(8, sweeps=10), x)
    unit = (x - x.mean(axis=0)).astype(float)
    unit /= np.linalg.norm(unit, axis=1, keepdims=True)
    first, second, targets = BRE.training_pairs(unit @ unit.T)
    found = bits(model, x)
    loss = np.mean(((found[first] != found[second]).mean(axis=1) - targets) ** 2)
    assert loss == pytest.approx(model.losses[-1], rel=0.01)
    assert (np.diff(model.losses) <= 1e-12).all()
    assert loss < 0.8 * model.losses[0]


@pytest.mark.parametrize("seed", range(5))
def test_bre_s_step_is_the_best_one(seed):
    rng = np.random.default_rng(seed)
    values, slopes = rng.standard_normal((2, 12))
    first, second = np.triu_indices(12, 1)
    gains = rng.standard_normal(len(first))

    def total(step):
        flipped = (values + step * slopes >= 0) != (values >= 0)
        return gains[flipped[first] != flipped[second]].sum()

    best = min(total(crossing + 1e-9) for crossing in -values / slopes)
    assert total(best_step(values, slopes, first, second, gains)) == pytest.approx(best)


@pytest.mark.parametrize(("d", "nbits"), [(8, 24), (64, 128)])
def test_anti_sparse_coding_nears_the_linear_programme(d, nbits):
    x = np.random.default_rng(2).standard_normal((4, d)).astype("f")
    model = trained(AntiSparse(nbits, h=1e-4, steps=500), x)
    values = model.values(x)
    np.testing.assert_allclose(values @ model.frame.T, x, atol=0.01)
    for row, z in zip(x, values, strict=True):
        # The largest t with frame · u = t · row and |u| <= 1 gives the optimum z = u / t.
        equations = np.column_stack([model.frame, -row])
        limits = [(-1, 1)] * nbits + [(0, None)]
        best = linprog([0] * nbits + [-1], A_eq=equations, b_eq=np.zeros(d), bounds=limits).x
        assert np.abs(z).max() == pytest.approx(1 / best[-1], rel=0.05)
        assert np.mean((z >= 0) == (best[:-1] >= 0)) > 0.94


def test_anti_sparse_coding_reaches_its_optimum_in_the_default_steps():
    x = np.random.default_rng(3).standard_normal((4, 128)).astype("f")
    model = trained(AntiSparse(256), x)
    values = model.values(x)
    # At the optimum the residual's correlations sum to h |x|, all on the saturated components.
    correlations = (x - values @ model.frame.T) @ model.frame
    np.testing.assert_allclose(
        np.abs(correlations).sum(axis=1), np.linalg.norm(x, axis=1), rtol=0.05
    )
    settled = trained(AntiSparse(256, steps=300), x).values(x)
    assert np.mean((values >= 0) == (settled >= 0)) > 0.99


@pytest.mark.parametrize("model", [ITQ(9), RotatedPCA(9), AntiSparse(7)])
def test_impossible_lengths_are_refused(model):
    with pytest.raises(ValueError, match="bits"):
        model.train(X)
