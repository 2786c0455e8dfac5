"""Resident bytes a vector of faiss's indexes, leaving out what does not grow with the base."""

import math
from typing import Any

import faiss

from ..index.internal import BUCKET_BYTES

_ID_BYTES = 8


def faiss_bytes_per_vector(index: Any) -> float:
    binary = isinstance(index, faiss.IndexBinary)
    # The cast does not own the index, so `index` has to stay referenced.
    cast = faiss.downcast_IndexBinary(index) if binary else faiss.downcast_index(index)
    count = max(1, int(cast.ntotal))
    if isinstance(cast, faiss.IndexPreTransform | faiss.IndexBinaryFromFloat):
        return faiss_bytes_per_vector(cast.index)
    if isinstance(cast, faiss.IndexIDMap | faiss.IndexBinaryIDMap):
        return faiss_bytes_per_vector(cast.index) + _ID_BYTES
    if isinstance(cast, faiss.IndexRefine):
        return faiss_bytes_per_vector(cast.base_index) + faiss_bytes_per_vector(cast.refine_index)
    if isinstance(cast, faiss.IndexHNSW | faiss.IndexBinaryHNSW):
        links = 4 * cast.hnsw.neighbors.size() / count + 12  # a level and an offset each
        return float(faiss_bytes_per_vector(cast.storage) + links)
    if isinstance(cast, faiss.IndexBinaryMultiHash):
        buckets = BUCKET_BYTES * cast.hashtable_size() / count
        return float(cast.code_size + _ID_BYTES * cast.nhash + buckets)
    if isinstance(cast, faiss.IndexIVFPQR):
        return float(cast.code_size + cast.refine_pq.code_size + _ID_BYTES)
    if isinstance(cast, faiss.IndexIVF | faiss.IndexBinaryIVF | faiss.IndexBinaryHash):
        return float(cast.code_size + _ID_BYTES)
    if isinstance(cast, faiss.IndexFlatCodes | faiss.IndexFastScan | faiss.IndexBinaryFlat):
        return float(cast.code_size)
    return _written_bytes(cast, binary) / count


def _written_bytes(index: Any, binary: bool) -> float:
    """The size of the index's file, without making one; NaN if faiss cannot write it."""
    sizes = []

    def count(data: bytes) -> int:
        sizes.append(len(data))
        return len(data)

    write = faiss.write_index_binary if binary else faiss.write_index
    try:
        write(index, faiss.PyCallbackIOWriter(count))
    except RuntimeError:
        return math.nan
    return sum(sizes)
