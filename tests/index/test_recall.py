"""`target_recall` and `measure_recall`. Recalls are checked against float64 ground truth."""

import copy
import pickle
from functools import cache

import numpy as np
import pytest

import faisslsh
from faisslsh import _kernels, ground_truth, index_factory, recall_at
from faisslsh.distributed import ShardedIndex, build_shards
from faisslsh.distributed.manifest import shard_name
from faisslsh.distributed.shard import read_index
from faisslsh.index.internal import Internals
from tests.support import assert_same_results, clustered, filled, gaussian, unit

N, D = 8000, 48
ROWS, QUERIES = np.split(gaussian(N + 200, 12) @ gaussian(12, D, 1) + gaussian(N + 200, D, 2), [N])
ROWS = ROWS * np.exp(0.2 * gaussian(N, 1, 3))
ENCODER = "BOLSH192(projection=hadamard,center=true)"
GRAPH, FLAT = f"{ENCODER},Graph32,Len,RFP16", f"{ENCODER},Flat,Len,RFP16"
METRICS = ("l2", "cosine", "ip")


@cache
def shared(spec=GRAPH, metric="l2"):
    index = filled(spec, ROWS, metric)
    index.target_recall = 0.95
    return index


@pytest.fixture
def index():
    return copy.deepcopy(shared())


@cache
def truth_of_all(metric):
    return ground_truth(ROWS, QUERIES, 100, metric)[1]


def recall(index, k=10, truth=None, queries=QUERIES, **options):
    truth = truth_of_all(index.encoder.metric) if truth is None else truth
    return recall_at(index.search(queries, k, **options), truth, k, k)


def work(index, queries=QUERIES, **settings):
    inner = Internals(index)
    return inner.probe(inner.rows(queries), 10, inner.settings_of_call(**settings), None)[1]


@pytest.mark.parametrize("k", [1, 10, 100])
@pytest.mark.parametrize("metric", METRICS)
@pytest.mark.parametrize("spec", [GRAPH, FLAT])
def test_targets_are_met(spec, metric, k):
    for target in (0.8, 0.95, 0.99):
        sampling = 2 * np.sqrt(target * (1 - target) / (k * len(QUERIES)))
        assert recall(shared(spec, metric), k, target_recall=target) > target - 0.015 - sampling


@pytest.mark.parametrize("backend", ["Graph16", "Flat"])
@pytest.mark.parametrize(
    "parts",
    ["SRP128,{},Len,RFlat", "BOLSH96(center=true),{},Len,RSQ8", "BOLSH64(pca=16),{},Len,RFP16"],
)
def test_other_encoders_and_reranks(parts, backend):
    assert recall(shared(parts.format(backend))) > 0.92


@pytest.mark.parametrize("spec", [GRAPH, FLAT])
def test_a_higher_target_works_harder_and_1_is_exact(spec):
    low, middle, high = (work(shared(spec), target_recall=t) for t in (0.6, 0.9, 0.999))
    assert low.reranked < middle.reranked < high.reranked < N / 4
    assert shared(spec).measure_recall(QUERIES, target_recall=1) == 1


def test_easy_queries_walk_and_harder_ones_get_more():
    harder = 3 * gaussian(200, D, 7)
    easy, hard = work(shared()), work(shared(), harder)
    assert easy.scored + easy.scanned < N / 2 and easy.reranked < hard.reranked
    assert hard.scored + hard.scanned < 2 * N
    assert recall(shared(), 10, ground_truth(ROWS, harder, 10), harder) > 0.9


@pytest.mark.parametrize("metric", METRICS)
@pytest.mark.parametrize("spec", [GRAPH, FLAT])
@pytest.mark.parametrize("share", [0.01, 0.3, 0.7])
@pytest.mark.parametrize("where", ["anywhere", "far"])
def test_filters(spec, metric, share, where, rng):
    queries = QUERIES[0] + 0.3 * QUERIES[:60]
    order = ground_truth(ROWS, QUERIES[:1], N, metric)[1][0]
    allowed = (order if where == "far" else rng.permutation(N))[-int(share * N) :]
    truth = allowed[ground_truth(ROWS[allowed], queries, 10, metric)[1]]
    found = shared(spec, metric).search(queries, 10, allow=allowed)
    assert np.isin(found[1], allowed).all() and recall_at(found, truth, 10, 10) > 0.9


def test_filters_on_a_graph_so_large_that_passing_and_hopping_beat_a_scan(rng):
    x, queries = np.split(clustered(40_100, 24), [40_000])
    index = filled(GRAPH, x)
    index.target_recall = 0.95
    for order in (rng.permutation(len(x)), np.argsort(x[:, 0])):
        for allowed in (order[:6000], order[:9000], order[:16_000]):
            truth = allowed[ground_truth(x[allowed], queries, 10)[1]]
            found = index.search(queries, 10, allow=allowed)
            assert np.isin(found[1], allowed).all() and recall_at(found, truth, 10, 10) > 0.93


@pytest.mark.parametrize("metric", METRICS)
@pytest.mark.parametrize("count", [600, 2000])  # hidden, and dropped
def test_queries_whose_neighbourhood_was_removed(metric, count):
    index, queries = copy.deepcopy(shared(GRAPH, metric)), QUERIES[0] + 0.3 * QUERIES[:60]
    index.remove_ids(gone := ground_truth(ROWS, QUERIES[:1], count, metric)[1][0])
    truth = ground_truth(np.delete(ROWS, gone, axis=0), queries, 10, metric)
    assert recall(index, 10, truth, queries) > 0.9


@pytest.mark.parametrize("metric", METRICS)
@pytest.mark.parametrize("spec", [GRAPH, FLAT])
def test_a_zero_query_and_the_centre_have_no_direction_and_still_get_results(spec, metric):
    index = shared(spec, metric)
    queries = np.vstack([np.zeros(D), index.encoder._center_point()])
    distances, ids = index.search(queries, 10)
    assert np.isfinite(distances).all() and all(len(set(row) - {-1}) == 10 for row in ids)
    assert index.measure_recall(queries, target_recall=1) == 1


def test_neighbours_in_several_tight_clusters_are_walked_to_and_not_scanned_for(rng):
    """No margin leads out of the first cluster that a walk meets. A least number of steps does."""
    own, added, taken = gaussian(1000, 256)[rng.integers(1000, size=(3, 100_200))]
    queries, rows = np.split(own + (added - taken) / 2, [200])
    index = faisslsh.build_index(rows)
    assert index.measure_recall(queries) > 0.95
    assert not (done := work(index, queries)).scanned and done.scored < len(rows) / 10


def test_the_target_holds_after_growth(tmp_path):
    """Without more care for more rows, this gives 0.90."""
    queries, rows = np.split(gaussian(150_500, 24) @ gaussian(24, 64, 1), [500])
    grown = faisslsh.build_index(rows[:20_000])
    grown.add(rows[20_000:])
    assert grown.measure_recall(queries) > 0.935
    grown.save(tmp_path / "x.lsh")
    assert work(faisslsh.load(tmp_path / "x.lsh"), queries) == work(grown, queries)


def test_inner_product_finds_rows_that_links_seldom_lead_to(rng):
    """In a cone all links lead to the longest rows, and queries that point away want others."""
    first, second = 2 * unit(gaussian(2, D, 5))
    rows = unit(unit(gaussian(2 * N, D)) + first) * rng.lognormal(0, 0.3, (2 * N, 1))
    index = filled(GRAPH, rows, "ip")
    for away in (0.3, 1):
        queries = unit(QUERIES) + second - away * first
        assert index.measure_recall(queries, target_recall=0.95) > 0.9


@pytest.mark.parametrize("backend", ["Graph16", "Flat"])
def test_copies_and_a_k_past_the_rows(backend):
    index = filled(f"{ENCODER},{backend},Len,RFlat", np.tile(ROWS[:30], (100, 1)))
    distances, ids = index.search(ROWS[:30], 50, target_recall=0.9)
    assert (distances == 0).all() and (ids % 30 == np.arange(30)[:, None]).all()
    assert (np.diff(np.sort(ids)) > 0).all()
    ids = index.search(QUERIES[:2], 3005, target_recall=0.9)[1]
    assert (np.sort(ids[:, :3000]) == np.arange(3000)).all() and (ids[:, 3000:] == -1).all()
    index.reset()
    assert (index.search(QUERIES[:2], 3, target_recall=0.9)[1] == -1).all()


@pytest.mark.parametrize("allow", [None, range(0, N, 2), range(0, N, 5)])
@pytest.mark.parametrize("metric", ["l2", "ip"])
@pytest.mark.parametrize("spec", [GRAPH, FLAT])
def test_a_result_depends_only_on_the_index_and_the_query(
    spec, metric, allow, set_threads, set_level
):
    index, queries = shared(spec, metric), np.vstack([QUERIES[:50], 3 * gaussian(20, D, 7)])
    expected = index.search(queries, 10, allow=allow)
    index.search(queries[-3:], 700, target_recall=0.999)
    singles = [index.search(query, 10, allow=allow) for query in queries[::-1]][::-1]
    assert_same_results(map(np.concatenate, zip(*singles, strict=True)), expected)
    for threads, level in enumerate(_kernels.levels(), 1):
        set_threads(2 * threads - 1), set_level(level)
        assert_same_results(index.search(queries, 10, allow=allow), expected)


@pytest.mark.parametrize("name", ["efSearch", "candidates"])
def test_a_fixed_setting_takes_over_until_the_target_is_set_again(index, name):
    by_rule, fixed = (
        index.search(QUERIES, 10),
        filled(GRAPH, ROWS).search(QUERIES, 10, **{name: 10}),
    )
    assert (fixed[1] != by_rule[1]).any()
    assert_same_results(index.search(QUERIES, 10, **{name: 10}), fixed)
    assert_same_results(index.search(QUERIES, 10, target_recall=0.99, **{name: 10}), fixed)
    assert index.target_recall == 0.95
    setattr(index, name, 10)
    assert index.target_recall is None and getattr(index, name) == 10
    assert_same_results(index.search(QUERIES, 10), fixed)
    assert_same_results(index.search(QUERIES, 10, target_recall=0.95), by_rule)
    index.target_recall = 0.95
    assert_same_results(index.search(QUERIES, 10), by_rule)


def test_without_a_target_the_effort_is_the_default(index):
    index.target_recall = None
    assert index.target_recall is None
    assert_same_results(
        index.search(QUERIES, 10), index.search(QUERIES, 10, efSearch=index.efSearch)
    )


@pytest.mark.parametrize("settings", [{"target_recall": 0.7}, {"efSearch": 11}])
def test_the_settings_are_saved(index, settings, tmp_path):
    for name, value in settings.items():
        setattr(index, name, value)
    index.save(path := tmp_path / "x.lsh")
    for other in (
        faisslsh.load(path),
        faisslsh.load(path, mmap=True),
        pickle.loads(pickle.dumps(index)),
    ):
        assert other.target_recall == settings.get("target_recall")
        assert_same_results(other.search(QUERIES, 10), index.search(QUERIES, 10))


@pytest.mark.parametrize(
    ("spec", "lack"),
    [
        ("BOLSH64,Graph8,Len,RAsym", "stored vectors"),
        ("BOLSH64,RFlat", "a sign encoder with Len"),
        ("SignRFF64(gamma=1),Graph8,RFP16", "a sign encoder with Len"),
        ("BOLSH64,HNSW8,Len,RFlat", "Graph or Flat, not HNSW8"),
    ],
)
def test_where_it_cannot_apply_it_says_why(spec, lack):
    index = filled(spec, ROWS[:50])
    with pytest.raises(ValueError, match=f"target_recall needs .*{lack}"):
        index.target_recall = 0.9
    with pytest.raises(ValueError, match=lack):
        index.search(QUERIES, 1, target_recall=0.9)
    assert index.target_recall is None


@pytest.mark.parametrize("value", [0, -0.5, 95, float("nan"), "0.9", True])
def test_a_bad_target_changes_nothing(value):
    with pytest.raises((TypeError, ValueError), match="target_recall"):
        shared().target_recall = value
    with pytest.raises((TypeError, ValueError), match="target_recall"):
        shared().search(QUERIES, 1, target_recall=value)
    assert shared().target_recall == 0.95


@pytest.mark.parametrize(
    "encoder",
    [
        "SRP256",
        "BOLSH64(projection=hadamard)",
        "BOLSH448(projection=hadamard)",
        "BOLSH128",
        "BOLSH192",
        "BOLSH200(projection=frame)",
    ],
)
def test_the_error_formula_against_simulation(encoder):
    """Each query lies at 70 degrees to its row, where the sine of the formula is 0.94."""
    x, y = unit(gaussian(3000, 128)), gaussian(3000, 128, 1)
    angle, across = np.radians(70), unit(y - x * (x * y).sum(axis=1, keepdims=True))
    index = index_factory(128, f"{encoder},Len,RFlat")
    of_rows = index.encoder.margins(x)
    of_queries = index.encoder.margins(np.cos(angle) * x + np.sin(angle) * across)
    cosines = (of_queries * np.sign(of_rows)).sum(axis=1) / np.abs(of_rows).sum(axis=1)
    assert cosines.mean() == pytest.approx(np.cos(angle), abs=0.01)
    assert cosines.std() == pytest.approx(index.encoder._estimate_error() * np.sin(angle), rel=0.1)


@pytest.mark.parametrize("metric", METRICS)
@pytest.mark.parametrize("allow", [None, np.arange(0, 2000, 3)])
def test_measure_recall_is_that_against_ground_truth(metric, allow):
    index = filled("BOLSH32,Graph8,Len,RFlat", ROWS[:2000], metric)
    rows = np.arange(2000) if allow is None else allow
    truth = rows[ground_truth(ROWS[rows], QUERIES, 7, metric)[1]]
    expected = recall(index, 7, truth, candidates=20, allow=allow)
    assert 0.2 < expected < 0.9
    assert index.measure_recall(QUERIES, 7, candidates=20, allow=allow) == pytest.approx(expected)


def test_measure_recall_after_rows_have_moved():
    names = [f"row {row}" for row in range(1000)]
    index, rows = filled("BOLSH32,RFlat", ROWS[:1000], ids=names), ROWS[:1000].copy()
    rows[:300] = ROWS[1000:1300]
    index.upsert(rows[:300], names[:300])
    index.remove_ids(names[950:])
    labels = index.labels(index.search(QUERIES, 10, candidates=30)[1])
    found = [[int(label[4:]) for label in row] for row in labels]
    expected = recall_at(found, ground_truth(rows[:950], QUERIES, 10), 10, 10)
    assert 0.3 < expected == pytest.approx(index.measure_recall(QUERIES, candidates=30))


def test_measure_recall_counts_ties_as_right_and_only_rows_that_exist():
    codes = np.packbits(clustered(3000, 8) > 0, axis=1)
    graph = index_factory(8, "Packed8,Graph8")
    graph.add(codes)
    truth = ground_truth(codes, codes[:50], 10, "hamming")
    assert recall_at(graph.search(codes[:50], 10, efSearch=10), truth, 10, 10) < 0.9
    assert graph.measure_recall(codes[:50], efSearch=10) == 1
    assert filled("BOLSH32,RFlat", ROWS[:4]).measure_recall(QUERIES, 10) == 1


def test_measure_recall_refuses_what_it_cannot_measure():
    with pytest.raises(ValueError, match="needs stored vectors"):
        filled("BOLSH32,Len,RAsym", ROWS[:50]).measure_recall(QUERIES)
    with pytest.raises(ValueError, match="at least one query"):
        shared().measure_recall(QUERIES[:0])
    with pytest.raises(TypeError, match="nprobes"):
        shared().measure_recall(QUERIES, nprobes=3)


@pytest.mark.filterwarnings("error")
def test_shards_take_a_target_and_keep_a_young_template_as_it_is(tmp_path):
    files = [tmp_path / f"{number}.npy" for number in range(2)]
    for file, part in zip(files, np.split(ROWS, 2), strict=True):
        np.save(file, part)
    template = faisslsh.build_index(ROWS[:0], target_recall=0.6)
    build_shards(None, files, template, tmp_path / "shards")
    shards, truth = ShardedIndex(tmp_path / "shards"), truth_of_all("l2")
    assert {read_index(tmp_path / "shards" / shard_name(at))[0].spec for at in (0, 1)} == {
        template.spec
    }
    assert shards.target_recall == 0.6 < recall(shards, truth=truth) < 0.98
    assert recall(shards, truth=truth, target_recall=0.999) > 0.995
    by_call = shards.search(QUERIES, 10, target_recall=0.9)
    shards.target_recall = 0.9
    assert_same_results(shards.search(QUERIES, 10), by_call)
    shards.efSearch = 20
    assert shards.target_recall is None


def test_a_scan_without_vectors_is_advised_more_bits():
    index = faisslsh.index_factory(16, "BOLSH64,Flat,Len,RAsym")
    with pytest.raises(ValueError, match="without them, use more bits"):
        index.target_recall = 0.9
