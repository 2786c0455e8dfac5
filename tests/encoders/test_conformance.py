"""One suite for every encoder and projection."""

import copy
import pickle
import warnings
from functools import cache

import numpy as np
import pytest
import scipy.sparse

import faisslsh
from faisslsh import _kernels
from tests.support import bits_of, gaussian, reference_scores

D = 35
SPECS = [
    "SRP77",
    "SRP300(center=true)",
    "SRP1(pca=5)",
    "BOLSH100",
    "BOLSH64(batch_size=6,center=true)",
    "BOLSH90(projection=frame)",
    "BOLSH20(projection=hadamard)",
    "BOLSH128(projection=hadamard,center=true)",
    "BOLSH203(projection=hadamard,pca=9)",
    "SQRFF77",
    "SQRFF64(gamma=0.2,kernel=laplacian)",
    "SQRFF256(projection=hadamard)",
    "SignRFF50(projection=orthogonal,pca=12)",
    "SignRFF70(projection=frame,gamma=0.3)",
    "SignRFF97(projection=hadamard)",
    "BilinearSIK83(shape=5x7)",
    "BilinearSRP40(shape=7x5,m=1.5,center=true)",
]
X = gaussian(210, D) + np.float32(0.5)


def fresh(spec, metric="l2"):
    return faisslsh.index_factory(D, spec, metric).encoder


@cache
def trained(spec, metric):
    return fresh(spec, metric).train(X)


@pytest.fixture(params=[(s, ("l2", "cosine")[i % 2]) for i in (0, 1) for s in SPECS], ids=str)
def encoder(request):
    return trained(*request.param)


def on_boundaries(encoder):
    """Rows bisected until the next float flips a bit."""
    a, b = X[:40].copy(), X[40:80].copy()
    bit = (bits_of(encoder.encode(a) ^ encoder.encode(b), encoder.nbits)).argmax(axis=1)
    side = encoder.margins(a)[np.arange(40), bit] >= 0
    for _ in range(30):
        middle = (a + b) / 2
        same = (encoder.margins(middle)[np.arange(40), bit] >= 0) == side
        a[same], b[~same] = middle[same], middle[~same]
    return np.vstack([a, b])


def test_codes_equal_the_float64_reference_away_from_boundaries(encoder, level):
    codes = encoder.encode(X)
    assert (codes.dtype, codes.shape) == (np.uint8, (len(X), encoder.code_size))
    scores, size = reference_scores(encoder, X)
    clear = np.abs(scores) > 1e-5 * size
    assert clear.mean() > 0.98
    np.testing.assert_array_equal(bits_of(codes, encoder.nbits)[clear], (scores >= 0)[clear])
    assert not np.unpackbits(codes, axis=1, bitorder="little")[:, encoder.nbits :].any()


def test_one_vector_has_one_code(encoder, set_level, set_threads):
    edge = on_boundaries(encoder)
    codes, margins = encoder.encode(edge), encoder.margins(edge)
    assert np.median(np.abs(margins).min(axis=1)) < 1e-5 or encoder.nbits == 1
    np.testing.assert_array_equal(bits_of(codes, encoder.nbits), margins >= 0)
    for level in _kernels.levels():
        set_level(level)
        np.testing.assert_array_equal(encoder.margins(edge), margins)
        np.testing.assert_array_equal(encoder.encode(scipy.sparse.csr_matrix(edge)), codes)
        for batch in (1, 7):
            parts = [encoder.encode(edge[i : i + batch]) for i in range(0, len(edge), batch)]
            np.testing.assert_array_equal(np.vstack(parts), codes)
    for threads in (1, 3):
        set_threads(threads)
        np.testing.assert_array_equal(
            encoder.encode(np.tile(edge, (400, 1))), np.tile(codes, (400, 1))
        )


def test_any_layout_of_the_same_numbers_gives_the_same_codes(encoder, tmp_path):
    whole = np.round(X * 3).clip(0).astype(np.int64)
    codes = encoder.encode(whole.astype(np.float32))
    np.save(tmp_path / "x.npy", whole.astype(np.float32))
    unaligned = np.frombuffer(b"." + whole.astype(np.float32).tobytes(), np.float32, offset=1)
    split = scipy.sparse.coo_matrix(whole / 2)
    forms = [whole.astype(dtype) for dtype in ("u1", "i2", "f2", "f8", ">f4", "g", object)] + [
        whole.tolist(),
        np.asfortranarray(whole, np.float32),
        np.repeat(whole.astype(np.float32), 2, axis=1)[:, ::2],
        unaligned.reshape(whole.shape),
        np.load(tmp_path / "x.npy", mmap_mode="r"),
        scipy.sparse.csc_array(whole),
        scipy.sparse.lil_matrix(whole),
        scipy.sparse.coo_matrix(
            (np.tile(split.data, 2), np.tile([split.row, split.col], 2)), whole.shape
        ),
    ]
    for form in forms:
        np.testing.assert_array_equal(encoder.encode(form), codes)
    np.testing.assert_array_equal(encoder.encode(whole[3]), codes[3:4])


def test_empty_batches_and_zero_vectors(encoder):
    for empty in (X[:0], [], scipy.sparse.csr_matrix((0, D))):
        assert encoder.encode(empty).shape == (0, encoder.code_size)
        assert encoder.margins(empty).shape == (0, encoder.nbits)
    zeros = encoder.margins(np.zeros((2, D)))
    assert np.isfinite(zeros).all()
    np.testing.assert_array_equal(encoder.margins(scipy.sparse.csr_matrix((2, D))), zeros)


@pytest.mark.parametrize(
    ("value", "cause"), [(np.nan, "NaN"), (-np.inf, "infinity"), (1e39, "overflow float32")]
)
def test_bad_values_name_their_row(encoder, value, cause):
    x = X.astype(float)
    x[[150, 190], 34] = value
    for form in (x, scipy.sparse.csr_matrix(x)):
        for call in (encoder.encode, encoder.margins):
            with pytest.raises(ValueError, match=f"row 150 .*{cause}"):
                call(form)


def test_copies_and_files_keep_the_codes(encoder, tmp_path):
    encoder.save(tmp_path / "encoder")
    for other in (
        faisslsh.load(tmp_path / "encoder"),
        pickle.loads(pickle.dumps(encoder)),
        copy.deepcopy(encoder),
    ):
        assert repr(other) == repr(encoder)
        assert other.__getstate__() == encoder.__getstate__()
        np.testing.assert_array_equal(other.margins(X), encoder.margins(X))
        np.testing.assert_array_equal(other.estimate([0, 1]), encoder.estimate([0, 1]))


@pytest.mark.parametrize("spec", SPECS)
def test_an_encoder_learns_once_and_only_if_it_must(spec):
    learns = (
        "center" in spec
        or "pca" in spec
        or ("gamma" not in spec and "SRP" not in spec and "BOLSH" not in spec)
    )
    encoder = pickle.loads(pickle.dumps(fresh(spec)))
    assert encoder.is_trained != learns
    if learns:
        with pytest.raises(ValueError, match="not trained"):
            encoder.encode(X)
    with pytest.raises(ValueError, match="row 210 holds NaN"):
        encoder.train(np.vstack([X, np.full(D, np.nan)]))
    assert encoder.is_trained != learns
    codes = encoder.train(X).encode(X)
    np.testing.assert_array_equal(codes, trained(spec, "l2").encode(X))
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        encoder.train(5 * X + 3)
    assert [warning.filename for warning in caught] == [__file__] * learns
    np.testing.assert_array_equal(encoder.encode(X), codes)


@pytest.mark.parametrize("spec", SPECS)
def test_cosine_ignores_length(spec):
    encoder = trained(spec, "cosine")
    for factor in (2.0**-100, 2.0**120):
        np.testing.assert_array_equal(encoder.encode(X * np.float32(factor)), encoder.encode(X))


@pytest.mark.parametrize("spec", SPECS)
def test_large_values_are_encoded_without_overflow_or_refused(spec):
    encoder = trained(spec, "l2")
    assert np.isfinite(encoder.margins(np.full((1, D), encoder._stages[0].limit * 0.999))).all()
    assert encoder._stages[0].limit > 1e30
    with pytest.raises(ValueError, match=r"row 0 .*overflow"):
        encoder.encode(np.full((1, D), 3e38, np.float32))
