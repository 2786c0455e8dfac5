"""Programs written against the first release, commit d5ec914. They use public names only.

`record.py` ran them on that commit and kept their results in release/, which is never rewritten.
"""

import hashlib
import json
from pathlib import Path

import faiss
import numpy as np

from faisslsh import SRP, Index, index_factory
from faisslsh.encoders.projections import Dense

RELEASE = Path(__file__).parent / "release"
METRICS = ("l2", "cosine", "ip")
RERANKS = ("", ",RAsym", ",RFP16", ",RFlat")
BACKENDS = ("Flat", "MultiHash4x6", "IVF4", "HNSW4")
ENCODERS = (
    "SRP40(center=true,seed=3)",
    "BOLSH40(batch_size=4)",
    "BOLSH37(projection=frame)",
    "BOLSH72(projection=hadamard,center=true)",
    "SQRFF40(kernel=laplacian,gamma=0.05)",
    "SQRFF40(projection=orthogonal)",
    "SignRFF40(projection=hadamard)",
    "BilinearSIK40(shape=3x4,m=2)",
    "BilinearSRP40(shape=4x3,center=true)",
)
# Principal axes, k-means and graphs vary with the libraries, so only pickles pin PCA, IVF and HNSW.
SEARCHES = [
    *(
        f"{design}{rerank} {metric}"
        for design in ("BOLSH200(projection=hadamard,center=true),Flat", "SRP64,MultiHash4x6")
        for rerank in RERANKS
        for metric in METRICS
    ),
    *(f"{encoder},Flat,RAsym {METRICS[i % 3]}" for i, encoder in enumerate(ENCODERS)),
]


class Rademacher(Dense):
    def _entries(self, rng, shape):
        return rng.choice([-1.0, 1.0], shape)


class CoinSRP(SRP):
    def _choose_projection(self, d):
        return Rademacher(d, self.nbits)


def recorded(name):
    return json.loads((RELEASE / f"{name}.json").read_text())


def rows(n, d=12, seed=0):
    return np.random.default_rng(seed).random((n, d), np.float32) - np.float32(0.4)


def digest(*arrays):
    """Changes with any bit, type or shape."""
    parts = (f"{array.dtype}{array.shape}".encode() + array.tobytes() for array in arrays)
    return hashlib.sha256(b"".join(parts)).hexdigest()[:10]


def searches(index, queries, ids):
    """Digests of (D, I) for each way to search an index that holds `ids`."""
    found = {
        "one": index.search(queries[:1], 10),
        "flat row": index.search(queries[1], 1),
        "float64": index.search(queries[:3].astype(float), 5),
        "batch": index.search(queries, 10),
        "candidates": index.search(queries, 3, candidates=17),
        "past the end": index.search(queries[:2], len(ids) + 3),
        "allow many": index.search(queries, 10, allow=ids[::2]),
        "allow few": index.search(queries[:1], 10, allow=ids[3:10]),
        "selector": index.search(queries, 4, allow=faiss.IDSelectorRange(5, 90)),
    }
    if "HNSW" not in index.spec:
        found["range"] = index.range_search(queries[:9], index.encoder.nbits // 4)
    return {name: digest(*results) for name, results in found.items()}


def life_of_an_index(case):
    """Searches a small index, then the same grown large, then after removals."""
    spec, metric = case.split()
    d = 12 if "Bilinear" in spec else 37
    x, queries = rows(3000, d), rows(12, d, seed=1)
    x[7] = x[5] = queries[0]  # ties
    index = index_factory(d, spec, metric)
    index.train(x[:200])
    explicit = metric == "cosine"
    ids = np.arange(len(x)) * 7 % 3001 if explicit else np.arange(len(x))
    steps = {}
    for name, span in {"small": slice(0, 16), "large": slice(16, len(x))}.items():
        index.add_with_ids(x[span], ids[span]) if explicit else index.add(x[span])
        steps[name] = searches(index, queries, ids[: span.stop])
    for name, removed in {"some removed": ids[5:300:3], "most removed": ids[400:2400]}.items():
        index.remove_ids(removed)
        steps[name] = searches(index, queries, ids)
    steps["codes"] = digest(index.sa_encode(x), index.encoder.margins(queries))
    return steps


def describe_encoder(encoder):
    x = rows(9, seed=1)
    names = ("d", "nbits", "code_size", "metric", "is_trained", "gamma")
    facts = {name: getattr(encoder, name, None) for name in names}
    if not encoder.is_trained:
        encoder.train(rows(80))
    codes = digest(encoder.encode(x), encoder.margins(x))
    return facts | {"class": type(encoder).__name__, "codes": codes}


def describe_index(index):
    names = ("d", "ntotal", "is_trained", "metric_type", "spec", "candidates")
    facts = {name: getattr(index, name) for name in names}
    for backend, setting in {"MultiHash": "nflip", "IVF": "nprobe", "HNSW": "efSearch"}.items():
        if backend in index.spec:
            facts[setting] = getattr(index, setting)
    queries, stored = rows(9, seed=1), faiss.serialize_index_binary(index.binary_index)
    facts["faiss class"] = type(faiss.deserialize_index_binary(stored)).__name__
    if "RF" in index.spec:
        facts["row"] = digest(index.reconstruct(2))
    facts["results"] = searches(index, queries, np.arange(index.ntotal))
    facts["removed"] = index.remove_ids([0, 2, 4, 10**6])
    facts["results after"] = digest(*index.search(queries, 5))
    return facts | {"encoder": describe_encoder(index.encoder)}


def describe_trial(trial):
    names = ("spec", "candidates", "nprobe", "recall", "cost", "bytes_per_vector")
    return {name: getattr(trial, name) for name in names}


def describe_tuning(tuning):
    names = ("k", "target_recall", "max_bytes", "queries", "spec", "candidates", "recall", "met")
    assert tuning.spec in str(tuning) and tuning.spec in repr(tuning)
    facts = {name: getattr(tuning, name) for name in names}
    return facts | {"trials": [describe_trial(trial) for trial in tuning.trials]}


def describe_report(report):
    return [
        [*report.recall.items()],
        [*report.precision.items()],
        report.qps,
        report.bytes_per_vector,
    ]


def describe_comparison(comparison):
    assert all(label in comparison.table() for label in comparison.reports)
    saved = {
        method["label"]: method["recall"] for method in json.loads(comparison.to_json())["methods"]
    }
    return {
        label: [describe_report(comparison.mean(label)), describe_report(runs[0]), saved[label]]
        for label, runs in comparison.reports.items()
    }


def describe(thing):
    """What a program sees of an unpickled object, as JSON would hold it."""
    if isinstance(thing, Index):
        facts = describe_index(thing) | {"tuning": thing.tuning and describe_tuning(thing.tuning)}
    else:
        by_attribute = {
            "encode": describe_encoder,
            "trials": describe_tuning,
            "cost": describe_trial,
            "qps": describe_report,
            "reports": describe_comparison,
        }
        facts = next(how for name, how in by_attribute.items() if hasattr(thing, name))(thing)
    return json.loads(json.dumps(facts))
