import faiss
import pytest

from faisslsh import BOLSH, SRP, BilinearSIK, Index, index_factory


@pytest.mark.parametrize(
    ("spec", "canonical"),
    [
        ("SRP256", "SRP256,Flat"),
        ("SRP8(center=False,pca=none), RAsym", "SRP8,Flat,RAsym"),
        (
            "BOLSH512(center=true, projection=hadamard),RFlat",
            "BOLSH512(projection=hadamard,center=true),Flat,RFlat",
        ),
        (
            "SQRFF64(gamma=1e-7,kernel=laplacian,seed=3),IVF9,RFP16",
            "SQRFF64(gamma=1e-07,kernel=laplacian,seed=3),IVF9,RFP16",
        ),
        ("SignRFF64(gamma=auto),HNSW32", "SignRFF64,HNSW32"),
        ("BilinearSIK1024(shape=4x6,m=5),MultiHash", "BilinearSIK1024(shape=4x6),MultiHash32x16"),
        ("BilinearSRP3(shape=24x1,m=2.5),MultiHash", "BilinearSRP3(shape=24x1,m=2.5),MultiHash3x1"),
    ],
)
def test_a_spec_names_its_design(spec, canonical):
    index = index_factory(24, spec, "cosine")
    assert index.spec == canonical
    assert index_factory(24, canonical, "cosine").encoder._same_codes_as(index.encoder)
    assert (index.d, index.metric_type) == (24, faiss.METRIC_INNER_PRODUCT)


def test_a_spec_makes_what_the_constructors_make():
    for index in (
        Index(BOLSH(24, 40, batch_size=4, seed=7), "HNSW8", rerank="float16"),
        Index(BilinearSIK((4, 6), 40, gamma=1 / 3, m=2), "IVF3"),
    ):
        twin = index_factory(24, index.spec)
        assert twin.encoder._same_codes_as(index.encoder)
        assert type(twin.binary_index) is type(index.binary_index)
        assert isinstance(twin.binary_index, faiss.IndexBinary)


@pytest.mark.parametrize(
    ("spec", "cause"),
    [
        ("", "does not follow"),
        ("SRP", "does not follow"),
        ("SRP8,", "does not follow"),
        ("SRP8 Flat", "does not follow"),
        ("SRP٨", "does not follow"),
        ("LSH8", "no encoder 'LSH'"),
        ("SRP0", "nbits must be"),
        ("SRP8(gamma=1)", "not 'gamma=1'"),
        ("SRP8(metric=ip)", "not 'metric=ip'"),
        ("SRP8(center)", "key=value"),
        ("SRP8(center=2)", "True or False"),
        ("SRP8(pca=2,pca=3)", "twice"),
        ("SRP8,flat", "unknown backend"),
        ("SRP8,RFlat,Flat", "one backend and then"),
        ("SRP8,MultiHash2x5", "needs 10 bits"),
        ("SRP128,MultiHash1x65", "between 1 and 64"),
        ("SRP8,MultiHash0x4", "number of tables"),
        ("SRP8,IVF0", "number of lists"),
        ("SRP8,HNSW1", "number of links"),
        ("BilinearSIK8", "needs a shape"),
        ("BilinearSIK8(shape=5x5)", "24 values"),
    ],
)
def test_unknown_text_shows_the_valid_forms(spec, cause):
    with pytest.raises(ValueError, match=f"(?s){cause}.*<Encoder><nbits>"):
        index_factory(24, spec)


def test_bad_constructor_arguments():
    with pytest.raises(TypeError, match="faisslsh encoder"):
        Index(24)
    with pytest.raises(ValueError, match="'asymmetric', 'float16', 'float32'"):
        Index(SRP(4, 8), rerank="RFlat")
