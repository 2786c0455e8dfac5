"""The map between users' ids and backend rows, and the rows that have been removed."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple

import faiss
import numpy as np

from .._util.checks import MAX_ROWS
from .._util.growing import Growing
from .._util.types import Array
from .scan import RowFilter

MAX_ID = 2**63 - 1


def as_ids(ids: Any, name: str = "ids") -> Array:
    """int64 (n,)."""
    array = np.asarray(list(ids) if isinstance(ids, set | frozenset) else ids)
    if array.size == 0:
        return np.empty(0, np.int64)
    if array.dtype.kind == "b":
        raise TypeError(f"{name} must be integer ids, got a boolean mask; use np.flatnonzero(mask)")
    too_large = (
        array.max() > MAX_ID
        if array.dtype.kind == "u"
        else array.dtype == object and all(isinstance(value, int) for value in array.flat)
    )
    if array.dtype == object and too_large and -MAX_ID <= array.min() <= array.max() <= MAX_ID:
        array, too_large = array.astype(np.int64), False
    if too_large:
        raise ValueError(f"{name} must fit in int64, got {max(array.flat, key=abs)}")
    if array.dtype.kind not in "iu":
        raise TypeError(f"{name} must be integers, got {type(ids).__name__} of dtype {array.dtype}")
    if array.ndim > 1:
        raise ValueError(f"{name} must have one dimension, got shape {array.shape}")
    return array.astype(np.int64).reshape(-1)


def _selected(selector: Any, ids: Array) -> Array:
    """The ids that a faiss selector accepts. Removing the others runs its test in C++."""
    probe = faiss.IndexIDMap(faiss.IndexFlatL2(1))
    probe.add_with_ids(np.zeros((len(ids), 1), np.float32), ids)
    probe.remove_ids(faiss.IDSelectorNot(selector))
    return np.asarray(faiss.vector_to_array(probe.id_map))


class _Run(NamedTuple):
    """Rows [start, stop), and the order that sorts their ids; None if they are sorted already."""

    start: int
    stop: int
    order: Array | None

    @classmethod
    def over(cls, ids: Array, start: int) -> "_Run":
        part = ids[start:]
        ascending = bool((part[1:] >= part[:-1]).all())
        return cls(start, len(ids), None if ascending else np.argsort(part, kind="stable"))


@dataclass(frozen=True)
class IdMap:
    """Immutable, so a failed change leaves no trace and searches need no lock on it.

    Without `explicit`, a row's id is its position among the rows that have not been removed.
    Explicit ids are found through sorted runs of geometrically falling size.
    """

    rows: int = 0
    explicit: Growing | None = None
    runs: tuple[_Run, ...] = ()
    removed: Array = field(default_factory=lambda: np.empty(0, np.int64))  # ascending rows

    @property
    def ntotal(self) -> int:
        return self.rows - len(self.removed)

    @cached_property
    def alive(self) -> RowFilter | None:
        if not len(self.removed):
            return None
        mask = np.ones(self.rows, bool)
        mask[self.removed] = False
        return RowFilter.from_mask(mask)

    def live_rows(self) -> Array:
        return np.arange(self.rows) if self.alive is None else self.alive.rows()

    def live_ids(self) -> Array | None:
        """The explicit ids in row order, or None for positions."""
        return None if self.explicit is None else self.explicit.values[self.live_rows()]

    def ids_of(self, rows: Array) -> Array:
        """Keeps -1 as it is."""
        if self.explicit is not None:
            return np.where(rows < 0, -1, self.explicit.values[rows])
        return rows - np.searchsorted(self.removed, rows) if len(self.removed) else rows

    def rows_of(self, ids: Array) -> Array:
        """Each id's row, or -1."""
        if self.explicit is None:
            shift = np.searchsorted(self.removed - np.arange(len(self.removed)), ids, side="right")
            return np.where((ids >= 0) & (ids < self.ntotal), ids + shift, -1)
        stored, rows = self.explicit.values, np.full(len(ids), -1)
        # An id that was removed and added again occurs twice; only its last row can be alive.
        for start, stop, order in self.runs:
            at = np.searchsorted(stored[start:stop], ids, side="right", sorter=order) - 1
            at = np.maximum(at, 0)
            found = start + (at if order is None else order[at])
            rows = np.where(stored[found] == ids, found, rows)
        if len(self.removed):
            at = np.searchsorted(self.removed, rows).clip(max=len(self.removed) - 1)
            rows[self.removed[at] == rows] = -1
        return rows

    def select(self, which: Any, name: str) -> Array:
        """The rows of the ids in an array or faiss selector. Absent ids are skipped."""
        if isinstance(which, faiss.IDSelector):
            which = _selected(which, self.ids_of(self.live_rows()))
        rows = self.rows_of(as_ids(which, name))
        return np.asarray(rows[rows >= 0])

    def allowing(self, allow: Any) -> RowFilter:
        mask = np.zeros(self.rows, bool)
        mask[self.select(allow, "allow")] = True
        return RowFilter.from_mask(mask, requested=True)

    def appended(self, count: int, ids: Array | None) -> "IdMap":
        if ids is not None and len(ids) != count:
            raise ValueError(f"got {len(ids):,} ids for {count:,} vectors")
        if count == 0:
            return self
        if self.rows + count > MAX_ROWS:
            raise ValueError(f"an index holds at most {MAX_ROWS:,} rows; use shards for more")
        if self.rows and (ids is None) != (self.explicit is None):
            used = "add" if self.explicit is None else "add_with_ids"
            raise ValueError(
                f"this index was filled with {used}, and positions and explicit ids cannot mix"
            )
        if ids is None:
            return replace(self, rows=self.rows + count)
        self._check_new(ids)
        explicit = (self.explicit or Growing.of(np.empty(0, np.int64))).extended(count)
        explicit.values[self.rows :] = ids
        runs, start = list(self.runs), self.rows
        while runs and start - runs[-1].start <= 4 * (self.rows + count - start):
            start = runs.pop().start
        runs.append(_Run.over(explicit.values, start))
        return IdMap(self.rows + count, explicit, tuple(runs), self.removed)

    def _check_new(self, ids: Array) -> None:
        ordered = np.sort(ids)
        if ordered[0] < 0:
            raise ValueError(f"ids must not be negative, got {ordered[0]} in row {ids.argmin()}")
        repeated = ordered[1:][ordered[1:] == ordered[:-1]]
        if len(repeated):
            first, second = np.flatnonzero(ids == repeated[0])[:2]
            raise ValueError(f"id {repeated[0]} is repeated, in rows {first} and {second}")
        taken = np.flatnonzero(self.rows_of(ids) >= 0) if self.rows else ids[:0]
        if len(taken):
            raise ValueError(f"id {ids[taken[0]]} (row {taken[0]}) is already in the index")

    def without(self, rows: Array) -> "IdMap":
        rows = np.unique(rows)
        return replace(
            self, removed=np.insert(self.removed, np.searchsorted(self.removed, rows), rows)
        )

    def compacted(self) -> "IdMap":
        return IdMap().appended(self.ntotal, self.live_ids())

    def nbytes(self) -> int:
        if self.explicit is None:
            return 0
        return 8 * self.rows + sum(run.order.nbytes for run in self.runs if run.order is not None)
