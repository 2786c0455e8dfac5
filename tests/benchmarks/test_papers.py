import numpy as np
import pytest

from benchmarks.datasets import NAMES
from benchmarks.papers import bilinear, figures, measures
from benchmarks.papers.__main__ import EXPERIMENTS, main

SMALL = {
    "bolsh-angles": {"seeds": 1},
    "bolsh-recall": {"lengths": (8, 32), "reductions": (8, 12), "seeds": 1},
    "sqrff-bounds": {"lengths": (64,)},
    "sqrff-precision": {"lengths": (8, 32), "seeds": 1},
    **{f"signrff-{name}": {"lengths": (4, 8), "seeds": 1} for name in measures.TITLES},
    "bilinear-mnist": {"shape": (4, 4), "lengths": (16,), "seeds": 1},
    "bilinear-vlad": {"shape": (4, 4), "dense_lengths": (8,), "lengths": (16,), "seeds": 1},
}


@pytest.fixture(scope="module")
def directory(tmp_path_factory):
    folder = tmp_path_factory.mktemp("sets")
    x = np.random.default_rng(0).random((160, 16), np.float32)
    for name in NAMES:
        np.save(folder / f"{name}-base.npy", x[:150])
        np.save(folder / f"{name}-query.npy", x[150:])
    return folder


@pytest.mark.parametrize("name", EXPERIMENTS)
def test_every_experiment_measures_something(name, directory):
    result = EXPERIMENTS[name](directory, **SMALL[name])
    assert result.panels
    for panel in result.panels:
        for series in panel.series.values():
            assert np.isfinite(list(series.values())).all()
            assert max(series.values()) > 0
    assert "nan" not in figures.text(result)


def test_both_radius_protocols_agree(directory):
    data = measures.subset("vlad", directory, 150, unit=True)
    gamma, truth = measures.radius_protocol(data)
    wide_gamma, wide_truth = bilinear._wide_radius_protocol(data)
    assert wide_gamma == pytest.approx(gamma, rel=1e-5)
    assert [set(row) - {-1} for row in wide_truth] == [set(row) - {-1} for row in truth]


def test_the_command_prints_draws_and_explains(directory, tmp_path, capsys):
    pytest.importorskip("matplotlib")
    pytest.importorskip("threadpoolctl")
    main(["--data", str(directory), "--out", str(tmp_path), "sqrff-bounds"])
    assert "of 100 pairs between the bounds" in capsys.readouterr().out
    assert (tmp_path / "papers-sqrff-bounds.png").read_bytes().startswith(b"\x89PNG")
    for paper, message in (("sqrff", "benchmarks.datasets sift"), ("lsh", "no paper")):
        with pytest.raises(SystemExit):
            main(["--data", str(tmp_path), "--out", str(tmp_path), paper])
        assert message in capsys.readouterr().err
