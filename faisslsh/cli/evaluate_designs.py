"""`faisslsh evaluate` on vector files: each design is built and measured."""

import math
from typing import NamedTuple

import numpy as np
from typer import BadParameter

from .._util.rows import as_rows
from .._util.types import Array
from ..evaluation import Comparison, compare
from ..evaluation.methods import FAISS_PREFIX, parse_methods
from ..index.internal import Progress, comparable_rows
from ..ingest.blocks import reported_blocks
from ..ingest.places import naming_rows, naming_rows_at, place_of
from ..io.base import rows_within
from ..io.source import Source
from ..io.whole import read_all
from .exercise import Exercise, held_out_count
from .inputs import HAMMING, metric_of, queries_for, under

_DEFAULT_BITS = 256
_BACKENDS_FOR_CODES = ("Flat", "Graph")


class Designs(NamedTuple):
    """As the command line gives them."""

    specs: list[str]
    faiss_keys: list[str]
    bits: int | None
    seeds: int
    metric: str | None


def measure_designs(designs: Designs, exercise: Exercise, progress: Progress) -> Comparison:
    assert exercise.base is not None
    metric = metric_of(designs.metric, designs.specs, exercise.benchmark)
    source = under(metric, exercise.base)
    specs = designs.specs or _default_specs(source.d, metric, designs.bits)
    methods = list(dict.fromkeys([*specs, *(FAISS_PREFIX + key for key in designs.faiss_keys)]))
    parse_methods(methods, source.d, metric)
    if exercise.queries:
        queries = queries_for(source, exercise.queries, metric)
        base, held = read_all(source), np.empty(0, np.int64)
    else:
        base, queries, held = _hold_out(source, metric, progress)
    given = exercise.truth(metric)
    truth = given.checked(len(base), len(queries), exercise.n) if given else None
    progress("Finding true neighbours", 0, None)
    with naming_rows(lambda at: place_of(source, _before_holding_out(at, held))):
        return compare(
            *(methods, base, queries, truth),
            metric=metric,
            R=exercise.R,
            n=exercise.n,
            ties=metric == HAMMING and truth is None,
            seeds=designs.seeds,
            progress=lambda done, total, _: progress("Comparing", done, total),
        )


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


def _default_specs(width: int, metric: str, bits: int | None) -> list[str]:
    if metric != HAMMING:
        return list(five_encoders(width, bits or _DEFAULT_BITS).values())
    if bits:
        raise BadParameter("--bits is for the five encoders; ready-made codes have their length.")
    return [f"Packed{8 * width},{backend}" for backend in _BACKENDS_FOR_CODES]


def _hold_out(source: Source, metric: str, progress: Progress) -> tuple[Array, Array, Array]:
    """The base, the checked queries, and the ascending rows that the queries were."""
    total = source.count_rows()
    held = source.sample_rows(held_out_count(total, source.files[0]))
    base, parts = np.empty((total - len(held), source.d), source.dtype), []
    start = filled = 0
    for block in reported_blocks(source, progress, "Reading", with_ids=False):
        taken = rows_within(held, start, len(block.vectors))
        parts.append(block.vectors[taken])
        kept = np.delete(block.vectors, taken, axis=0)
        base[filled : filled + len(kept)] = kept
        start, filled = start + len(block.vectors), filled + len(kept)
    queries = np.concatenate(parts)
    if metric != HAMMING:
        with naming_rows_at(source, held):
            comparable_rows(as_rows(queries), metric)
    return base[:filled], queries, held


def _before_holding_out(row: int, held: Array) -> int:
    return row + int(np.searchsorted(held - np.arange(len(held)), row, side="right"))
