"""The graph as an index sees it."""

import copy
from functools import partial
from typing import Any

import faiss
import numpy as np

from .... import _kernels, storage
from ...._util import checks, parallel
from ...._util.growing import Growing
from ...._util.types import Array, Arrays
from ...change import Change
from ...codes import EncodedRows, RowFormat
from ...codes.row_cache import RowCache
from ..base import Backend, LazyVectors
from . import builder
from .nodes import CHEAP_ROWS_PER_TASK, Nodes

DEFAULT_LINKS = 32
DEFAULT_EF_SEARCH = 64
_QUERIES_PER_CALL = 64
_ROWS_PER_BLOCK = 2**16


class Graph(Backend):
    form, pattern = "Graph[<links>]", "Graph([0-9]{1,18})?"
    setting = "efSearch"
    settles = walks = takes_conditions = True
    default_effort = DEFAULT_EF_SEARCH
    max_removed_share = 0.1  # walks pass through removed rows, and so pay for them

    def __init__(self, format: RowFormat, links: int = DEFAULT_LINKS) -> None:
        super().__init__(format, links)
        links = checks.integer("Graph's number of links", links, 2, _kernels.GRAPH_MAX_LINKS)
        self._scanned = RowCache(), RowCache()  # codes and factors in the order of the rows
        self._hold(Nodes.empty(format, links))

    def _hold(self, nodes: Nodes) -> None:
        self.nodes, self._count = nodes, nodes.size
        self._finders: dict[bool, _kernels.GraphFinder] = {}
        self._flat: Any = None

    def _with(self, nodes: Nodes) -> "Graph":
        graph = copy.copy(self)
        graph._hold(nodes)
        return graph

    @property
    def name(self) -> str:
        return f"Graph{self.sizes[0]}"

    def count(self) -> int:
        return self._count

    def coded(self, rows: Array | None = None) -> EncodedRows:
        return self.nodes.of_rows(slice(None) if rows is None else rows)

    def coded_for_scans(self) -> EncodedRows:
        nodes = self.nodes

        def gathered(by_place: Array, rows: Array) -> Array:
            if len(rows) == nodes.size:
                _kernels.advise_needed(nodes.records.values)
                _kernels.advise_needed(nodes.places.values)
            return np.asarray(by_place[nodes.places_of(rows)])

        def by_row(cache: RowCache, by_place: Array) -> Array:
            return cache.values(self._count, partial(gathered, by_place))

        parts = zip(self._scanned, self.nodes.coded(), strict=True)
        return EncodedRows(*(by_row(cache, part) for cache, part in parts if part is not None))

    def visiting_order(self, rows: Array) -> Array:
        return np.argsort(self.nodes.places.values[rows])  # near rows lie together

    def code_view(self) -> _kernels.CodeView:
        return _kernels.CodeView(*self.nodes.coded(), self.nodes.places.values.view(np.int32))

    def bytes_per_row(self) -> float:
        return self.nodes.bytes_per_row()

    def checked_effort(self, value: Any) -> int:
        return checks.integer("efSearch", value, 1, checks.MAX_K)

    @staticmethod
    def default_candidates(k: int, effort: int) -> int:
        return max(effort, 2 * k)

    def appended(
        self, new: EncodedRows, change: Change, vectors: LazyVectors = lambda: None
    ) -> Backend:
        return self._with(builder.appended(self.nodes, new, change, vectors))

    def replaced(self, rows: Array, new: EncodedRows, change: Change) -> Backend:
        graph = self._with(builder.replaced(self.nodes, rows, new, change))
        change.in_place()
        for cache in self._scanned:
            cache.mark_stale(rows)
        return graph

    def keeping(self, rows: Array) -> Backend:
        graph = self._with(builder.keeping(self.nodes, rows))
        graph._scanned = RowCache(), RowCache()  # gathering anew costs less than the compaction
        return graph

    def finder(self, reranked: bool) -> _kernels.GraphFinder:
        # Margins find better candidates, but a result in Hamming distances should be best in those.
        by_margins = reranked or self.format.lengths
        if (finder := self._finders.get(by_margins)) is None:
            graph = self.nodes.compiled(self.nodes.entries())
            finder = _kernels.GraphFinder(graph, by_margins, _QUERIES_PER_CALL)
            self._finders[by_margins] = finder
        return finder

    def binary_index(self) -> Any:
        # It is kept, as faiss's views into an index do not keep that alive.
        if self._flat is None:
            flat = faiss.IndexBinaryFlat(8 * self.code_size)
            for span in parallel.spans(self._count, _ROWS_PER_BLOCK):
                flat.add(self.nodes.of_rows(span).codes)
            self._flat = flat
        return self._flat

    def saved_arrays(self) -> Arrays:
        return {
            "graph.links": self.nodes.links.values.view(np.int32),
            "graph.landmarks": self.nodes.landmarks.view(np.int32),
            "graph.places": self.nodes.places.values.view(np.int32),
            "graph.misplaced": np.array([self.nodes.misplaced], np.int32),
        }

    def restored(self, coded: EncodedRows, arrays: Arrays) -> Backend:
        n, slots = len(coded.codes), self.nodes.links.values.shape[1]
        links = storage.expect(arrays, "graph.links", np.int32, (n, slots)).view(np.uint32)
        places = storage.expect(arrays, "graph.places", np.int32, (n,)).view(np.uint32)
        _check_rows(places, n)
        nodes = _with_extras(self.nodes.holding(coded, links, places), arrays)
        _check_structure(nodes)
        return self._with(nodes)

    def to_save(self) -> dict[str, storage.ToSave]:
        nodes, numbers = self.nodes, ("links", "places", "owners")
        return {
            "graph.records": nodes.records,
            **({"graph.factors": nodes.spilled_factors} if nodes.spilled_factors else {}),
            **self.saved_arrays(),
            **{f"graph.{name}": getattr(nodes, name).viewed(np.int32) for name in numbers},
        }

    def opened(self, arrays: storage.StoredArrays) -> Backend:
        if "codes" in arrays:  # version 2 has them by row
            return super().opened(arrays)
        empty, n = self.nodes, len(arrays["graph.records"])

        def part(name: str, like: Growing) -> Growing:
            dtype = np.int32 if like.values.dtype == np.uint32 else like.values.dtype
            found = storage.growing(arrays, f"graph.{name}", dtype, (n, *like.values.shape[1:]))
            return found.viewed(like.values.dtype)

        nodes = empty._replace(
            records=part("records", empty.records),
            spilled_factors=empty.spilled_factors and part("factors", empty.spilled_factors),
            links=part("links", empty.links),
            places=part("places", empty.places),
            owners=part("owners", empty.owners),
        )
        nodes = _with_extras(nodes, arrays)
        if arrays.needs_checks:
            self.check(nodes.coded())
            _check_structure(nodes)
        return self._with(nodes)


def _check_rows(rows: Array, n: int) -> None:
    if rows.size and rows.max() >= n:
        raise ValueError("its graph names a row that does not exist")


def _with_extras(nodes: Nodes, arrays: Arrays) -> Nodes:
    landmarks = storage.expect(arrays, "graph.landmarks", np.int32, (None,)).view(np.uint32)
    misplaced = int(storage.expect(arrays, "graph.misplaced", np.int32, (1,))[0])
    _check_rows(landmarks, nodes.size)
    if len(landmarks) > nodes.size or not 0 <= misplaced <= nodes.size:
        raise ValueError("its graph has more landmarks or misplaced rows than rows")
    return nodes._replace(landmarks=landmarks, misplaced=misplaced)


def _check_structure(nodes: Nodes) -> None:
    """What the kernels that change a graph rely on. Searches rely on none of it."""
    n, links, places = nodes.size, nodes.links.values, nodes.places.values
    following = np.empty(n, np.uint32)
    for span in parallel.spans(n, CHEAP_ROWS_PER_TASK):
        _check_rows(links[span], n)
        _check_rows(places[span], n)
        following[span] = links[span, -1]
        if (nodes.owners.values.take(places[span]) != np.arange(span.start, span.stop)).any():
            raise ValueError("its graph has two rows in one place")
    if not _kernels.is_one_cycle(following):
        raise ValueError("its graph's ring does not pass through every row")
