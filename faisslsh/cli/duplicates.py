"""`faisslsh duplicates`."""

from collections.abc import Iterator
from pathlib import Path
from typing import Annotated, Any

import numpy as np
from typer import Argument, Option

from .._util.parallel import spans
from .._util.types import Array
from ..index import Index
from ..index.internal import Internals
from .options import JsonLines, ResultFile
from .results import check_destination, shortest, write_results
from .saved import open_index
from .terminal import counted, printable, progress_bar, say

_PAIRS_PER_STEP = 2**16


def duplicates(
    saved: Annotated[Path, Argument(metavar="INDEX", help="A saved index.")],
    *,
    threshold: Annotated[
        float,
        Option(metavar="T", help="List pairs with a distance below T, or a similarity above."),
    ],
    output: ResultFile = None,
    jsonl: JsonLines = False,
) -> None:
    """List each pair of near copies in an index, once.

    \b
    Example:
      faisslsh duplicates vectors.lsh --threshold 0.95 -o pairs.csv
    """
    check_destination(output, jsonl, [saved])
    with progress_bar() as progress:
        progress("Loading", 0, None)
        index = open_index(saved, "`duplicates`")
        progress("Finding duplicates", 0, None)
        first, second, distances = index.duplicates(threshold)
    write_results(_Pairs(index, first, second, distances), output, jsonl)
    if output:
        say(f"Wrote {printable(output)}: {counted(len(first), 'pair')}")


class _Pairs:
    columns: tuple[str, ...] = ("first", "second", "distance")

    def __init__(self, index: Index, first: Array, second: Array, distances: Array) -> None:
        self._name = index.labels if Internals(index).id_kind == "text" else np.asarray
        self._first, self._second, self._distances = first, second, distances

    def rows(self) -> Iterator[tuple[Any, ...]]:
        for span in spans(len(self._first), _PAIRS_PER_STEP):
            first, second = (self._name(ids[span]).tolist() for ids in (self._first, self._second))
            yield from zip(first, second, shortest(self._distances[span]), strict=True)

    def records(self) -> Iterator[dict[str, Any]]:
        return (dict(zip(self.columns, row, strict=True)) for row in self.rows())

    def arrays(self) -> dict[str, Array]:
        first, second = self._name(self._first), self._name(self._second)
        return {"first": first, "second": second, "distances": self._distances}
