"""Every released name of docs/api.md keeps its arguments and its meaning."""

import inspect
import json
import math
import pkgutil

import faiss
import numpy as np
import pytest

import faisslsh
from faisslsh import evaluation, theory
from faisslsh.distributed import ShardedIndex, build_shards
from tests.compatibility.programs import describe_tuning, rows
from tests.support import assert_same_results, filled

FOURIER = "d, nbits, *, gamma='auto', kernel='gaussian', projection='gaussian', pca=None"
COMMON = "metric='l2', seed=0"
MEASURE = "R=(1, 10, 100), n=1, ties=False"
SIGNATURES = {
    "SRP": f"d, nbits, *, center=False, pca=None, {COMMON}",
    "BOLSH": f"d, nbits, *, projection='orthogonal', batch_size=None, "
    f"center=False, pca=None, {COMMON}",
    "SQRFF": f"{FOURIER}, {COMMON}",
    "SignRFF": f"{FOURIER}, {COMMON}",
    "BilinearSIK": f"shape, nbits, *, gamma='auto', m=5, {COMMON}",
    "BilinearSRP": f"shape, nbits, *, m=1, center=False, {COMMON}",
    **{
        f"{encoder}.{method}": f"self, {argument}"
        for encoder in ("SRP", "BOLSH", "SQRFF", "SignRFF", "BilinearSIK", "BilinearSRP")
        for method, argument in {
            "train": "x",
            "encode": "x",
            "margins": "x",
            "estimate": "hamming",
            "save": "path",
        }.items()
    },
    "Index": "encoder, backend='Flat', *, rerank=None, candidates=None",
    "index_factory": "d, spec, metric='l2'",
    "build_index": f"x, *, k=10, target_recall=0.95, max_bytes=None, ids=None, {COMMON}",
    "load": "path, *, mmap=False",
    "Index.train": "self, x",
    "Index.add": "self, x",
    "Index.add_with_ids": "self, x, ids",
    "Index.remove_ids": "self, ids",
    "Index.merge_from": "self, other",
    "Index.reset": "self",
    "Index.search": "self, x, k, *, candidates=None, allow=None",
    "Index.range_search": "self, x, radius",
    "Index.sa_encode": "self, x",
    "Index.reconstruct": "self, id",
    "Index.save": "self, path",
    "Index.to_faiss": "self",
    "ground_truth": "xb, xq, k, metric='l2'",
    "recall_at": "found, truth, R, n=1, *, ties=False",
    "evaluate": f"index, xq, truth, *, {MEASURE}",
    "evaluation.compare": f"methods, xb, xq, truth=None, *, metric='l2', {MEASURE}, "
    "seeds=3, progress=None",
    "evaluation.Comparison.table": "self",
    "evaluation.Comparison.to_json": "self",
    "evaluation.Comparison.plot": "self, path",
    "evaluation.Comparison.mean": "self, label",
    "evaluation.radius_truth": "xb, xq, rank=50, metric='l2'",
    "evaluation.precision_recall": "encoder, xb, xq, truth",
    "evaluation.angle_mse": "encoder, x",
    "read_vectors": "path, *, format=None, column=None, id_column=None, encoding=None, "
    "delimiter=None, decimal=None, header=None, skip_rows=None",
    "theory.collision_probability": "method, rho, gamma=None",
    "theory.ranking_efficiency": "method, rho, c=0.95, gamma=None",
    "theory.best_gamma": "method, rho, c=0.95",
    "theory.lsh_efficiency": "method, rho, c=0.95, gamma=None",
    "theory.hamming_bounds": "method, kernel_value",
    "theory.bits_needed": "n, error, failure=0.05",
    "theory.bilinear_kernel": "difference, gamma",
    "theory.bilinear_collision_probability": "difference, gamma",
    "theory.bilinear_covariance_bound": "kernel_value",
    "theory.bolsh_variance_reduction": "rho, d, nbits, batch_size=None",
    "distributed.build_shards": "client, files, template, directory",
    "distributed.ShardedIndex": "directory, client=None",
    "distributed.ShardedIndex.search": "self, x, k, *, candidates=None",
    "integrations.langchain.save": "store, path",
    "integrations.langchain.load": "path, embeddings, *, mmap=False, relevance_score_fn=None",
}
SETTINGS = "candidates=None, allow=None, efSearch=None, nprobe=None, nflip=None"
SECOND_SIGNATURES = {  # what version 0.2 added or widened
    "Packed": "nbits",
    "Packed.train": "self, x",
    "Packed.encode": "self, x",
    "Packed.margins": "self, x",
    "Packed.estimate": "self, hamming",
    "Packed.save": "self, path",
    "Index": f"{SIGNATURES['Index']}, lengths=False",
    "build_index": f"{SIGNATURES['build_index']}, queries=None",
    "Index.search": f"self, x, k, *, {SETTINGS}",
    "Index.upsert": "self, x, ids",
    "Index.labels": "self, ids",
    "Index.search_within": "self, x, threshold, *, allow=None",
    "Index.duplicates": "self, threshold",
    "Index.reconstruct_batch": "self, ids",
    "Index.reconstruct_n": "self, start=0, n=-1",
    "Index.search_and_reconstruct": "self, x, k",
    "distributed.ShardedIndex.search": f"self, x, k, *, {SETTINGS}",
    "distributed.ShardedIndex.labels": "self, ids",
}
NARROWED = f"{SETTINGS}, target_recall=None, where=None, exclude=None, distinct=False"
THIRD_SIGNATURES = {  # what came with format 3
    "BOLSH": f"{SIGNATURES['BOLSH']}, fit=False",
    "build_index": f"{SECOND_SIGNATURES['build_index']}, fields=None, path=None",
    "load": "path, *, mmap=False, verify=True",
    "Index.add": "self, x, *, fields=None",
    "Index.add_with_ids": "self, x, ids, *, fields=None",
    "Index.upsert": "self, x, ids, *, fields=None",
    "Index.search": f"self, x, k, *, {NARROWED}",
    "Index.search_within": "self, x, threshold, *, allow=None, where=None, exclude=None",
    "Index.measure_recall": "self, queries, k=10",
    "Index.knn_graph": "self, k",
    "Index.fields": "self, ids",
    "Index.set_fields": "self, ids, fields",
    "Index.filter": "self, *, allow=None, exclude=None, where=None",
    "Index.save": "self, path, *, incremental=False",
    "distributed.ShardedIndex.search": f"self, x, k, *, {NARROWED}",
    "distributed.ShardedIndex.fields": "self, ids",
}
BACKEND_SETTINGS = [
    ("IVF8", "nprobe"),
    ("MultiHash2x16", "nflip"),
    ("HNSW4", "efSearch"),
    ("Graph8", "efSearch"),
]
WIDE = {"nprobe": 8, "nflip": 3, "efSearch": 200}
X, QUERIES = rows(200), rows(9, seed=1)
MANY = rows(3000)  # a graph of a few hundred rows is scanned, whatever its setting


@pytest.mark.parametrize(
    ("name", "signature"),
    [*SIGNATURES.items(), *SECOND_SIGNATURES.items(), *THIRD_SIGNATURES.items()],
)
def test_arguments_keep_their_names_places_and_defaults(name, signature):
    released = inspect.signature(eval(f"lambda {signature}: None")).parameters
    present = inspect.signature(pkgutil.resolve_name(f"faisslsh.{name}")).parameters
    for place, (key, old) in enumerate(released.items()):
        new = present[key]
        assert old.default is old.empty or new.default == old.default
        assert new.kind in (old.kind, new.POSITIONAL_OR_KEYWORD)
        assert old.kind == old.KEYWORD_ONLY or list(present).index(key) == place
    for gained in (present[key] for key in present.keys() - released):
        assert gained.default is not gained.empty or gained.kind == gained.VAR_KEYWORD


def test_a_star_import_gives_the_released_names():
    released = {name for name in SIGNATURES | SECOND_SIGNATURES if "." not in name}
    assert released | {"theory", "__version__"} <= set(faisslsh.__all__)
    assert faisslsh.__version__[0].isdigit()


def test_encoders_estimate_and_save(tmp_path):
    assert faisslsh.SRP(12, 64).estimate([0, 32]).tolist() == [0, math.pi / 2]
    encoder = faisslsh.SignRFF(12, 64, gamma=2.5)
    differing = 64 * (1 - 0.71710)  # at cosine 0.9
    assert encoder.estimate(differing) == pytest.approx(0.2**0.5, 1e-3)
    assert encoder.train(X) is encoder
    encoder.save(tmp_path / "encoder")
    assert faisslsh.load(tmp_path / "encoder").gamma == 2.5


def test_an_index_merges_saves_exports_and_resets(tmp_path):
    index, other = (faisslsh.Index(faisslsh.BOLSH(12, 64), rerank="float32") for _ in range(2))
    index.add_with_ids(X[:150], np.arange(150) + 7)
    other.add_with_ids(X[150:], np.arange(150, 200) + 7)
    index.merge_from(other)
    assert (index.ntotal, other.ntotal, index.tuning) == (200, 0, None)
    assert isinstance(index.binary_index, faiss.IndexBinaryFlat)
    index.save(tmp_path / "index")
    for copy in (faisslsh.load(tmp_path / "index", mmap=True), index.to_faiss()):
        assert copy.search(X[190:191], 1)[1] == 197
    index.reset()
    assert index.ntotal == 0 and index.is_trained


def test_packed_codes(tmp_path):
    encoder, codes = faisslsh.Packed(nbits=16), np.packbits(rows(50, 16) > 0, axis=1)
    facts = (encoder.d, encoder.nbits, encoder.code_size, encoder.metric, encoder.is_trained)
    assert facts == (16, 16, 2, "hamming", True)
    assert encoder.train(codes) is encoder
    encoder.save(tmp_path / "encoder")
    np.testing.assert_array_equal(faisslsh.load(tmp_path / "encoder").encode(codes), codes)
    index = faisslsh.build_index(codes, metric="hamming")
    differing = np.unpackbits(codes ^ codes[0], axis=1).sum(axis=1)
    assert index.search(codes[:1], 5)[0].tolist() == [sorted(differing)[:5]]


def test_rows_are_replaced_and_come_back():
    index = faisslsh.Index(faisslsh.SRP(12, 64), "Graph8", rerank="float32", lengths=True)
    assert (index.spec, index.efSearch) == ("SRP64,Graph8,Len,RFlat", 64)
    index.add(X)
    np.testing.assert_array_equal(index.reconstruct_n(start=3, n=4), X[3:7])
    np.testing.assert_array_equal(index.reconstruct_batch(ids=[9, 2]), X[[9, 2]])
    distances, ids, vectors = index.search_and_reconstruct(x=QUERIES, k=2)
    assert_same_results((distances, ids, vectors), (*index.search(QUERIES, 2), X[ids]))
    assert (ids.dtype, distances.dtype, vectors.dtype) == (np.int64, np.float32, np.float32)

    named = faisslsh.Index(faisslsh.SRP(12, 64), rerank="float32")
    named.add_with_ids(X[:3], ["a", "b", "a"])
    named.upsert(x=QUERIES[:2], ids=["a", "c"])
    distances, ids = named.search(QUERIES[0], 4)
    assert distances[0, 0] == 0 and named.labels(ids=ids)[0, [0, 3]].tolist() == ["a", None]
    assert sorted(named.labels(named.ids)) == ["a", "b", "c"]


@pytest.mark.parametrize(("backend", "name"), BACKEND_SETTINGS)
def test_a_setting_holds_for_one_call(backend, name):
    index = filled(f"SRP64,{backend}", MANY)
    setattr(index, name, 1)
    narrow, wide = index.search(X, 5), index.search(X, 5, **{name: WIDE[name]})
    assert getattr(index, name) == 1 and wide[0].sum() < narrow[0].sum()
    setattr(index, name, WIDE[name])
    assert_same_results(index.search(X, 5), wide)


def test_attributes_are_read_only_or_checked():
    index = faisslsh.index_factory(12, "SRP64")
    names = ("d", "ntotal", "is_trained", "metric_type", "encoder", "spec", "tuning")
    for name in (*names, "binary_index", "ids"):
        value = getattr(index, name)
        with pytest.raises(AttributeError):
            setattr(index, name, value)
    settings = {"Flat": "candidates", "MultiHash": "nflip", "IVF4": "nprobe", "HNSW8": "efSearch"}
    for (backend, name), default in zip(settings.items(), (None, 0, 1, 16), strict=True):
        index = faisslsh.index_factory(12, f"SRP64,{backend},RFlat")
        assert getattr(index, name) == default
        setattr(index, name, 2)
        with pytest.raises(ValueError, match=name):
            setattr(index, name, -1)
        with pytest.raises(TypeError, match=name):
            setattr(index, name, "many")
        assert getattr(index, name) == 2


def test_build_index_reports_its_choice():
    ids = np.arange(200) + 50
    index = faisslsh.build_index(
        X, metric="cosine", k=3, target_recall=0.8, max_bytes=400, ids=ids, seed=1
    )
    tuning = describe_tuning(index.tuning)
    assert [tuning[name] for name in ("k", "target_recall", "max_bytes", "met")] == [
        3,
        0.8,
        400,
        True,
    ]
    assert tuning["spec"] == index.spec and tuning["trials"]
    assert index.search(X[5], 1)[1] == 55


def test_build_index_tunes_on_given_queries():
    assert faisslsh.build_index(X, queries=rows(120, seed=2)).tuning.queries == 120


def test_evaluation(tmp_path):
    truth = faisslsh.ground_truth(X, QUERIES, 2)
    assert truth[1][:, 0].tolist() == np.square(QUERIES[:, None] - X).sum(2).argmin(1).tolist()
    index = faisslsh.index_factory(12, "SRP64")
    index.add(X)
    report = faisslsh.evaluate(index, QUERIES, truth, R=(5, 200), n=2)
    assert isinstance(report, evaluation.Report) and report.qps > 0
    assert report.recall == {5: faisslsh.recall_at(index.search(QUERIES, 5), truth, 5, 2), 200: 1}
    assert (report.precision[200], report.bytes_per_vector) == (0.01, 8)

    calls = []
    comparison = evaluation.compare(
        {"ours": "SRP64"},
        X,
        QUERIES,
        R=(5, 200),
        n=2,
        seeds=2,
        progress=lambda *at: calls.append(at),
    )
    assert isinstance(comparison, evaluation.Comparison)
    assert calls == [(0, 2, "ours"), (1, 2, "ours")]
    assert comparison.reports["ours"][0].recall == report.recall
    assert comparison.mean("ours").recall[200] == 1 and "2-recall@5" in comparison.table()
    assert json.loads(comparison.to_json())["methods"][0]["label"] == "ours"
    comparison.plot(tmp_path / "plot.svg")
    assert "<svg" in (tmp_path / "plot.svg").read_text()

    near = evaluation.radius_truth(X, QUERIES, rank=5)
    precision, recall = evaluation.precision_recall(index.encoder, X, QUERIES, near)
    assert (len(recall), recall[-1], precision[-1]) == (65, 1, (near >= 0).sum() / 1800)
    assert evaluation.angle_mse(index.encoder, X) == pytest.approx(math.pi**2 / 256, 0.3)


def test_read_vectors(tmp_path):
    (tmp_path / "table").write_bytes("título\nname;a;b\né;1,5;2\n".encode("cp1252"))
    options = {"encoding": "cp1252", "delimiter": ";", "decimal": ",", "header": True}
    read = faisslsh.read_vectors(
        tmp_path / "table", format="csv", column="a:b", id_column="name", skip_rows=1, **options
    )
    assert read.dtype == np.float32 and read.tolist() == [[1.5, 2]]


def test_theory():
    assert theory.collision_probability("sqrff", 0.5, 1) == pytest.approx(0.76617, abs=1e-5)
    assert theory.ranking_efficiency("signrff", 0.9, gamma=2.5) == pytest.approx(0.08171, abs=1e-5)
    assert theory.lsh_efficiency("srp", 1) == 0
    assert 1 < theory.best_gamma("signrff", 0.9) < 4
    assert theory.hamming_bounds("sqrff", 0) == pytest.approx([4 / math.pi**2] * 2)
    assert theory.bits_needed(1000, 0.1) == 841
    assert theory.bilinear_kernel(np.eye(2), 1) == pytest.approx(0.5)
    assert theory.bilinear_collision_probability(np.zeros((2, 2)), 1) == 1
    assert theory.bilinear_covariance_bound(1) == 0
    assert theory.bolsh_variance_reduction(0.5, 2, 2) == pytest.approx(0.5)


def test_shards(tmp_path):
    files = [tmp_path / "a.npy", tmp_path / "b.npy"]
    for file, part in zip(files, np.split(X, 2), strict=True):
        np.save(file, part)
    index = faisslsh.Index(faisslsh.SRP(12, 64), rerank="float32", candidates=30)
    build_shards(None, files, index, tmp_path / "shards")
    sharded = ShardedIndex(tmp_path / "shards")
    assert (sharded.d, sharded.ntotal, sharded.candidates) == (12, 200, 30)
    index.add(X)
    for found, expected in zip(
        *(each.search(QUERIES, 3, candidates=200) for each in (sharded, index)), strict=True
    ):
        np.testing.assert_array_equal(found, expected)


@pytest.mark.parametrize(("backend", "name"), BACKEND_SETTINGS)
def test_shards_take_settings_and_allow(tmp_path, backend, name):
    np.save(tmp_path / "x.npy", MANY)
    template = faisslsh.index_factory(12, f"SRP64,{backend}")
    template.train(MANY)
    setattr(template, name, 1)
    build_shards(
        client=None, files=[tmp_path / "x.npy"], template=template, directory=tmp_path / "shards"
    )
    sharded = ShardedIndex(directory=tmp_path / "shards", client=None)
    narrow, wide = sharded.search(X, 5), sharded.search(X, 5, **{name: WIDE[name]})
    assert getattr(sharded, name) == 1 and wide[0].sum() < narrow[0].sum()
    setattr(sharded, name, WIDE[name])
    assert_same_results(sharded.search(X, 5), wide)
    assert sharded.search(X[7], 2, allow=[7])[1].tolist() == [[7, -1]]
