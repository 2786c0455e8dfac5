import json
import statistics
import subprocess
import sys
from itertools import combinations

import faiss
import numpy as np
import pytest

from faisslsh import SRP, Index, evaluate, ground_truth, index_factory
from faisslsh.evaluation import Comparison, Report, compare
from faisslsh.evaluation.table import fitted_table

rng = np.random.default_rng(0)
X = (rng.standard_normal((740, 16)) * rng.uniform(0.9, 1.1, (740, 1))).astype(np.float32)
XB, XQ = X[:700], X[700:]
TRUTH = ground_truth(XB, XQ, 10)


class Signs:
    def train(self, x):
        self.trained_on = x

    def encode(self, x):
        return np.packbits(x > 0, axis=1)


def recalls(method, **options):
    result = compare({"it": method}, XB, XQ, TRUTH, R=(5, 10, 20), n=10, **options)
    return [tuple(run.recall.values()) for run in result.reports["it"].values()]


@pytest.mark.parametrize(
    ("spec", "seeded"),
    [
        ("SRP32", "SRP32(seed=7)"),
        ("SRP32( ) , Flat", "SRP32(seed=7)"),
        ("BOLSH32(center=true),Flat,RAsym", "BOLSH32(center=true,seed=7),Flat,RAsym"),
    ],
)
def test_a_spec_gives_what_evaluate_gives(spec, seeded):
    index = index_factory(16, seeded)
    index.train(XB)
    index.add(XB)
    expected = tuple(evaluate(index, XQ, TRUTH, R=(5, 10, 20), n=10).recall.values())
    assert recalls(spec, seeds=[7]) == recalls(seeded) == [expected]


@pytest.mark.parametrize(
    "method",
    [
        "SignRFF32",
        "faiss:LSH32rt",
        "faiss:RR32,LSH",
        "faiss:ITQ8,LSH",
        "faiss:IVF8,Flat",
        "faiss:PQ4x4fs",
        "faiss:LSH16r,RFlat",
        "faiss:HNSW2",
        lambda seed: SRP(16, 32, seed=seed),
    ],
)
def test_seeds_differ_and_repeat(method):
    first, second = recalls(method, seeds=2)
    assert first != second
    if method != "faiss:HNSW2":  # threads build the graph in no fixed order
        assert recalls(method, seeds=[1]) == [second]


def test_what_has_no_seed_runs_once():
    calls = []
    methods = ["faiss:Flat", "SRP8", Signs()]
    result = compare(methods, XB, XQ, seeds=2, progress=lambda *call: calls.append(call))
    assert calls == [(0, 4, "faiss:Flat"), (1, 4, "SRP8"), (2, 4, "SRP8"), (3, 4, "Signs")]
    assert result.kinds == {"faiss:Flat": "faiss", "SRP8": "faisslsh", "Signs": "custom"}
    runs = [run.recall[10] for run in result.reports["SRP8"].values()]
    assert result.mean("SRP8").recall[10] == pytest.approx(statistics.mean(runs))


def test_objects_and_indexes_are_compared_like_strings():
    assert recalls(Signs()) == recalls("faiss:LSH") == recalls(faiss.IndexLSH(16, 16, False))
    assert recalls(SRP(16, 32)) == recalls(Index(SRP(16, 32))) == recalls("SRP32", seeds=1)


@pytest.mark.filterwarnings("ignore:metric=.ip. with row lengths")
@pytest.mark.parametrize("metric", ["l2", "ip", "cosine"])
def test_exhaustive_settings_find_everything(metric):
    exact = ["faiss:IVF4,Flat;nprobe=4", "SRP16,IVF4,RFlat;nprobe=4, candidates=700"]
    model = Signs()
    result = compare([*exact, "faiss:LSH16r", model], XB, XQ, metric=metric, R=5, n=5, seeds=1)
    assert [result.mean(label).recall[5] for label in exact] == [1, 1]
    assert np.allclose(np.linalg.norm(model.trained_on, axis=1), 1) == (metric == "cosine")


def test_ties_reach_every_copy():
    xb = np.tile([[1.0, 1], [-1, -1]], (100, 1))

    class LastCopy:
        """Gives the query the code of row 198 alone, the last of its 100 copies."""

        def train(self, x):
            pass

        def encode(self, x):
            return (np.arange(len(x)) == (198 if len(x) > 1 else 0))[:, None]

    for ties in (False, True):
        result = compare(LastCopy(), xb, xb[:1], R=1, ties=ties)
        assert result.mean("LastCopy").recall[1] == ties


LABEL = "_a $\\frac$ <b>\n"
BY_HAND = Comparison(
    {
        "SRP8": {0: Report({5: 0.2}, {5: 0.08}, 1000, 1), 1: Report({5: 0.4}, {5: 0.16}, 3000, 1)},
        LABEL: {0: Report({5: 1}, {5: 0.4}, 10, float("nan"))},
    },
    {"SRP8": "faisslsh", LABEL: "custom"},
    {"R": [5], "n": 2},
)


def test_table():
    assert BY_HAND.table().splitlines() == [
        "method            2-recall@5     bytes/vector  queries/s",
        "SRP8              0.300 ± 0.141           1.0      2,000",
        "_a $\\frac$ <b>\\n  1.000                   nan         10",
    ]


def test_a_wide_table_is_folded_and_no_label_is_cut():
    a, b, c, label = "a" * 18, "b" * 18, "c" * 40, "x" * 39
    assert fitted_table([["name", a, b, c], [label, "1", "2", "3"]], 1).splitlines() == [
        f"{'name':39}  {a}  {b}",
        f"{label}{1:20}{2:20}",
        "",
        f"name  {c}",
        label,
        f"{3:46}",
    ]


def test_plot_ticks_show_each_value_of_r_apart(tmp_path, monkeypatch):
    drawn, depths = [], [1, 7, 90, 95, 100, 600]
    monkeypatch.setattr(
        "matplotlib.figure.Figure.savefig", lambda self, *_, **__: drawn.append(self)
    )
    compare(["SRP8"], XB, XQ, R=depths, seeds=1).plot(tmp_path / "plot.png")
    drawn[0].draw_without_rendering()
    labels = drawn[0].axes[0].get_xticklabels()
    assert [(label.get_position()[0], int(label.get_text())) for label in labels] == [
        (depth, depth) for depth in depths
    ]
    for one, other in combinations(labels, 2):
        if one.get_text().count("\n") == other.get_text().count("\n"):
            assert not one.get_window_extent().overlaps(other.get_window_extent())


def test_json():
    first, second = json.loads(BY_HAND.to_json())["methods"]
    assert first["precision"] == {"5": pytest.approx(0.12)}
    assert [(run["seed"], run["recall"]["5"]) for run in first["runs"]] == [(0, 0.2), (1, 0.4)]
    assert (second["label"], second["kind"], second["bytes_per_vector"]) == (LABEL, "custom", None)


def test_plot_labels_stay_text(tmp_path):
    matplotlib = pytest.importorskip("matplotlib")
    with matplotlib.rc_context({"svg.fonttype": "none"}):
        BY_HAND.plot(tmp_path / "plot.svg")
    assert ">_a $\\frac$ &lt;b&gt;\\n</text>" in (tmp_path / "plot.svg").read_text()
    with pytest.raises(ValueError, match="suffix"):
        BY_HAND.plot(tmp_path / "plot.txt")


def test_a_missing_matplotlib_is_explained(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    with pytest.raises(ImportError, match="pip install matplotlib"):
        BY_HAND.plot(tmp_path / "plot.png")
    assert not list(tmp_path.iterdir())


def test_importing_loads_no_plotting():
    code = "import sys, faisslsh.evaluation; print('matplotlib' in sys.modules)"
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "False\n"


@pytest.mark.parametrize(
    ("method", "options", "error", "message"),
    [
        ("LSH32", {}, ValueError, "faiss:LSH256rt"),
        ("faiss:Nonsense", {}, ValueError, "faiss cannot make 'Nonsense'"),
        ("faiss:Flat;nprobe=2", {}, ValueError, "nprobe"),
        ("SRP16;spec=1", {}, ValueError, "name=integer"),
        ("SRP16;nprobe=1", {}, ValueError, "setting of IVF"),
        ("SRP8", {}, ValueError, "two methods"),
        (3, {}, TypeError, "train and encode"),
        (SRP(4, 16), {}, ValueError, "takes 4 columns"),
        ("SRP16", {"seeds": 0}, ValueError, "seeds"),
        ("SRP16", {"truth": TRUTH[1] + 700}, ValueError, "base has 700 rows"),
        ("SRP16", {"truth": TRUTH, "n": 11}, ValueError, "11 true neighbours"),
    ],
)
def test_bad_input_is_refused_before_any_run(method, options, error, message):
    with pytest.raises(error, match=message):
        compare(["SRP8", method], XB, XQ, progress=lambda *_: pytest.fail("ran"), **options)


def test_failures_while_filling_are_explained():
    class Floats(Signs):
        def encode(self, x):
            return x

    with pytest.raises(ValueError, match="packed uint8 codes or boolean bits"):
        compare([Floats()], XB, XQ)
    with pytest.raises(ValueError, match="faiss cannot fill IndexIVFFlat with 700 rows"):
        compare("faiss:IVF1024,Flat", XB, XQ)
