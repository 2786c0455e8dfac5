"""`faisslsh build` and `faisslsh encode`."""

from pathlib import Path
from typing import Annotated, Any

from typer import Argument, BadParameter, Option

from .. import storage
from ..distributed.search import Folder
from ..index import Index, load
from ..ingest import building, column_order
from ..io.base import fault
from ..io.options import ReadOptions
from ..io.source import open_vectors
from .options import Metric, Scheduler, VectorPaths
from .paths import check_output, check_width, metric_of
from .shards import build_folder, connected
from .terminal import printable, progress_bar, say


def build(
    vectors: VectorPaths,
    *,
    output: Annotated[
        Path | None, Option("-o", "--output", metavar="INDEX", help="The index file to write.")
    ] = None,
    shards: Annotated[
        Path | None, Option(metavar="DIR", help="In place of -o: a folder for one shard a file.")
    ] = None,
    scheduler: Scheduler = None,
    spec: Annotated[
        str | None,
        Option("--spec", metavar="SPEC", help="The design. [default: chosen by measuring]"),
    ] = None,
    target_recall: Annotated[
        float | None,
        Option(metavar="R", min=1e-6, max=1, help="The k-recall@k to reach. [default: 0.95]"),
    ] = None,
    k: Annotated[
        int | None,
        Option("-k", metavar="K", min=1, max=10_000, help="The k of that target. [default: 10]"),
    ] = None,
    max_bytes: Annotated[
        float | None, Option(metavar="B", min=1, help="The most memory a vector may take.")
    ] = None,
    metric: Metric = None,
    reading: ReadOptions,
) -> None:
    """Build an index of vector files.

    \b
    Examples:
      faisslsh build vectors.npy -o vectors.lsh --target-recall 0.9
      faisslsh build parts/ -o codes.lsh --spec 'BOLSH256(center=true)'
      faisslsh build parts/ --shards shards/ --scheduler tcp://HOST:8786
    """
    given = {"target_recall": target_recall, "k": k, "max_bytes": max_bytes}
    goal: dict[str, Any] = {name: value for name, value in given.items() if value is not None}
    target = output or shards
    if target is None or (output and shards):
        raise BadParameter("give either -o INDEX or --shards DIR.")
    if scheduler is not None and not shards:
        raise BadParameter("--scheduler needs --shards DIR in place of -o.")
    if spec is not None and goal:
        raise BadParameter(
            "--spec fixes the design; leave out --target-recall, -k and --max-bytes, "
            "which choose one."
        )
    with progress_bar() as progress, connected(scheduler) as client:
        progress("Opening", 0, None)
        source = open_vectors(vectors, reading)
        request = building.BuildRequest(metric_of(metric, source, reading), spec, **goal)
        if shards:
            folder, kept = build_folder(source, reading, shards, client, request, progress)
            index, count = folder.template, folder.ntotal
            layout = f", {len(folder.shards):,} shards" + (f" ({kept:,} kept)" if kept else "")
        else:
            scratch = check_output(target, source.files)
            _refuse_to_replace_data(target)
            index = building.filled_index(source, request, scratch, progress)
            progress("Saving", 0, None)
            index.save(target)
            count, layout = index.ntotal, ""
    if index.tuning:
        say(f"{'On the largest file, ' if shards else ''}{index.tuning}\n")
    say(
        f"Wrote {printable(target)}: {count:,} vectors of {index.d:,} dimensions, "
        f"{index.spec}, {request.metric}{layout}"
    )


def _refuse_to_replace_data(output: Path) -> None:
    """`build -o *.npy`, with the index's name forgotten, would cost the first file."""
    if output.exists():
        with output.open("rb") as file:
            if not storage.MAGIC.startswith(file.read(len(storage.MAGIC))):
                raise fault(output, "it exists and is not an index; remove it or name another")


def encode(
    saved: Annotated[Path, Argument(metavar="INDEX_OR_ENCODER", help="Whose codes to make.")],
    vectors: VectorPaths,
    *,
    output: Annotated[
        Path, Option("-o", "--output", metavar="CODES.npy", help="The file to write.")
    ],
    reading: ReadOptions,
) -> None:
    """Write the packed codes of vector files.

    \b
    Example:
      faisslsh encode vectors.lsh more.parquet -o codes.npy
    """
    with progress_bar() as progress:
        progress("Opening", 0, None)
        source = open_vectors(vectors, reading)
        check_output(output, [saved, *source.files], [".npy"])
        loaded = Folder.open(saved).template if saved.is_dir() else load(saved, mmap=True)
        encoder = loaded.encoder if isinstance(loaded, Index) else loaded
        if isinstance(loaded, Index):
            column_order.check(source, loaded, saved)
        del loaded
        check_width(source, encoder.d, saved)
        count = building.write_codes(encoder, source, output, progress)
    say(f"Wrote {printable(output)}: {count:,} codes of {encoder.code_size:,} bytes")
