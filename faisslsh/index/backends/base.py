"""What the backends share, and the filtered search of those that are not exhaustive."""

import math
from abc import ABC, abstractmethod
from types import SimpleNamespace
from typing import Any, ClassVar

import faiss
import numpy as np

from ..._util import checks, parallel
from ..._util.types import Array, Arrays, Results
from ..scan import RowFilter, best_of, missing_results, nearest_codes

_QUERIES_PER_CALL = 32
_RESULTS_PER_CALL = 2**20
_RANGE_PAIRS_PER_CALL = 2**22
# Under this share of allowed rows, or this many, scanning them beats fetching extra results.
_NARROW_SHARE = 1 / 16
_NARROW_ROWS = 4096


class StoredCodes:
    """The memory of a faiss.IndexBinaryFlat as an array, valid until that index changes."""

    def __init__(self, flat: Any, owner: Any = None) -> None:
        self.flat, self._vector, self._owners = flat, flat.xb, (flat, owner)
        self._address = 0
        self.last_seen = np.empty((0, flat.code_size), np.uint8)

    def array(self) -> Array:
        size, pointer, array = self._vector.size(), self._vector.data(), self.last_seen
        if not size:
            array = self.last_seen = np.empty((0, array.shape[1]), np.uint8)
        elif size != array.size or int(pointer) != self._address:
            memory = faiss.rev_swig_ptr(pointer, size).reshape(-1, array.shape[1])
            # The array's base keeps the faiss index, and so the memory, alive.
            base = SimpleNamespace(__array_interface__=memory.__array_interface__, of=self._owners)
            array = self.last_seen = np.asarray(base)
            self._address = int(pointer)
        return array


class Backend(ABC):
    """Holds codes in a faiss index. Rows count from 0 in order of addition, and never move."""

    setting: ClassVar[str | None] = None  # the name of its search setting
    promises_k: ClassVar[bool] = False  # if set, a short answer is completed by a scan
    index: Any  # the faiss.IndexBinary
    stored: StoredCodes  # all codes, in row order

    def __init__(self, nbits: int, *sizes: int) -> None:
        self.nbits, self.sizes = nbits, sizes
        self.code_size = (nbits + 7) // 8

    @property
    @abstractmethod
    def name(self) -> str: ...

    @property
    def is_trained(self) -> bool:
        return True

    def codes(self) -> Array:
        return self.stored.array()

    def count(self) -> int:
        """The rows that faiss holds now. Every search asks this first."""
        return int(self.index.ntotal)

    def add(self, codes: Array) -> None:
        self.index.add(codes)

    def get_setting(self) -> int:
        return int(getattr(self.index, str(self.setting)))

    def set_setting(self, value: Any) -> None:
        setattr(self.index, str(self.setting), self.checked_setting(value))

    def checked_setting(self, value: Any) -> int:
        raise NotImplementedError

    def emptied(self) -> "Backend":
        """A new backend with the same design, training and setting."""
        backend = type(self)(self.nbits, *self.sizes)
        if self.setting:
            backend.set_setting(self.get_setting())
        return backend

    def keeping(self, rows: Array | slice) -> "Backend":
        """A new backend that holds only these rows."""
        backend, codes = self.emptied(), self.codes()[rows]
        if len(codes):
            backend.add(codes)
        return backend

    def saved_arrays(self) -> Arrays:
        """What it takes, beside the codes, to restore this backend quickly and exactly."""
        return {}

    def restore(self, codes: Array, arrays: Arrays) -> None:
        self.add(codes)

    def bytes_per_row(self) -> float:
        return self.code_size

    def search(self, queries: Array, k: int, only: RowFilter | None) -> Results:
        """The k nearest rows that `only` accepts, padded if there are fewer."""
        available = self.index.ntotal if only is None else only.allowed
        if k > available:
            distances, rows = missing_results(len(queries), k)
            if available:
                distances[:, :available], rows[:, :available] = self.search(
                    queries, available, only
                )
            return distances, rows
        requested = only is not None and only.requested
        if requested and available <= max(_NARROW_SHARE * self.index.ntotal, _NARROW_ROWS):
            return nearest_codes(self.codes(), queries, k, only)
        distances, rows = (
            self._ask_faiss(queries, k) if only is None else self._sift(queries, k, only)
        )
        short = np.flatnonzero(rows[:, -1] < 0)
        if len(short) and (requested or self.promises_k):
            distances[short], rows[short] = nearest_codes(self.codes(), queries[short], k, only)
        return distances, rows

    def _sift(self, queries: Array, k: int, only: RowFilter) -> Results:
        """Fetches extra rows, as not every faiss index takes a filter, and drops the others."""
        distances, rows = missing_results(len(queries), k)
        pending, fetch = np.arange(len(queries)), math.ceil(1.25 * k * only.size / only.allowed) + 8
        while len(pending):
            fetch, unfinished = min(fetch, only.size), []
            for span in parallel.spans(len(pending), max(1, _RESULTS_PER_CALL // fetch)):
                asked = pending[span]
                found_distances, found = self._ask_faiss(queries[asked], fetch)
                kept = np.where(only.accepts(found), found, -1)
                distances[asked], rows[asked] = best_of(found_distances, kept, k)
                unfinished.append(asked[(rows[asked, -1] < 0) & (found[:, -1] >= 0)])
            if only.requested or fetch == only.size:  # a scan will complete a requested filter
                break
            pending, fetch = np.concatenate(unfinished), 4 * fetch
        return distances, rows

    def verified_setting(self) -> int | None:
        """The setting, checked again because it can also be changed on the faiss index itself."""
        return self.checked_setting(self.get_setting()) if self.setting else None

    def _ask_faiss(self, queries: Array, k: int) -> Results:
        self.verified_setting()
        distances, rows = missing_results(len(queries), k)

        def search(span: slice) -> None:
            with parallel.serial_faiss():
                found_distances, found = self.index.search(queries[span], k)
            # faiss's indexes differ in their order of ties and in their padding.
            distances[span], rows[span] = best_of(found_distances, found, k)

        parallel.run(search, parallel.spans(len(queries), _QUERIES_PER_CALL))
        return distances, rows

    def range_search(
        self, queries: Array, radius: int, only: RowFilter | None
    ) -> tuple[Array, Array, Array]:
        """Hit counts for each query, then all distances and rows by (query, distance, row)."""
        self.verified_setting()
        step = max(1, min(_QUERIES_PER_CALL, _RANGE_PAIRS_PER_CALL // max(1, self.index.ntotal)))
        counts = np.zeros(len(queries), np.int64)
        parts = {-1: (np.empty(0, np.float32), np.empty(0, np.int64))}
        totals: list[int] = []

        def search(span: slice) -> None:
            with parallel.serial_faiss():
                limits, distances, rows = self.index.range_search(queries[span], radius)
            owners = np.repeat(np.arange(len(limits) - 1), np.diff(limits.astype(np.int64)))
            if only is not None:
                kept = only.accepts(rows)
                owners, distances, rows = owners[kept], distances[kept], rows[kept]
            order = np.lexsort((rows, distances, owners))
            parts[span.start] = distances[order].astype(np.float32), rows[order]
            counts[span] = np.bincount(owners, minlength=len(limits) - 1)
            totals.append(len(rows))

        spans = parallel.spans(len(queries) if self.index.ntotal else 0, step)
        total = done = 0
        while done < len(spans):  # in doubling waves, to foresee a flood of results early
            wave = spans[done : 2 * done + 2 * parallel.thread_count()]
            parallel.run(search, wave)
            done, total = done + len(wave), sum(totals)
            if total * len(spans) > checks.MAX_RESULTS * done:
                raise ValueError(
                    f"radius {radius} would give about {total * len(spans) // done:,} results, "
                    f"past the limit of {checks.MAX_RESULTS:,} a call; use a smaller radius or "
                    "smaller batches"
                )
        found = [parts[start] for start in sorted(parts)]
        return counts, np.concatenate([d for d, _ in found]), np.concatenate([r for _, r in found])
