"""The indexes that a user would pick in place of ours, each with the designs it may choose from."""

import json
import math
import re
import sys
import time
import zlib
from abc import ABC, abstractmethod
from importlib.util import find_spec

import faiss

from .timing import threads

K = 10
_FAISS_METRICS = {"l2": faiss.METRIC_L2, "ip": faiss.METRIC_INNER_PRODUCT}
_SHORTLISTS = (20, 30, 45, 70, 100, 150, 250, 400)
_TRAINING_ROWS_PER_LIST = 50
_RABITQ_MIN_D = 64


def ladder(low, high, step):
    """Whole numbers from low to high, about `step` times apart."""
    count = math.ceil(math.log(high / low) / math.log(step))
    return sorted({min(high, round(low * step**i)) for i in range(count + 1)})


def _lists(n, per_root):
    return max(1, min(n // 40, 2 ** round(math.log2(per_root * math.sqrt(n)))))


class Peer(ABC):
    """One design. `efforts` are the values of its main setting, and `shortlists` of its second."""

    package = "faiss"
    shortlists = (None,)
    efforts = ladder(K, 2000, 1.2)

    def __init__(self, name):
        self.name = name

    @classmethod
    @abstractmethod
    def designs(cls, n, d, metric): ...

    @abstractmethod
    def build(self, base, metric): ...

    @abstractmethod
    def save(self, path): ...

    @abstractmethod
    def load(self, path): ...

    @abstractmethod
    def batch(self, queries, effort, shortlist):
        """The ids of each query's K nearest rows."""

    @abstractmethod
    def one_by_one(self, queries, effort, shortlist):
        """Asks for each (1, d) array of a list by the peer's cheapest call."""


class _RaBitQ(Peer):
    package = "rabitqlib"

    def save(self, path):
        self.index.save(path)

    def batch(self, queries, effort, shortlist):
        return self.index.search(queries, K, effort, num_threads=1)[0]

    def one_by_one(self, queries, effort, shortlist):
        search = self.index.search
        for query in queries:
            search(query, K, effort)


class SymphonyQG(_RaBitQ):
    def __init__(self, **options):
        shown = ", ".join(f"{name}={value}" for name, value in options.items())
        super().__init__(f"SymqgIndex({shown})" if options else "SymqgIndex")
        self.options = options

    @classmethod
    def designs(cls, n, d, metric):
        """64 links are a quarter slower than its usual 32."""
        return [cls(), cls(nbits=8), cls(ef_construction=400)] if d >= _RABITQ_MIN_D else []

    def build(self, base, metric):
        from rabitqlib import SymqgIndex

        self.index = SymqgIndex(base.shape[1], metric=metric, seed=0, **self.options)
        self.index.add(base, num_threads=1)

    def load(self, path):
        from rabitqlib import SymqgIndex

        self.index = SymqgIndex.load(path)


class RaBitQIVF(_RaBitQ):
    def __init__(self, lists, nbits):
        super().__init__(f"IvfIndex({lists}, nbits={nbits})")
        self.lists, self.nbits, self.efforts = lists, nbits, ladder(1, lists, 1.35)

    @classmethod
    def designs(cls, n, d, metric):
        designs = [cls(_lists(n, 1.5), 32), cls(_lists(n, 3), 32), cls(_lists(n, 3), 8)]
        return designs if d >= _RABITQ_MIN_D else []

    def build(self, base, metric):
        from rabitqlib import IvfIndex

        self.index = IvfIndex(base.shape[1], self.lists, nbits=self.nbits, metric=metric, seed=0)
        step = max(1, len(base) // (_TRAINING_ROWS_PER_LIST * self.lists))
        self.index.train(base[::step], num_threads=1)
        self.index.add(base, num_threads=1, fast_quantization=True)

    def load(self, path):
        from rabitqlib import IvfIndex

        self.index = IvfIndex.load(path)


class ScaNN(Peer):
    package = "scann"
    shortlists = _SHORTLISTS

    def __init__(self, leaves, block):
        super().__init__(f"tree({leaves}), score_ah({block}), reorder")
        self.leaves, self.block, self.efforts = leaves, block, ladder(1, leaves, 1.35)

    @classmethod
    def designs(cls, n, d, metric):
        return [cls(_lists(n, 1.5), block) for block in (2, 4)]

    def build(self, base, metric):
        from scann import scann_ops_pybind

        measure = {"l2": "squared_l2", "ip": "dot_product"}[metric]
        sample = _TRAINING_ROWS_PER_LIST * self.leaves
        self.index = (
            scann_ops_pybind.builder(base, K, measure)
            .tree(self.leaves, 1, sample, min_partition_size=10, quantize_centroids=True)
            .score_ah(self.block, 0.2 if metric == "ip" else math.nan, training_sample_size=20_000)
            .reorder(K)
            .set_n_training_threads(1)
            .build()
        )

    def save(self, path):
        path.mkdir(exist_ok=True)
        self.index.serialize(str(path), relative_path=True)

    def load(self, path):
        from scann import scann_ops_pybind

        self.index = scann_ops_pybind.load_searcher(str(path))

    def batch(self, queries, effort, shortlist):
        return self.index.search_batched(queries, K, shortlist, effort)[0]

    def one_by_one(self, queries, effort, shortlist):
        search = self.index.searcher.search
        for query in queries:
            search(query[0], K, shortlist, effort)


class _Faiss(Peer):
    training_rows = 20_000

    @abstractmethod
    def set(self, effort, shortlist): ...

    def empty(self, d, metric):
        return faiss.index_factory(d, self.name, _FAISS_METRICS[metric])

    def build(self, base, metric):
        self.index = self.empty(base.shape[1], metric)
        self.index.train(base[:: max(1, len(base) // self.training_rows)])
        self.index.add(base)

    def save(self, path):
        faiss.write_index(self.index, str(path))

    def load(self, path):
        self.index = faiss.read_index(str(path))

    def batch(self, queries, effort, shortlist):
        self.set(effort, shortlist)
        return self.index.search(queries, K)[1]

    def one_by_one(self, queries, effort, shortlist):
        self.set(effort, shortlist)
        search = self.index.search
        for query in queries:
            search(query, K)


class FaissIVF(_Faiss):
    shortlists = _SHORTLISTS

    def __init__(self, lists, pieces):
        super().__init__(f"IVF{lists},PQ{pieces}x4fs,RFlat")
        self.efforts, self.training_rows = ladder(1, lists, 1.35), _TRAINING_ROWS_PER_LIST * lists

    @classmethod
    def designs(cls, n, d, metric):
        fine, coarse = (d // width if d % width == 0 else d for width in (2, 4))
        few, many = _lists(n, 1.5), _lists(n, 3)
        return [cls(few, coarse), cls(many, coarse), cls(many, fine)]

    def set(self, effort, shortlist):
        faiss.extract_index_ivf(self.index).nprobe = effort
        self.index.k_factor = (shortlist + 0.5) / K


class FaissHNSW(_Faiss):
    @classmethod
    def designs(cls, n, d, metric):
        return [cls("HNSW16")]

    def empty(self, d, metric):
        index = super().empty(d, metric)
        index.hnsw.efConstruction = 100
        return index

    def set(self, effort, shortlist):
        self.index.hnsw.efSearch = effort


class FaissLSH(_Faiss):
    efforts = ladder(2 * K, 2560, 2)

    @classmethod
    def designs(cls, n, d, metric):
        return [cls("LSH256rt,RFlat")] if metric == "l2" else []  # it has no other metric

    def set(self, effort, shortlist):
        self.index.k_factor = (min(effort, self.index.ntotal) + 0.5) / K


FAMILIES = {
    "SymphonyQG": SymphonyQG,
    "rabitqlib IVF": RaBitQIVF,
    "ScaNN": ScaNN,
    "faiss IVF, PQ FastScan": FaissIVF,
    "faiss HNSW": FaissHNSW,
    "faiss IndexLSH": FaissLSH,
}


def installed(wanted=None):
    """The families whose names hold one of the wanted words. Names those that are missing."""
    families = {}
    for name, family in FAMILIES.items():
        if wanted and not any(word.lower() in name.lower() for word in wanted):
            continue
        if find_spec(family.package):
            families[name] = family
        else:
            print(f"skipping {name}: {family.package} is not installed", file=sys.stderr)
    return families


def cache_path(cache, peer, base, metric):
    """The folder's name depends on the rows, so that no index is taken for another set's."""
    folder = "{}x{}-{}-{:08x}".format(*base.shape, metric, zlib.crc32(base.data))
    return cache / folder / re.sub(r"\W+", "-", peer.name).strip("-")


def prepare(peer, base, metric, cache):
    """Loads the peer from the cache, or builds it there. Sets its build time and its size."""
    path = cache_path(cache, peer, base, metric)
    record = path.with_suffix(".json")  # written last, so it vouches for the index
    if record.exists():
        peer.load(path)
    else:
        print(f"  building {peer.name}", file=sys.stderr)
        with threads(1):
            start = time.process_time()
            peer.build(base, metric)
            seconds = time.process_time() - start
        path.parent.mkdir(parents=True, exist_ok=True)
        for stale in path.parent.glob(f"{path.name}-recalls-*"):
            stale.unlink()
        peer.save(path)
        record.write_text(json.dumps({"build_seconds": seconds}))
    peer.build_seconds = json.loads(record.read_text())["build_seconds"]
    files = path.iterdir() if path.is_dir() else [path]
    peer.bytes_per_vector = sum(file.stat().st_size for file in files) / len(base)
    return peer
