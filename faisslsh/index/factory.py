"""Indexes from spec strings and from files."""

from .. import storage
from .._util import checks
from .._util.types import FilePath
from ..encoders import _restore_encoder
from ..encoders.base import Encoder
from .core import Index
from .internal import restored_index
from .spec import parse_spec


def index_factory(d: int, spec: str, metric: str | int = "l2") -> Index:
    """An empty index of the design that a string names, as in `faiss.index_factory`.

    Args:
        d: The number of values in a vector. For "Packed<nbits>", a code's bits or its bytes.
        spec: `<Encoder><nbits>[(key=value,...)][,<backend>][,Len][,RAsym|RSQ8|RFP16|RFlat]`, such
            as "BOLSH512(projection=hadamard,center=true),Flat,Len,RFP16". The keys are the
            encoder's arguments, and `Len` is `lengths=True`. If unsure, let `build_index` choose.
        metric: "l2", "cosine" or "ip"; or faiss.METRIC_L2 or faiss.METRIC_INNER_PRODUCT. "Packed"
            has the metric "hamming", which need not be given.
    """
    encoder, backend, rerank, lengths = parse_spec(d, spec, metric)
    return Index(encoder, backend, rerank=rerank, lengths=lengths)


def load(path: FilePath, *, mmap: bool = False) -> Index | Encoder:
    """Reads a saved index or encoder, after verifying the whole file.

    Args:
        path: A file that `save` or the command line wrote, with this or any earlier release.
        mmap: Leaves the rerank vectors on disk, for an index that is larger than memory. The
            index can still be changed and saved; the file itself is never written to.
    """
    content, arrays = storage.load(path, "vectors" if checks.flag("mmap", mmap) else None)
    with storage.interpreting(path):
        if "index" not in content:
            return _restore_encoder(content, arrays)
        return restored_index(content, arrays)
