"""Searches every shard of a folder and merges the results."""

from dataclasses import dataclass
from itertools import accumulate
from pathlib import Path
from typing import Any

import numpy as np

from .._util.checks import MAX_K
from .._util.parallel import spans
from .._util.rows import Rows
from .._util.types import Array, FilePath, Results, Vectors
from ..index import Index
from ..index.internal import Internals
from . import tasks
from .manifest import Manifest
from .shard import Shard, listed_shards, read_template

_RESULTS_PER_BATCH = 2**24  # over all shards; bounds the memory of a merge
_QUERY_VALUES_PER_BATCH = 2**20


@dataclass(frozen=True)
class Folder:
    """A finished build, with no shard loaded yet."""

    template: Index
    ids: str  # "position", "integer" or "text"
    shards: list[Shard]

    @classmethod
    def open(cls, directory: FilePath) -> "Folder":
        folder = Path(directory).resolve()
        manifest = Manifest.read(folder)
        if manifest.shards is None:
            raise ValueError(f"{folder} holds an unfinished build; run it again to resume it")
        shards = listed_shards(folder, manifest.plan, manifest.shards)
        return cls(read_template(folder, manifest.plan.template), manifest.plan.ids, shards)

    @property
    def ntotal(self) -> int:
        return sum(shard.entry.rows for shard in self.shards)

    def verified_bytes(self) -> int:
        """The size of the shards on disk, after verifying them one at a time."""
        for shard in self.shards:
            shard.read()
        return sum(shard.path.stat().st_size for shard in self.shards)


@dataclass(frozen=True)
class _Request:
    queries: Rows
    k: int
    candidates: int | None


def _load(shard: Shard) -> Shard:
    shard.index()
    return shard


def _search(shard: Shard, first_id: int, request: _Request) -> Results:
    k = max(1, min(request.k, shard.entry.rows))
    distances, ids = shard.index().search(request.queries, k, candidates=request.candidates)
    return distances, np.where(ids < 0, -1, ids + first_id)


def _text_ids(shard: Shard, rows: Array) -> Array:
    return shard.index().labels(rows)


def _merge(parts: list[Results], k: int, descending: bool) -> Results:
    """The best k at most. Ties go to the earlier shard, and padding stands last."""
    distances = np.concatenate([part[0] for part in parts], axis=1)
    ids = np.concatenate([part[1] for part in parts], axis=1)
    keys = np.where(ids < 0, np.nan, -distances if descending else distances)
    best = np.argsort(keys, axis=1, kind="stable")[:, :k]
    return np.take_along_axis(distances, best, 1), np.take_along_axis(ids, best, 1)


class ShardedIndex:
    """Searches the folder that `build_shards` wrote, as one index.

    Opening verifies and loads every shard: on the workers of `client`, a
    `dask.distributed.Client`, or in this process. They stay loaded while this object lives.
    """

    def __init__(self, directory: FilePath, client: Any = None) -> None:
        tasks.check_client(client)
        self._client, self._folder = client, Folder.open(directory)
        self._template = self._folder.template
        self._rows = [shard.entry.rows for shard in self._folder.shards]
        self._starts = [0, *accumulate(self._rows[:-1])]
        self._shards = tasks.keep(client, _load, self._folder.shards)

    @property
    def d(self) -> int:
        return self._template.d

    @property
    def ntotal(self) -> int:
        return self._folder.ntotal

    @property
    def candidates(self) -> int | None:
        """How many Hamming neighbours each shard reranks. It starts as the template's."""
        return self._template.candidates

    @candidates.setter
    def candidates(self, value: int | None) -> None:
        self._template.candidates = value

    def __repr__(self) -> str:
        return (
            f"<ShardedIndex {self._template.spec} d={self.d} ntotal={self.ntotal} "
            f"shards={len(self._shards)}>"
        )

    def search(self, x: Vectors, k: int, *, candidates: int | None = None) -> Results:
        """Distances, float32 (nq, k), and ids, int64 (nq, k), best first; -1 where missing."""
        template = self._template
        queries = Internals(template).rows(x)
        # The empty template checks every argument before any task is sent, and returns padding.
        distances, ids = template.search(queries, k, candidates=candidates)
        k = ids.shape[1]
        candidates = candidates or min(Internals(template).candidates_for(k), MAX_K)
        descending = Internals(template).descending
        first_ids = [0] * len(self._starts) if self._folder.ids == "integer" else self._starts
        width = sum(max(1, min(k, rows)) for rows in self._rows)
        step = max(1, min(_RESULTS_PER_BATCH // width, _QUERY_VALUES_PER_BATCH // self.d))
        for span in spans(queries.n, step):
            requests = [_Request(queries[span], k, candidates)] * len(self._shards)
            parts = tasks.run(self._client, _search, self._shards, first_ids, requests)
            distances[span, :width], ids[span, :width] = _merge(parts, k, descending)
        return distances, ids

    def _lookup(self, ids: Array) -> Array:
        """Search results as the input files name them: str if they had text ids, "" for -1."""
        if self._folder.ids != "text":
            return ids
        found = np.full(ids.shape, "", object)
        owners = np.searchsorted(self._starts, ids, side="right") - 1
        asked = np.unique(owners[owners >= 0]).tolist()
        if asked:
            rows = [ids[owners == at] - self._starts[at] for at in asked]
            parts = tasks.run(self._client, _text_ids, [self._shards[at] for at in asked], rows)
            for at, part in zip(asked, parts, strict=True):
                found[owners == at] = part
        return found
