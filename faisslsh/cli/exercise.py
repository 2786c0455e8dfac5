"""What both kinds of `evaluate` measure on: a base, queries and their true neighbours."""

from pathlib import Path
from typing import NamedTuple

from typer import BadParameter

from .._util.types import Array
from ..io.base import fault
from ..io.options import ReadOptions
from ..io.source import Source, open_vectors
from ..io.truth import read_truth
from .inputs import HAMMING, benchmark_of, open_queries, reading_for

_MAX_HELD_OUT = 1000


class GivenTruth(NamedTuple):
    path: Path
    neighbours: Array

    def checked(self, rows: int, queries: int, n: int) -> Array:
        path, truth = self
        if len(truth) != queries:
            raise fault(path, f"it answers {len(truth):,} queries, but there are {queries:,}")
        if truth.shape[1] < n:
            cause = f"it has {truth.shape[1]:,} neighbours a query, and -n asks for {n:,}"
            raise fault(path, cause)
        if truth.max() >= rows:
            cause = f"it names row {truth.max():,}, but the base has only {rows:,} rows"
            raise fault(path, cause, int(truth.max(axis=1).argmax()))
        return truth


class Exercise:
    """The opened files. An ann-benchmarks file as the base brings queries and truth of its own."""

    def __init__(
        self,
        base: Path | None,
        queries: Path | None,
        truth: Path | None,
        reading: ReadOptions,
        R: list[int],
        n: int,
    ) -> None:
        self.R, self.n, paths = R, n, [path for path in (base, queries) if path]
        self.base = open_vectors(base, reading_for([base], paths, reading)) if base else None
        self.benchmark = benchmark_of(self.base, reading) if self.base else None
        self._own_queries = queries is None
        self.queries: Source | None = None
        if queries:
            self.queries = open_queries(queries, reading_for([queries], paths, reading))
        elif base and self.benchmark:
            self.queries = open_queries(base, ReadOptions())
        if truth and not self.queries:
            raise BadParameter("--truth needs the --queries that it answers.")
        self._truth = GivenTruth(truth, read_truth(truth)) if truth else None
        sources = filter(None, (self.base, self.queries))
        self.files = [file for source in sources for file in source.files]
        self.files += [truth] if truth else []

    def truth(self, metric: str) -> GivenTruth | None:
        """None if it has to be computed."""
        benchmark = self.benchmark
        if self._truth or not (self.base and benchmark and self._own_queries):
            return self._truth
        # Hamming distances tie so often that a list of neighbours omits rows that are as near.
        if benchmark.truth is None or benchmark.metric not in (None, metric) or metric == HAMMING:
            return None
        return GivenTruth(self.base.files[0], benchmark.truth)


def held_out_count(rows: int, path: Path) -> int:
    if rows < 2:
        raise fault(path, "it has one row, so none can be held out; give --queries")
    return min(_MAX_HELD_OUT, max(1, rows // 10))
