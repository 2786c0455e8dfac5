"""Search results as CSV, JSON Lines or .npz."""

import csv
import io
import json
import re
import sys
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import Any, BinaryIO, NamedTuple

import numpy as np

from .. import storage
from .._util.types import Array
from .terminal import printable

_FORMULA = re.compile("[\t\r\n]|\\s*[-+=@\uff0d\uff0b\uff1d\uff20]")  # also the full-width signs


class Batch(NamedTuple):
    """Ids are int64 with -1 for a missing result, or objects that are str with ""."""

    queries: Array  # (n,) ids, or row numbers
    distances: Array  # (n, k)
    ids: Array  # (n, k)
    counts: Array  # (n,) how many results are not missing

    def lists(self) -> Iterator[tuple[Any, list[Any], list[float]]]:
        # By way of text, so that a float32 is written in its own fewest digits.
        distances = self.distances.astype(str).astype(float).tolist()
        rows = zip(self.queries.tolist(), self.ids.tolist(), distances, self.counts, strict=True)
        return ((query, ids[:count], row[:count]) for query, ids, row, count in rows)


def _csv_texts(batches: Iterable[Batch], shown: Callable[[str], str]) -> Iterator[str]:
    def cell(value: Any) -> Any:
        if not isinstance(value, str):
            return value
        return shown("'" + value if _FORMULA.match(value) else value)

    text = io.StringIO("query,rank,id,distance\n")  # held back: an early error prints nothing
    text.seek(0, io.SEEK_END)
    writer = csv.writer(text, quoting=csv.QUOTE_NONNUMERIC, lineterminator="\n")
    for batch in batches:
        for query, ids, distances in batch.lists():
            name, ranked = cell(query), enumerate(zip(ids, distances, strict=True), 1)
            writer.writerows((name, rank, cell(id), distance) for rank, (id, distance) in ranked)
            yield text.getvalue()
            text.seek(0)
            text.truncate()


def _write_csv(file: BinaryIO, batches: Iterable[Batch]) -> None:
    file.writelines(text.encode() for text in _csv_texts(batches, str))


def _write_json_lines(file: BinaryIO, batches: Iterable[Batch]) -> None:
    for batch in batches:
        for query, ids, distances in batch.lists():
            record = {"query": query, "ids": ids, "distances": distances}
            file.write(json.dumps(record, allow_nan=False).encode() + b"\n")


def _write_npz(file: BinaryIO, batches: Iterable[Batch]) -> None:
    def joined(parts: tuple[Array, ...]) -> Array:
        array = np.concatenate(parts)
        return array.astype(str) if array.dtype == object else array  # objects would be pickled

    queries, distances, ids, _ = map(joined, zip(*batches, strict=True))
    np.savez(file, queries=queries, distances=distances, ids=ids)


WRITERS = {".csv": _write_csv, ".jsonl": _write_json_lines, ".npz": _write_npz}


def write_results(batches: Iterable[Batch], output: Path | None) -> None:
    if output is None:
        sys.stdout.writelines(_csv_texts(batches, printable))
        return
    with storage.atomic_write(output) as file:
        WRITERS[output.suffix.lower()](file, batches)
