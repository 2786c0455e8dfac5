"""`faisslsh evaluate`."""

import math
import re
from importlib.util import find_spec
from pathlib import Path
from typing import Annotated

import numpy as np
from typer import Argument, BadParameter, Option

from .. import storage
from .._util.checks import MAX_K, MAX_NBITS
from .._util.rows import as_rows
from .._util.types import Array
from ..evaluation import compare
from ..evaluation.methods import FAISS_PREFIX, parse_methods
from ..index.internal import comparable_rows
from ..ingest.building import Progress, naming_rows, place_of, reported_blocks
from ..io.base import fault, rows_within
from ..io.files import _WITH_OPTIONS, _format_by_name
from ..io.options import ReadOptions
from ..io.source import Source, open_vectors
from ..io.truth import read_truth
from ..io.whole import read_all
from .options import Metric
from .paths import benchmark_of, check_output, check_width, metric_of, open_queries
from .terminal import progress_bar, say

_HELD_OUT = 1000
_DEFAULT_BITS = 256


def five_encoders(d: int, bits: int) -> dict[str, str]:
    """Specs by name. The bilinear shape is the squarest that d has."""
    columns = max(size for size in range(1, math.isqrt(d) + 1) if d % size == 0)
    options = {
        "SRP": "(center=true)",
        "BOLSH": "(center=true)",
        "SQRFF": "",
        "SignRFF": "",
        "BilinearSIK": f"(shape={d // columns}x{columns})",
    }
    return {name: f"{name}{bits}{chosen}" for name, chosen in options.items()}


def evaluate(
    base: Annotated[Path, Argument(metavar="BASE", help="A vector file or a folder.")],
    *,
    queries: Annotated[
        Path | None, Option(metavar="Q", help="[default: an HDF5 file's own, or rows held out]")
    ] = None,
    truth: Annotated[
        Path | None, Option(metavar="T", help="Each query's nearest rows. [default: computed]")
    ] = None,
    specs: Annotated[
        list[str] | None,
        Option("--spec", metavar="SPEC", help="A design; repeat it. [default: five encoders]"),
    ] = None,
    keys: Annotated[
        list[str] | None,
        Option("--faiss", metavar="KEY", help="A faiss factory string; repeat it."),
    ] = None,
    bits: Annotated[
        int | None,
        Option(metavar="N", min=1, max=MAX_NBITS, help="Of the five encoders. [default: 256]"),
    ] = None,
    depths: Annotated[
        str, Option("-R", metavar="R,...", help="How many results count.")
    ] = "1,10,100",
    n: Annotated[
        int, Option("-n", metavar="N", min=1, max=MAX_K, help="True neighbours a query.")
    ] = 1,
    seeds: Annotated[int, Option(metavar="N", min=1, max=10_000, help="Runs to average.")] = 1,
    metric: Metric = None,
    json: Annotated[Path | None, Option(metavar="F", help="Save the figures as JSON.")] = None,
    plot: Annotated[Path | None, Option(metavar="F", help="Draw a .png, .svg or .pdf.")] = None,
    reading: ReadOptions,
) -> None:
    """Compare the recall, memory and speed of designs.

    \b
    Examples:
      faisslsh evaluate vectors.npy
      faisslsh evaluate base.fvecs --queries query.fvecs --truth truth.ivecs \\
          --spec BOLSH256,RFP16 --faiss LSH256rt --plot recall.png
    """
    R = _parse_depths(depths)
    if specs and bits:
        raise BadParameter("--bits is for the five encoders; a --spec has its own length.")
    with progress_bar() as progress:
        progress("Opening", 0, None)
        source = open_vectors(base, _reading_for(base, queries, reading))
        asked = queries and open_queries(queries, _reading_for(queries, base, reading))
        inputs = [*source.files, *(asked.files if asked else []), *([truth] if truth else [])]
        _check_outputs(json, plot, inputs)
        metric = metric_of(metric, source, reading)
        specs = specs or list(five_encoders(source.d, bits or _DEFAULT_BITS).values())
        methods = list(dict.fromkeys([*specs, *(FAISS_PREFIX + key for key in keys or [])]))
        parse_methods(methods, source.d, metric)

        answers = read_truth(truth) if truth else None
        if asked is None and (benchmark := benchmark_of(source, reading)):
            asked = open_queries(base, ReadOptions())
            if answers is None and benchmark.metric in (None, metric):
                answers, truth = benchmark.truth, base
        if asked:
            check_width(asked, source.d, base)
            xb, xq, held = read_all(source), read_all(asked), np.empty(0, np.int64)
        elif truth:
            raise BadParameter("--truth needs the --queries that it answers.")
        else:
            xb, xq, held = _hold_out(source, progress)
        # With the queries checked here, any row that compare names is one of the base.
        with naming_rows(lambda at: place_of(asked or source, int(at if asked else held[at]))):
            comparable_rows(as_rows(xq), metric)
        if truth and answers is not None:
            _check_truth(truth, answers, len(xb), len(xq), n)
        progress("Finding true neighbours", 0, None)
        with naming_rows(lambda at: place_of(source, _before_holding_out(at, held))):
            comparison = compare(
                *(methods, xb, xq, answers),
                metric=metric,
                R=R,
                n=n,
                seeds=seeds,
                progress=lambda done, total, _: progress("Comparing", done, total),
            )
    # Files first, so that a reader who closes the pipe early does not cost them.
    if json:
        with storage.atomic_write(json) as file:
            file.write(comparison.to_json().encode() + b"\n")
    if plot:
        comparison.plot(plot)
    origin = "queries" if asked else "held-out queries"
    say(f"{len(xb):,} vectors of {source.d:,} dimensions, {len(xq):,} {origin}, {metric}\n")
    say(comparison.table())


def _parse_depths(text: str) -> list[int]:
    parts = [part.strip() for part in text.split(",")]
    if not all(re.fullmatch("[1-9][0-9]{0,6}", part) for part in parts):
        raise BadParameter(f"-R takes counts such as 1,10,100, got {text!r}.")
    return [int(part) for part in parts]


def _reading_for(path: Path, other: Path | None, reading: ReadOptions) -> ReadOptions:
    """Beside a table, a bare array such as an .npy file is read without the table's flags."""

    def is_bare(file: Path) -> bool:
        return _format_by_name(file) not in (None, *_WITH_OPTIONS)

    return ReadOptions() if other and is_bare(path) and not is_bare(other) else reading


def _check_outputs(json: Path | None, plot: Path | None, inputs: list[Path]) -> None:
    if json:
        check_output(json, inputs)
    if plot:
        check_output(plot, inputs, (".png", ".svg", ".pdf"))
        if find_spec("matplotlib") is None:
            raise ImportError("--plot needs matplotlib; install it with: pip install matplotlib")


def _check_truth(path: Path, truth: Array, rows: int, queries: int, n: int) -> None:
    if len(truth) != queries:
        raise fault(path, f"it answers {len(truth):,} queries, but there are {queries:,}")
    if truth.shape[1] < n:
        raise fault(path, f"it has {truth.shape[1]:,} neighbours a query, and -n asks for {n:,}")
    if truth.max() >= rows:
        cause = f"it names row {truth.max():,}, but the base has only {rows:,} rows"
        raise fault(path, cause, int(truth.max(axis=1).argmax()))


def _hold_out(source: Source, progress: Progress) -> tuple[Array, Array, Array]:
    """The base, the queries, and the ascending rows that the queries were."""
    total = source.count_rows()
    if total < 2:
        raise fault(source.files[0], "it has one row, so none can be held out; give --queries")
    held = source.sample_rows(min(_HELD_OUT, max(1, total // 10)))
    base, queries = np.empty((total - len(held), source.d), source.dtype), []
    start = filled = 0
    for block in reported_blocks(source, progress, "Reading", with_ids=False):
        taken = rows_within(held, start, len(block.vectors))
        queries.append(block.vectors[taken])
        kept = np.delete(block.vectors, taken, axis=0)
        base[filled : filled + len(kept)] = kept
        start, filled = start + len(block.vectors), filled + len(kept)
    return base[:filled], np.concatenate(queries), held


def _before_holding_out(row: int, held: Array) -> int:
    return row + int(np.searchsorted(held - np.arange(len(held)), row, side="right"))
