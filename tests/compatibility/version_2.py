"""What format version 2 added, and how v2/ was written. That folder is never rewritten.

Run as a module, it refuses while the folder exists: a later commit's files would pin nothing.
"""

import json
import pickle
import tempfile
from pathlib import Path

import numpy as np

import faisslsh
from faisslsh.cli import main
from tests.compatibility.programs import describe_tuning, digest, rows

FOLDER = Path(__file__).parent / "v2"
ROWS = 40
TEXTS = [f"猫 {row // 2}" for row in range(ROWS)]  # each names two rows
DESIGNS = {
    "graph-float16": ("BOLSH64(center=true),Graph8,Len,RFP16", "l2", None),
    "graph-int8-texts": ("BOLSH256(projection=hadamard),Graph,Len,RSQ8", "ip", TEXTS),
    "graph-hamming": ("SRP40,Graph8", "cosine", np.arange(ROWS)[::-1] * 2),
    "flat-lengths": ("BOLSH40(center=true),Flat,Len,RAsym", "l2", TEXTS),
    "ivf-lengths": ("SRP32,IVF2,Len", "ip", None),
    "packed": ("Packed32,Graph8", "hamming", TEXTS),
}


def vectors(index, n, seed=0):
    if index.encoder.metric == "hamming":
        return np.packbits(rows(n, 32, seed) > 0, axis=1)
    return rows(n, seed=seed)


def changed_index(spec, metric, ids):
    index = faisslsh.index_factory(32 if metric == "hamming" else 12, spec, metric)
    index.train(vectors(index, 200))
    x = vectors(index, ROWS)
    index.add(x) if ids is None else index.add_with_ids(x, ids)
    index.remove_ids(index.ids[4:6])
    index.upsert(vectors(index, 1, seed=2), [9 if ids is None else ids[9]])
    return index


def indexes():
    for name, design in DESIGNS.items():
        yield name, changed_index(*design)
    far = faisslsh.index_factory(12, "SRP32,Flat,RSQ8")
    far.add(rows(ROWS) + np.arange(12, dtype=np.float32) * 50)  # so that it keeps an anchor
    yield "int8-anchor", far
    yield "tuned", faisslsh.build_index(rows(ROWS), k=3, ids=TEXTS, queries=rows(200, seed=3))


def whole_search(index, queries, **settings):
    """By id, so that ties do not count. Every row is found, however a later release walks."""
    distances, ids = index.search(queries, index.ntotal, **settings)
    order = ids.argsort(axis=1)
    return np.take_along_axis(distances, order, 1), np.take_along_axis(ids, order, 1)


def describe(index):
    """The facts that must stay exactly, and the distances."""
    queries, ids = vectors(index, 3, seed=1), index.ids
    distances, found = whole_search(index, queries, nprobe=2 if "IVF" in index.spec else None)
    facts = {"spec": index.spec, "candidates": index.candidates, "ids": ids.tolist()}
    facts["found"] = digest(found)
    facts["codes"] = digest(index.sa_encode(queries))
    facts["tuning"] = index.tuning and describe_tuning(index.tuning)
    if "Graph" in index.spec:
        facts["efSearch"] = index.efSearch
    if index.spec.endswith(("RFlat", "RFP16", "RSQ8")) or index.encoder.metric == "hamming":
        facts["rows"] = digest(index.reconstruct_batch(ids))
    return json.loads(json.dumps(facts)), distances.tolist()


def write_shards():
    with tempfile.TemporaryDirectory(prefix="vectors-") as folder:
        for part in range(2):
            records = ({"id": TEXTS[at], "v": row.tolist()} for at, row in enumerate(rows(ROWS)))
            lines = list(map(json.dumps, records))[part * 20 :][:20]
            Path(folder, f"part-{part}.jsonl").write_text("\n".join(lines))
        spec = "BOLSH64,Graph8,Len,RFP16"
        main(["build", folder, "--shards", str(FOLDER / "shards"), "--spec", spec])


if __name__ == "__main__":
    FOLDER.mkdir()
    expected = {}
    for name, index in indexes():
        index.save(FOLDER / f"{name}.lsh")
        if name == "tuned":
            (FOLDER / "tuned.pkl").write_bytes(pickle.dumps((index, index.tuning), 4))
        facts, distances = describe(index)
        has_texts = name == "tuned" or DESIGNS.get(name, [None])[-1] is TEXTS
        labels = index.labels(index.ids).tolist() if has_texts else None
        expected[name] = {"facts": facts, "distances": distances, "labels": labels}
    lines = [f"{json.dumps(name)}: {json.dumps(value)}" for name, value in expected.items()]
    (FOLDER / "expected.json").write_text("{\n" + ",\n".join(lines) + "\n}\n")
    write_shards()
