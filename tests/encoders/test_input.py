"""Bad arguments, memory and warnings."""

import tracemalloc
import warnings

import faiss
import numpy as np
import pytest
import scipy.sparse

from faisslsh import BOLSH, SQRFF, SRP, BilinearSIK, BilinearSRP, SignRFF
from tests.support import gaussian, unit


@pytest.mark.parametrize(
    ("make", "error", "cause"),
    [
        (lambda: SRP(0, 8), ValueError, "d must be between 1"),
        (lambda: SRP(2**24 + 1, 8), ValueError, "16,777,216"),
        (lambda: SRP(8, 2**20 + 1), ValueError, "nbits .* 1,048,576"),
        (lambda: SRP(8.0, 8), TypeError, "d must be an integer"),
        (lambda: SRP(8, True), TypeError, "nbits must be an integer"),
        (lambda: SRP(8, 8, pca=9), ValueError, "pca must be between 1 and 8"),
        (lambda: SRP(8, 8, center="no"), TypeError, "center must be True or False"),
        (lambda: SRP(8, 8, metric="l1"), ValueError, "'l2', 'cosine', 'ip'"),
        (lambda: SRP(8, 8, metric=faiss.METRIC_L1), ValueError, "metric"),
        (lambda: SRP(8, 8, seed=-1), ValueError, "seed"),
        (lambda: SRP(64_000, 62_500), ValueError, "GiB.*hadamard.*bilinear"),
        (lambda: SRP(8, 8, pca=4).train(np.ones((3, 8))), ValueError, "at least 4 row"),
        (lambda: SRP(8, 8, center=True).train([]), ValueError, "at least 1 row"),
        (lambda: BOLSH(8, 8, batch_size=9), ValueError, "batch_size must be between 1 and 8"),
        (lambda: BOLSH(8, 8, batch_size=2, projection="frame"), ValueError, "batch_size needs"),
        (lambda: BOLSH(8, 8, projection="gaussian"), ValueError, "projection must be one of"),
        (lambda: SQRFF(8, 8, gamma=0), ValueError, "gamma"),
        (lambda: SQRFF(8, 8, gamma=np.nan), ValueError, "gamma"),
        (lambda: SQRFF(8, 8, gamma="scale"), ValueError, "'auto' or a positive"),
        (lambda: SignRFF(8, 8, kernel="laplacian", projection="frame"), ValueError, "independent"),
        (lambda: BilinearSIK(784, 8), TypeError, "shape must be a pair"),
        (lambda: BilinearSIK((2, 3, 4), 8), ValueError, "shape must be a pair"),
        (lambda: BilinearSRP((2, 3), 8, m=0.5), ValueError, "m must be between 1"),
        (lambda: BilinearSRP((1, 2**24), 4096, m=9), ValueError, "past the limit"),
    ],
)
def test_impossible_parameters(make, error, cause):
    with pytest.raises(error, match=cause):
        make()


@pytest.mark.parametrize(
    ("x", "error", "cause"),
    [
        (np.ones((2, 5), np.float32), ValueError, r"\(n, 4\), got \(2, 5\)"),
        (np.ones(8), ValueError, r"got \(8,\)"),
        (np.ones((2, 2, 2)), ValueError, r"got \(2, 2, 2\)"),
        (3.0, ValueError, "must have shape"),
        (scipy.sparse.eye(5), ValueError, r"got \(5, 5\)"),
        ([[1, 2, 3, 4], [1]], ValueError, "one length"),
        ([[10**400, 0, 0, 0]], ValueError, "overflow"),
        (np.ma.masked_equal([[1, 2, 3, 4]], 2), ValueError, "masked"),
        (np.ones((2, 4), complex), TypeError, "complex"),
        (scipy.sparse.eye(4, dtype=complex), TypeError, "complex"),
        ([["1", "2", "3", "4"]], TypeError, "text"),
        (None, TypeError, "real numbers"),
    ],
)
def test_bad_vectors(x, error, cause):
    with pytest.raises(error, match=cause):
        SRP(4, 8).encode(x)


def test_a_malformed_sparse_matrix_reaches_no_kernel():
    matrix = scipy.sparse.eye(4, format="csr")
    matrix.indices[2] = 10**6
    with pytest.raises(ValueError, match="malformed"):
        SRP(4, 8).encode(matrix)


def test_the_first_bad_row_is_named_whichever_thread_meets_it(set_threads):
    set_threads(4)
    x = np.ones((100_000, 32), np.float32)
    x[61_234::500] = np.nan
    with pytest.raises(ValueError, match="row 61234 "):
        SRP(32, 256).encode(x)


def test_numpy_scalars_and_faiss_metrics_are_arguments():
    encoder = SQRFF(
        np.int32(8), np.uint8(200), gamma=np.float32(2), pca=np.int64(3), seed=np.int8(1)
    )
    assert repr(encoder) == repr(SQRFF(8, 200, gamma=2.0, pca=3, seed=1))
    assert SRP(8, 8, metric=faiss.METRIC_INNER_PRODUCT).metric == "ip"
    assert SRP(8, 8, metric=faiss.METRIC_L2).metric == "l2"


def test_seeds_matter():
    x = gaussian(4, 8)
    assert (SRP(8, 64, seed=1).encode(x) != SRP(8, 64, seed=2).encode(x)).mean() > 0.9


def test_inner_product_warns_once_when_lengths_vary():
    encoder, x = SRP(16, 8, metric="ip"), unit(gaussian(300, 16))
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        encoder.encode(x)
        assert not caught
        for _ in range(2):
            encoder.encode(x * np.linspace(1, 9, 300)[:, None])
    assert ["cannot see length" in str(warning.message) for warning in caught] == [True]


def peak_bytes(call):
    tracemalloc.start()
    try:
        call()
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize("projection", ["orthogonal", "hadamard"])
def test_encoding_makes_no_large_temporary(projection):
    x, encoder = (
        np.broadcast_to(np.ones(128), (300_000, 128)),
        BOLSH(128, 256, projection=projection),
    )
    assert peak_bytes(lambda: encoder.encode(x)) < 300_000 * 32 + 20e6


def test_sparse_rows_are_never_made_dense(rng):
    n, d = 3000, 100_000
    x = scipy.sparse.csr_matrix(
        (rng.random(5 * n), rng.integers(d, size=5 * n), np.arange(n + 1) * 5), (n, d)
    )
    for encoder in (SRP(d, 32, center=True, metric="cosine"), SignRFF(d, 32)):
        assert peak_bytes(lambda e=encoder: e.train(x).encode(x)) < 60e6  # dense, they are 1,200 MB
        np.testing.assert_array_equal(encoder.margins(x[:9]), encoder.margins(x[:9].toarray()))
