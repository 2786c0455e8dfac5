"""How release/ was written, with the package of commit d5ec914 first on the path.

It refuses to run while that folder exists: a later commit's results would pin nothing.
"""

import json
import pickle
import tempfile
from pathlib import Path

import numpy as np

import faisslsh
from faisslsh.cli import main
from tests.compatibility import programs
from tests.compatibility.programs import RELEASE, rows


def filled(index, ids=None):
    x = rows(200)
    index.train(x)
    index.add(x[:40]) if ids is None else index.add_with_ids(x[:40], ids)
    return index


def built_with_text_ids():
    with tempfile.TemporaryDirectory() as folder:
        table = Path(folder, "named.csv")
        lines = [f"猫 {i}," + ",".join(map(str, row)) for i, row in enumerate(rows(20))]
        table.write_text("\n".join(["id," + ",".join("abcefghjklmn"), *lines]), "utf-8")
        main(["build", str(table), "-o", str(RELEASE / "text-ids.lsh"), "--spec", "SRP32,RFlat"])
    return faisslsh.load(RELEASE / "text-ids.lsh")


def things():
    x, queries = rows(80), rows(9, seed=1)
    for spec in (*programs.ENCODERS, "SignRFF24(pca=5)", "BOLSH24(pca=5)"):
        yield spec, faisslsh.index_factory(12, spec).encoder.train(x)
    yield "untrained", faisslsh.SRP(12, 24, center=True, metric="cosine")
    yield "derived encoder", programs.CoinSRP(12, 24, seed=2)
    yield "derived index", filled(faisslsh.Index(programs.CoinSRP(12, 24)))
    for i, backend in enumerate(programs.BACKENDS):
        for j, rerank in enumerate(programs.RERANKS):
            spec = f"BOLSH32(projection=hadamard),{backend}{rerank}"
            index = faisslsh.index_factory(12, spec, programs.METRICS[(i + j) % 3])
            filled(index, np.arange(40)[::-1] * 2 if j % 2 else None).candidates = 20
            if i:
                setattr(index, *[("nflip", 1), ("nprobe", 2), ("efSearch", 64)][i - 1])
            yield spec, index
    tuned = faisslsh.build_index(rows(150), k=3, target_recall=0.9, max_bytes=500)
    yield "tuned", tuned
    yield "tuning", tuned.tuning
    yield "trial", tuned.tuning.trials[0]
    yield "report", faisslsh.evaluate(tuned, queries, faisslsh.ground_truth(rows(150), queries, 1))
    yield "comparison", faisslsh.evaluation.compare(["SRP32", "faiss:LSH32r"], x, queries, seeds=2)
    yield "text ids", built_with_text_ids()


def write_json(name, values):
    lines = [f"{json.dumps(key)}: {json.dumps(value)}" for key, value in values.items()]
    (RELEASE / f"{name}.json").write_text("{\n" + ",\n".join(lines) + "\n}\n")


if __name__ == "__main__":
    RELEASE.mkdir()
    pickles = {name: pickle.dumps(thing, 4) for name, thing in things()}
    (RELEASE / "pickles.pkl").write_bytes(pickle.dumps(pickles, 4))
    write_json(
        "pickles", {name: programs.describe(pickle.loads(data)) for name, data in pickles.items()}
    )
    write_json("searches", {case: programs.life_of_an_index(case) for case in programs.SEARCHES})
