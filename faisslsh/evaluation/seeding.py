"""Seeds for the random parts of a faiss index, which its factory string cannot set."""

from typing import Any

import faiss


def seed_faiss(index: Any, seed: int) -> bool:
    """Seeds an untrained index's rotations, k-means and graph. Says whether it has any."""
    cast = faiss.downcast_index(index)  # borrowed from `index`
    seeded = False
    if isinstance(cast, faiss.IndexPreTransform):
        for position in range(cast.chain.size()):
            seeded |= _seed_transform(faiss.downcast_VectorTransform(cast.chain.at(position)), seed)
    if isinstance(cast, faiss.IndexLSH) and cast.rotate_data:
        seeded |= _seed_transform(cast.rrot, seed)
    if isinstance(cast, faiss.IndexIVF):
        cast.cp.seed, seeded = seed, True
    if isinstance(getattr(cast, "pq", None), faiss.ProductQuantizer):
        cast.pq.cp.seed, seeded = seed, True
    if isinstance(cast, faiss.IndexHNSW):
        cast.hnsw.rng, seeded = faiss.RandomGenerator(seed), True
    for name in ("index", "base_index", "refine_index", "storage"):
        if isinstance(inner := getattr(cast, name, None), faiss.Index):
            seeded |= seed_faiss(inner, seed)
    return seeded


def _seed_transform(transform: Any, seed: int) -> bool:
    if isinstance(transform, faiss.RandomRotationMatrix):
        transform.init(seed)
    elif isinstance(transform, faiss.ITQTransform):
        transform.itq.seed = seed
    elif isinstance(transform, faiss.ITQMatrix):
        transform.seed = seed
    else:
        return False
    return True
