"""True neighbours from the index that is being tuned, which finds them much sooner than BLAS."""

import numpy as np

from .._util.rows import Rows
from .._util.types import Results
from ..index import Index
from ..index.internal import Internals, Settings, Tuned

_CHECKED_QUERIES = 80
_WALKING, _SCANNING = 0.9975, 0.9997  # targets; the second is just past what walks are used for


def nearest_rows(index: Index, allowed_misses: float, queries: Rows, count: int) -> Results:
    """By careful scans. If careful walks find the same for the first queries, the rest walk."""
    inner = Internals(index)

    def search(asked: slice, target: float) -> Results:
        settings = Settings(tuned=Tuned(count, None, rows=index.ntotal), target_recall=target)
        return inner.search(queries[asked], count, settings)

    first, rest = slice(_CHECKED_QUERIES), slice(_CHECKED_QUERIES, None)
    scanned = search(first, _SCANNING)
    if queries.n <= _CHECKED_QUERIES:
        return scanned
    half = -(-count // 2)  # the farther half is only a reserve, and a yardstick for families
    walked, last = search(first, _WALKING)[0][:, :half], scanned[0][:, half - 1 : half]
    misses = (walked < last if inner.descending else walked > last).mean()
    others = search(rest, _WALKING if misses < allowed_misses else _SCANNING)
    return np.vstack([scanned[0], others[0]]), np.vstack([scanned[1], others[1]])
