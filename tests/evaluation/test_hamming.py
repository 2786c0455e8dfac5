import math

import numpy as np
import pytest
import scipy.sparse

from faisslsh import SQRFF, SRP
from faisslsh.evaluation import angle_mse, hamming, precision_recall, radius_truth


class Signs:
    def __init__(self, nbits):
        self.nbits = nbits

    def encode(self, x):
        return x > 0


@pytest.mark.parametrize("size", [1, 8, 13, 32, 64, 65, 200])
def test_hamming_tables_count_bits(size, monkeypatch):
    monkeypatch.setattr(hamming, "_PAIRS_PER_BLOCK", 20)
    codes = np.random.default_rng(0).integers(0, 256, (9, size), np.uint8)
    table = np.vstack([block for _, block in hamming.hamming_blocks(codes[:5], codes)])
    np.testing.assert_array_equal(table, np.unpackbits(codes[:5, None] ^ codes, axis=2).sum(axis=2))


def test_radius_truth_by_hand():
    # The second neighbours are 1 and 5 away, so the radius is 3.
    truth = radius_truth([[0], [1], [3], [4], [24], [25]], [[0], [20]], rank=2)
    assert truth.tolist() == [[0, 1, 2], [-1, -1, -1]]


@pytest.mark.parametrize("metric", ["l2", "cosine"])
def test_radius_truth_is_complete_in_a_dense_cluster(metric):
    x = np.random.default_rng(0).standard_normal((400, 5))
    x[::2] = 1 + x[::2] / 100
    x /= np.linalg.norm(x, axis=1)[:, None]
    distances = np.linalg.norm(x[:10, None] - x, axis=2)
    within = distances <= np.sort(distances)[:, 2].mean()
    truth = radius_truth(x, x[:10], 3, metric)
    assert truth.shape[1] >= 200
    assert [set(row) - {-1} for row in truth] == [set(np.flatnonzero(row)) for row in within]


def test_precision_recall_by_hand():
    xb = [[1, 0, 0], [0, 1, 0], [1, 1, 0], [1, 1, 1]]  # 1, 1, 2 and 3 bits from the query
    precision, recall = precision_recall(Signs(3), xb, [[0, 0, 0]], [[2, 0, 2, -1]])
    np.testing.assert_allclose(precision, [np.nan, 1 / 2, 2 / 3, 2 / 4])
    np.testing.assert_allclose(recall, [0, 1 / 2, 1, 1])


@pytest.mark.parametrize("form", [np.array, scipy.sparse.csr_matrix])
def test_angle_mse_by_hand(form):
    # Angles π/4, π/2, π/4 are estimated as π/2, π, π/2.
    expected = (2 * (math.pi / 4) ** 2 + (math.pi / 2) ** 2) / 3
    assert angle_mse(Signs(2), form([[2, 0], [1, 1], [0, 3]])) == pytest.approx(expected)


def test_angle_mse_of_srp_is_its_variance():
    assert angle_mse(SRP(100, 50), np.eye(100)) == pytest.approx(math.pi**2 / 4 / 50, rel=0.1)


def test_bad_input():
    x = np.eye(3)
    with pytest.raises(TypeError, match="sign encoder"):
        angle_mse(SQRFF(3, 8, gamma=1), x)
    with pytest.raises(ValueError, match="row 1 is zero"):
        angle_mse(SRP(3, 8), x * [1, 0, 1])
    with pytest.raises(ValueError, match="at least 2 rows"):
        angle_mse(SRP(3, 8), x[0])
    with pytest.raises(ValueError, match="id 3, but the base has 3"):
        precision_recall(SRP(3, 8), x, x[0], [[3]])
    with pytest.raises(ValueError, match="no neighbours"):
        precision_recall(SRP(3, 8), x, x[0], [[-1]])
    with pytest.raises(ValueError, match="rank must be between 1 and 3"):
        radius_truth(x, x)
    with pytest.raises(ValueError, match="'l2', 'cosine'"):
        radius_truth(x, x, 1, "ip")
