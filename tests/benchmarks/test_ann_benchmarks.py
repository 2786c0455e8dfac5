"""Drives the plug-in as ann-benchmarks does: config, constructor, fit, settings, queries."""

import importlib
import itertools
import json
import shutil
import sys
from pathlib import Path

import numpy as np
import pytest
from scipy.spatial.distance import cdist

from benchmarks.ann_benchmarks import module

FOLDER = Path(module.__file__).parent
LINES = (FOLDER / "config.yml").read_text().splitlines()
(ENTRY,) = json.loads("".join(line for line in LINES if not line.startswith("#")))["float"]["any"]
RUNS = [
    (arguments, list(itertools.product(*group["query_args"])))
    for group in ENTRY["run_groups"].values()
    for arguments in itertools.product(*group["args"])
]
RNG = np.random.default_rng(0)
# Lengths vary, so that the two metrics have different neighbours.
ROWS = (RNG.normal(size=(1520, 16)) * RNG.uniform(0.7, 1.4, (1520, 1))).astype(np.float32)
TRAIN, TEST = ROWS[:1500], ROWS[1500:]


def recall(results, metric):
    """A result is right within 1e-3 of the tenth true distance."""
    distances = cdist(TEST, TRAIN, {"angular": "cosine"}.get(metric, metric))
    right = distances <= np.sort(distances)[:, 9:10] + 1e-3
    return sum(row[ids].sum() for row, ids in zip(right, results, strict=True)) / (10 * len(TEST))


@pytest.mark.parametrize("metric", ["euclidean", "angular"])
@pytest.mark.parametrize(("arguments", "settings"), RUNS, ids=[run[0][0] for run in RUNS])
def test_every_configured_run(arguments, settings, metric):
    base = [{"@metric": metric}[argument] for argument in ENTRY["base_args"]]
    algorithm = getattr(module, ENTRY["constructor"])(*base, *arguments)
    algorithm.fit(TRAIN)
    recalls = {}
    for setting in settings:
        algorithm.set_query_arguments(*setting)
        results = [algorithm.query(q, 10).tolist() for q in TEST]
        algorithm.batch_query(TEST, 10)
        assert [ids.tolist() for ids in algorithm.get_batch_results()] == results
        recalls[str(algorithm)] = recall(results, metric)
    assert len(recalls) == len(settings)
    first, *_, last = recalls.values()
    assert first < 0.9 and last >= 0.95
    every_row_and_list = (len(TRAIN), 1024)[: len(settings[0])]
    algorithm.set_query_arguments(*every_row_and_list)
    assert recall([algorithm.query(q, 10) for q in TEST], metric) == 1


def test_missing_results_are_left_out():
    algorithm = module.FaissLSH("euclidean", "SRP64,RFlat")
    algorithm.fit(TRAIN[:3])
    algorithm.batch_query(TEST[:1], 10)
    assert sorted(algorithm.query(TEST[0], 10)) == [0, 1, 2]
    assert sorted(algorithm.get_batch_results()[0]) == [0, 1, 2]


def test_other_metrics_are_refused():
    with pytest.raises(ValueError, match="euclidean or angular, got 'jaccard'"):
        module.FaissLSH("jaccard", "SRP64")


def test_the_copied_folder_imports_under_its_configured_name(tmp_path, monkeypatch):
    algorithms = tmp_path / "ann_benchmarks" / "algorithms"
    shutil.copytree(FOLDER, algorithms / "faisslsh")
    (algorithms / "base").mkdir()
    (algorithms / "base" / "module.py").write_text("class BaseANN: ...")
    (algorithms.parent / "__init__.py").touch()
    monkeypatch.syspath_prepend(tmp_path)
    try:
        plugin = getattr(importlib.import_module(ENTRY["module"] + ".module"), ENTRY["constructor"])
    finally:
        for name in [name for name in sys.modules if name.split(".")[0] == "ann_benchmarks"]:
            del sys.modules[name]
    assert plugin.__base__.__module__ == "ann_benchmarks.algorithms.base.module"
    algorithm = plugin("angular", "SRP64,RFlat")
    algorithm.fit(TRAIN)
    assert algorithm.query(TRAIN[7], 1).tolist() == [7]
