"""Indexes from spec strings and from files."""

from .. import storage
from .._util import checks
from .._util.types import FilePath
from ..encoders import _restore_encoder
from ..encoders.base import Encoder
from .core import Index
from .spec import parse_spec


def index_factory(d: int, spec: str, metric: str | int = "l2") -> Index:
    """An empty index from `<Encoder><nbits>[(key=value,...)][,<backend>][,RAsym|RFP16|RFlat]`."""
    encoder, backend, rerank = parse_spec(d, spec, metric)
    return Index(encoder, backend, rerank=rerank)


def load(path: FilePath, *, mmap: bool = False) -> Index | Encoder:
    """Reads a saved index or encoder, after verifying the whole file.

    With `mmap=True` the rerank vectors stay on disk. The file itself is never changed.
    """
    content, arrays = storage.load(path, "vectors" if checks.flag("mmap", mmap) else None)
    with storage.interpreting(path):
        if "index" not in content:
            return _restore_encoder(content, arrays)
        index = Index.__new__(Index)
        index._restore(content, arrays)
        return index
