"""`faisslsh search`."""

import sys
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Annotated, Any

import numpy as np
from typer import Argument, BadParameter, Option

from .._util.checks import MAX_K
from .._util.parallel import spans
from .._util.types import Array
from ..distributed import ShardedIndex
from ..index import Index, load
from ..ingest import column_order
from ..ingest.building import Progress, naming_rows_of
from ..ingest.labels import has_labels, labels_or_blanks
from ..io.base import fault
from ..io.options import ReadOptions
from ..io.source import Block, Source
from .options import IndexPath, Scheduler
from .paths import check_output, check_width, open_queries
from .results import WRITERS, Batch, write_results
from .shards import connected
from .terminal import progress_bar

Lookup = Callable[[Array], Array]  # from search results to the ids that the user's files had

_BATCH_QUERIES = 4096
_BATCH_RESULTS = 2**18


def search(
    saved: IndexPath,
    queries: Annotated[Path, Argument(metavar="QUERIES", help="A vector file or a folder.")],
    *,
    k: Annotated[int, Option("-k", metavar="K", min=1, max=MAX_K, help="Results a query.")] = 10,
    output: Annotated[
        Path | None,
        Option("-o", "--output", metavar="FILE", help=".csv, .jsonl or .npz. [default: stdout]"),
    ] = None,
    candidates: Annotated[
        int | None, Option(metavar="N", help="Hamming neighbours to rerank.")
    ] = None,
    nprobe: Annotated[int | None, Option(metavar="N", help="IVF: lists to visit.")] = None,
    nflip: Annotated[int | None, Option(metavar="N", help="MultiHash: bits to flip.")] = None,
    ef_search: Annotated[int | None, Option(metavar="N", help="HNSW: queue length.")] = None,
    scheduler: Scheduler = None,
    reading: ReadOptions,
) -> None:
    """Find each query's nearest rows in an index.

    \b
    Examples:
      faisslsh search vectors.lsh queries.npy -k 5
      faisslsh search vectors.lsh queries.csv -o results.jsonl
    """
    settings = {"candidates": candidates, "nprobe": nprobe, "nflip": nflip, "efSearch": ef_search}
    if scheduler is not None and not saved.is_dir():
        raise BadParameter("--scheduler needs a folder of shards as INDEX.")
    if saved.is_dir() and (nprobe, nflip, ef_search) != (None, None, None):
        raise BadParameter(
            "shards keep the setting they were built with, as in --spec 'BOLSH256,IVF64;nprobe=8'."
        )
    with_bar = output is not None or not sys.stdout.isatty()  # scrolling results would tear it
    with progress_bar(with_bar) as progress, connected(scheduler) as client:
        progress("Opening", 0, None)
        source = open_queries(queries, reading)
        if output is not None:
            check_output(output, [saved, *source.files], WRITERS)
        index, lookup = _open(saved, client)
        check_width(source, index.d, saved)
        column_order.check(source, index if isinstance(index, Index) else index._template, saved)
        for name, value in settings.items():
            if value is not None:
                setattr(index, name, value)
        k = min(k, max(1, index.ntotal))
        write_results(_batches(index, lookup, source, k, progress), output)


def _open(saved: Path, client: Any) -> tuple[Index | ShardedIndex, Lookup]:
    if saved.is_dir():
        sharded = ShardedIndex(saved, client)
        return sharded, sharded._lookup
    index = load(saved, mmap=True)
    if not isinstance(index, Index):
        raise fault(saved, "it is an encoder and holds no vectors; `faisslsh build` makes an index")
    return index, partial(labels_or_blanks, index) if has_labels(index, saved) else np.asarray


def _pieces(source: Source, size: int) -> Iterator[Block]:
    for block in source.blocks():
        for span in spans(len(block.vectors), size):
            ids = None if block.ids is None else block.ids[span]
            yield Block(block.vectors[span], ids, block.path, block.first_row + span.start)


def _batches(
    index: Index | ShardedIndex, lookup: Lookup, source: Source, k: int, progress: Progress
) -> Iterator[Batch]:
    done, total = 0, source.count
    progress("Searching", done, total)
    for piece in _pieces(source, max(1, min(_BATCH_QUERIES, _BATCH_RESULTS // k))):
        with naming_rows_of(piece):
            distances, ids = index.search(piece.vectors, k)
        names = np.arange(done, done + len(ids)) if piece.ids is None else piece.ids
        yield Batch(names, distances, lookup(ids), (ids >= 0).sum(axis=1))
        done += len(ids)
        progress("Searching", done, total)
