"""The designs that each family may choose from, all with exact float32 refinement."""

import math
from abc import ABC, abstractmethod

import faiss
import numpy as np
from usearch.index import MetricKind, search

from faisslsh import index_factory
from faisslsh.index.internal import Internals

K = 10
_TRAINING_ROWS = 30_000


class Contender(ABC):
    efforts = (None,)  # values of nprobe or efSearch
    refines = True
    timed_queries = None  # all

    def __init__(self, name):
        self.name = name

    def training_rows(self):
        return _TRAINING_ROWS

    @abstractmethod
    def build(self, base): ...

    @abstractmethod
    def search(self, queries, k, candidates, effort):
        """The ids of the best k of so many candidates."""

    def ranking(self, queries, depth, effort):
        """The ids of the candidates, in their order before refinement."""
        raise NotImplementedError

    @abstractmethod
    def bytes_per_vector(self):
        """With the float32 vectors."""


class Ours(Contender):
    def build(self, base):
        self.index = index_factory(base.shape[1], self.name)
        self.index.train(base[:: max(1, len(base) // self.training_rows())])
        self.index.add(base)

    def search(self, queries, k, candidates, effort):
        return self.index.search(queries, k, candidates=candidates)[1]

    def ranking(self, queries, depth, effort):
        return self.index.binary_index.search(self.index.sa_encode(queries), depth)[1]

    def bytes_per_vector(self):
        return Internals(self.index).bytes_per_vector()


class OurIVF(Ours):
    efforts = (4, 8, 16, 24, 32, 48, 64, 96, 160)

    def training_rows(self):
        return 100_000

    def search(self, queries, k, candidates, effort):
        self.index.nprobe = min(effort, self.index.binary_index.nlist)
        return super().search(queries, k, candidates, effort)

    def ranking(self, queries, depth, effort):
        self.index.nprobe = min(effort, self.index.binary_index.nlist)
        return super().ranking(queries, depth, effort)


class OurHNSW(Ours):
    """faiss widens efSearch to the number of candidates, so those are the only setting."""

    efforts = (16,)

    def ranking(self, queries, depth, effort):
        return super().ranking(queries, min(depth, 300), effort)


class OurCodes(Ours):
    """Another library's scan over our codes, refined by faiss."""

    def build(self, base):
        super().build(base)
        self.codes = self.index.sa_encode(base)
        self.exact = faiss.IndexFlatL2(base.shape[1])
        self.exact.add(base)

    def bytes_per_vector(self):
        return super().bytes_per_vector() + 4 * self.index.d

    def shortlist(self, codes, count):
        return self.index.binary_index.search(codes, count)[1]

    def search(self, queries, k, candidates, effort):
        rows = np.ascontiguousarray(self.shortlist(self.index.sa_encode(queries), candidates), "i8")
        distances, pointer = np.empty(rows.shape, np.float32), faiss.swig_ptr
        self.exact.compute_distance_subset(
            len(queries), pointer(queries), candidates, pointer(distances), pointer(rows)
        )
        return np.take_along_axis(rows, np.argpartition(distances, k - 1)[:, :k], axis=1)


class USearchCodes(OurCodes):
    timed_queries = 50

    def shortlist(self, codes, count):
        return search(self.codes, codes, count, MetricKind.Hamming, exact=True, threads=1).keys


class Faiss(Contender):
    def build(self, base):
        self.index = faiss.index_factory(base.shape[1], self.name)
        self.index.train(base[:: max(1, len(base) // self.training_rows())])
        self.index.add(base)

    def search(self, queries, k, candidates, effort):
        self.index.k_factor = (candidates + 0.5) / k
        return self.index.search(queries, k)[1]

    def ranking(self, queries, depth, effort):
        return self.index.base_index.search(queries, depth)[1]

    def bytes_per_vector(self):
        written = []
        faiss.write_index(
            self.index, faiss.PyCallbackIOWriter(lambda b: written.append(len(b)) or len(b))
        )
        return sum(written) / self.index.ntotal


class FaissIVF(Faiss):
    efforts = (2, 3, 4, 6, 8, 12, 16, 24, 32, 48, 64, 96, 128)

    def training_rows(self):
        return 40 * faiss.extract_index_ivf(self.index).nlist

    def search(self, queries, k, candidates, effort):
        faiss.extract_index_ivf(self.index).nprobe = effort
        return super().search(queries, k, candidates, effort)

    def ranking(self, queries, depth, effort):
        faiss.extract_index_ivf(self.index).nprobe = effort
        return super().ranking(queries, depth, effort)


class FaissHNSW(Faiss):
    efforts = (10, 14, 20, 28, 40, 56, 80, 112, 160, 224, 320)
    refines = False  # it compares the float vectors as it goes

    def search(self, queries, k, candidates, effort):
        self.index.hnsw.efSearch = effort
        return self.index.search(queries, k)[1]


def families(n, d):
    """Each family's name and its contenders."""
    bits = (128, 192, 256, 384, 512, 768)
    sign = [f"BOLSH{nbits}(projection=hadamard,center=true)" for nbits in bits]
    kernel = [f"SignRFF{nbits}(projection=hadamard)" for nbits in bits[2:]]
    pieces = [d // width for width in (16, 8, 4, 2) if d % width == 0 and d // width >= 16] or [d]
    lists = 2 ** round(math.log2(math.sqrt(n) * 1.5))
    return {
        "faisslsh": [Ours(f"{encoder},Flat,RFlat") for encoder in sign + kernel],
        "IndexLSH": [Faiss(f"LSH{nbits}rt,RFlat") for nbits in (128, 256, 384, 512)],
        "PQ FastScan": [Faiss(f"PQ{m}x4fs,RFlat") for m in pieces],
        "RaBitQ FastScan": [Faiss("RR,RaBitQfs,RFlat")],
        "IndexBinaryFlat": [OurCodes(sign[i]) for i in (2, 4)],
        "USearch, exact Hamming": [USearchCodes(sign[4])],
        "IVF with PQ FastScan (no full scan)": [
            FaissIVF(f"IVF{lists},PQ{m}x4fs,RFlat") for m in pieces[-2:]
        ],
        "HNSW (no full scan)": [FaissHNSW("HNSW16")],
    }
