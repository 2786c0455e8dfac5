"""faiss's binary indexes, behind one interface that works in rows."""

import re

from .base import Backend
from .flat import Flat
from .hnsw import HNSW
from .ivf import IVF
from .multihash import MultiHash

__all__ = ["FORMS", "Backend", "make_backend"]

FORMS = "Flat, MultiHash, MultiHash<tables>x<bits>, IVF<lists> or HNSW<links>"
_NUMBER = "([0-9]{1,18})"
_PATTERNS: dict[str, type[Backend]] = {
    "Flat": Flat,
    "MultiHash": MultiHash,
    f"MultiHash{_NUMBER}x{_NUMBER}": MultiHash,
    f"IVF{_NUMBER}": IVF,
    f"HNSW{_NUMBER}": HNSW,
}


def make_backend(name: str, nbits: int) -> Backend:
    if not isinstance(name, str):
        raise TypeError(f"backend must be a string ({FORMS}), got {name!r}")
    for pattern, cls in _PATTERNS.items():
        if match := re.fullmatch(pattern, name):
            return cls(nbits, *map(int, match.groups()))
    raise ValueError(f"unknown backend {name!r}; use {FORMS}, such as IVF1024 or MultiHash8x16")
