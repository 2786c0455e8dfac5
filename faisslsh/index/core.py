"""The Index class: checks arguments and orders calls from many threads."""

import math
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import Any

import faiss
import numpy as np

from .. import storage
from .._util import checks
from .._util.lock import ReadWriteLock, Ticket
from .._util.types import Array, Arrays, FilePath, Results, Vectors
from ..encoders import _restore_encoder
from ..encoders.base import Encoder
from ..encoders.stage import IN_PROJECTION
from . import export
from .backends import make_backend
from .backends.ivf import IVF
from .contents import Contents
from .ids import MAX_ID, as_ids
from .search import CANDIDATES_PER_K, SMALL_K, search
from .settings import BackendSetting, refuse_lookalike
from .spec import RERANKS, format_spec
from .tuning_report import Tuning
from .vectors import rerank_rows

_MAX_REMOVED_SHARE = 0.2  # rebuilding at a fixed share keeps a removal's amortized cost constant


class Index:
    """Encodes vectors, keeps their codes in a faiss binary index, and searches like a float index.

    backend: "Flat", "MultiHash", "MultiHash<tables>x<bits>", "IVF<lists>" or "HNSW<links>".
    rerank: None (Hamming distances), "asymmetric", "float16" or "float32".
    candidates: how many Hamming neighbours are reranked; 10 k by default, and never under k.
    """

    nflip = BackendSetting("MultiHash")
    nprobe = BackendSetting("IVF")
    efSearch = BackendSetting("HNSW")

    def __init__(
        self,
        encoder: Encoder,
        backend: str = "Flat",
        *,
        rerank: str | None = None,
        candidates: int | None = None,
    ) -> None:
        if not isinstance(encoder, Encoder):
            raise TypeError(f"encoder must be a faisslsh encoder such as BOLSH, got {encoder!r}")
        if rerank is not None:
            rerank = checks.choice("rerank, if given,", rerank, RERANKS.values())
        self._encoder, self._rerank = encoder, rerank
        self.candidates = candidates
        self._contents = Contents.empty(make_backend(backend, encoder.nbits), encoder.d, rerank)
        self._tuning: Tuning | None = None
        self._attachments: Arrays = {}  # saved with the index, for the command line and adapters
        # Changes and saves take turns among themselves. Searches wait only while faiss is
        # adding, because every other change builds new contents and swaps them in.
        self._changes, self._backend_use = ReadWriteLock(), ReadWriteLock(blocks_fork=True)

    @property
    def encoder(self) -> Encoder:
        return self._encoder

    @property
    def d(self) -> int:
        return self._encoder.d

    @property
    def ntotal(self) -> int:
        return self._contents.ids.ntotal

    @property
    def is_trained(self) -> bool:
        return self._encoder.is_trained and self._contents.backend.is_trained

    @property
    def metric_type(self) -> int:
        """faiss.METRIC_L2, or faiss.METRIC_INNER_PRODUCT for "ip" and "cosine"."""
        return int(faiss.METRIC_L2 if self._encoder.metric == "l2" else faiss.METRIC_INNER_PRODUCT)

    @property
    def spec(self) -> str:
        """The string from which `index_factory` makes the same design."""
        return format_spec(self._encoder, self._contents.backend.name, self._rerank)

    @property
    def tuning(self) -> Tuning | None:
        """What `build_index` tried and measured; None for other indexes."""
        return self._tuning

    @property
    def candidates(self) -> int | None:
        return self._candidates

    @candidates.setter
    def candidates(self, value: int | None) -> None:
        self._candidates = (
            None if value is None else checks.integer("candidates", value, 1, checks.MAX_K)
        )

    @property
    def binary_index(self) -> Any:
        """The faiss IndexBinary with the present codes, in order. Read it; do not change it."""
        with self._changing() as contents:
            self._contents = contents.compacted()
            return self._contents.backend.index

    def __setattr__(self, name: str, value: Any) -> None:
        if name[0] != "_" and not hasattr(type(self), name):
            refuse_lookalike(name)
        super().__setattr__(name, value)

    def __repr__(self) -> str:
        return f"<Index {self.spec} d={self.d} metric={self._encoder.metric} ntotal={self.ntotal}>"

    def train(self, x: Vectors) -> None:
        """Trains the encoder and the IVF centroids, where they need it. Each learns once."""
        encoder, rows = self._encoder, self._encoder._rows(x)
        with self._changing() as contents:
            backend = contents.backend
            if not isinstance(backend, IVF) or backend.is_trained:
                if isinstance(backend, IVF) and not encoder._learns():
                    checks.warn("the index is already trained and stays as it is")
                encoder.train(rows)
                return
            rng = np.random.default_rng([encoder._options["seed"], 2])
            chosen = backend.training_rows(rows.n, rng)
            if encoder.is_trained:
                rows.check(encoder._stages[0].limit, IN_PROJECTION)
            else:
                encoder.train(rows)
            trained = backend.trained(encoder._codes(rows[chosen]), rng)
            self._contents = contents._replace(backend=trained)

    def add(self, x: Vectors) -> None:
        """Adds rows whose ids are their positions, which close up after a removal."""
        self._add(x, None)

    def add_with_ids(self, x: Vectors, ids: Any) -> None:
        """Adds rows under distinct, non-negative ids that never change."""
        self._add(x, as_ids(ids))

    def remove_ids(self, ids: Any) -> int:
        """Removes the ids in an array or faiss IDSelector. Returns how many were present."""
        with self._changing() as contents:
            remaining = contents._replace(ids=contents.ids.without(contents.ids.select(ids, "ids")))
            if len(remaining.ids.removed) > _MAX_REMOVED_SHARE * remaining.ids.rows:
                remaining = remaining.compacted()
            self._contents = remaining
            return contents.ids.ntotal - remaining.ids.ntotal

    def reset(self) -> None:
        """Removes every row. Training and settings stay."""
        with (ticket := Ticket()):
            self._changes.write(ticket)
            self._clear()

    def merge_from(self, other: "Index") -> None:
        """Moves other's rows to the end of this index. As in faiss, other is left empty."""
        if not isinstance(other, Index):
            raise TypeError(f"other must be a faisslsh Index, got {type(other).__name__}")
        if other is self:
            raise ValueError("an index cannot be merged into itself")
        self._require_trained()
        if not self._encoder._same_codes_as(other._encoder):
            raise ValueError(
                f"cannot merge {other.spec} into {self.spec}: their encoders are not identical "
                "in design, seed, metric and training, so their codes do not compare"
            )
        if self._rerank != other._rerank:
            raise ValueError(f"cannot merge rerank={other._rerank!r} into rerank={self._rerank!r}")
        first, second = sorted((self, other), key=id)  # one order, so two merges cannot deadlock
        with first._changing(), second._changing():
            backend, ids, vectors = other._contents
            rows = ids.live_rows()
            blocks = () if vectors is None else vectors.blocks(rows)
            self._append(backend.codes()[rows], ids.live_ids(), blocks)
            other._clear()

    def search(
        self, x: Vectors, k: int, *, candidates: int | None = None, allow: Any = None
    ) -> Results:
        """Distances, float32 (nq, k), and ids, int64 (nq, k), best first; -1 where missing.

        `allow` is an array of ids, or a faiss IDSelector, that results must come from.
        """
        k = checks.integer("k", k, 1, checks.MAX_K)
        if candidates is not None:
            candidates = checks.integer("candidates", candidates, 1, checks.MAX_K)
        if self._rerank is None and allow is None and k <= SMALL_K:
            # On a small index the layers below would take longer than the scan.
            codes = self._encoder._try_codes(x)
            if codes is not None and len(codes):
                with (ticket := Ticket()):
                    backend, ids, _ = self._contents_to_read(ticket)
                    distances, rows = backend.search(codes, k, ids.alive)
                    return distances, ids.ids_of(rows)
        fetch = max(k, candidates or self._default_candidates(k)) if self._rerank else k
        queries = self._encoder._rows(x)
        checks.result_size(queries.n, k)
        with (ticket := Ticket()):
            contents = self._contents_to_read(ticket)
            only = contents.ids.alive if allow is None else contents.ids.allowing(allow)
            return search(self._encoder, contents, self._rerank, queries, k, fetch, only)

    def range_search(self, x: Vectors, radius: float) -> tuple[Array, Array, Array]:
        """Rows at a Hamming distance below radius: query i's are D, I [lims[i] : lims[i + 1]]."""
        radius = checks.real("radius", radius, 0, math.inf)  # distances come back as floats
        radius = math.ceil(min(radius, self._encoder.nbits + 1))
        queries = self._encoder._rows(x)
        with (ticket := Ticket()):
            backend, ids, _ = self._contents_to_read(ticket)
            codes = self._encoder._codes(queries)
            counts, distances, rows = backend.range_search(codes, radius, ids.alive)
        return np.concatenate([[0], np.cumsum(counts)]), distances, ids.ids_of(rows)

    def sa_encode(self, x: Vectors) -> Array:
        """The codes of x: uint8 (n, code_size)."""
        return self._encoder.encode(x)

    def reconstruct(self, id: int) -> Array:
        """The stored vector, float32 (d,); of unit length under the cosine metric."""
        _, ids, vectors = self._contents
        if vectors is None:
            raise ValueError(
                "reconstruct needs stored vectors: use rerank='float32' or 'float16' "
                "(RFlat or RFP16 in a spec)"
            )
        rows = ids.rows_of(np.array([checks.integer("id", id, 0, MAX_ID)]))
        if rows[0] < 0:
            raise ValueError(f"id {id} is not in the index")
        return np.asarray(vectors.take(rows)[0], np.float32)

    def save(self, path: FilePath) -> None:
        """Writes one file, atomically, that `faisslsh.load` reads. Searches go on meanwhile."""
        with self._changing():
            storage.save(path, self._saved())

    def to_faiss(self) -> Any:
        """A stock faiss index with the same codes, ids and refinement. Needs a sign encoder."""
        self._require_trained()
        k = self._tuning.k if self._tuning else 10
        k_factor = max(1, self._default_candidates(k) / k)
        with self._changing() as contents:
            return export.to_faiss(
                self._encoder, contents, self._rerank, self.metric_type, k_factor
            )

    @contextmanager
    def _changing(self) -> Iterator[Contents]:
        with (ticket := Ticket()):
            self._changes.write(ticket)
            self._contents.check_intact()
            yield self._contents

    def _default_candidates(self, k: int) -> int:
        tuning = self._tuning
        if tuning and k > tuning.k and self._candidates == tuning.candidates:
            return math.ceil(tuning.candidates * k / tuning.k)
        return self._candidates or CANDIDATES_PER_K * k

    def _contents_to_read(self, ticket: Ticket) -> Contents:
        self._backend_use.read(ticket)
        contents = self._contents
        if not contents.ids.rows:
            self._require_trained()
        contents.check_intact()
        return contents

    def _require_trained(self) -> None:
        self._encoder._require_trained()
        if not self._contents.backend.is_trained:
            raise ValueError("this index's IVF lists are not trained; call train(x) first")

    def _clear(self) -> None:
        self._contents = Contents.empty(self._contents.backend.emptied(), self.d, self._rerank)
        self._attachments = {}

    def _add(self, x: Vectors, ids: Array | None) -> None:
        self._require_trained()
        rows = self._encoder._rows(x)
        codes = self._encoder.encode(rows)
        with self._changing():
            blocks = (
                rerank_rows(block, self._encoder.metric, self._rerank) for _, block in rows.blocks()
            )
            self._append(codes, ids, blocks)

    def _append(self, codes: Array, ids: Array | None, blocks: Iterable[Array]) -> None:
        before = self._contents
        id_map = before.ids.appended(len(codes), ids)
        if not len(codes):
            return
        vectors = None if before.vectors is None else before.vectors.appended(len(codes), blocks)
        with (ticket := Ticket()):
            self._backend_use.write(ticket)
            try:
                before.backend.add(codes)
                self._contents = Contents(before.backend, id_map, vectors)
            except BaseException:  # out of memory or Ctrl-C, with some of the codes in faiss
                restored = before.backend.keeping(slice(before.ids.rows))
                self._contents = before._replace(backend=restored)
                raise

    def _saved(self) -> storage.Saved:
        contents = self._contents = self._contents.compacted()
        content, arrays = self._encoder._saved()
        backend = contents.backend
        content["index"] = {
            "backend": backend.name,
            "setting": backend.verified_setting(),
            "rerank": self._rerank,
            "candidates": self._candidates,
            "tuning": self._tuning._to_json() if self._tuning else None,
        }
        return content, {**arrays, **contents.saved_arrays(self._attachments)}

    def _restore(self, content: dict[str, Any], arrays: Arrays) -> None:
        saved = content["index"]
        options = {"rerank": saved["rerank"], "candidates": saved["candidates"]}
        Index.__init__(self, _restore_encoder(content, arrays), saved["backend"], **options)
        self._contents, self._attachments = self._contents.restored(arrays)
        if self.ntotal:
            self._require_trained()
        if self._contents.backend.setting:
            self._contents.backend.set_setting(saved["setting"])
        self._tuning = None if saved["tuning"] is None else Tuning._from_json(saved["tuning"])

    def __getstate__(self) -> bytes:
        with self._changing():
            return storage.to_bytes(self._saved())

    def __setstate__(self, state: bytes) -> None:
        self._restore(*storage.from_bytes(state))
