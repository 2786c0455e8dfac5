"""Search results as the input files name them."""

import numpy as np

from .._util.types import Array
from ..index import Index
from ..index.internal import Internals

__all__: list[str] = []


def has_labels(index: Index, name: object) -> bool:
    """Refuses an index in which only some rows have a text. Errors call the index `name`."""
    if Internals(index).rows_without_text():
        raise ValueError(
            f"{name} has text ids, but also rows that were added without one; build it again"
        )
    return Internals(index).id_kind == "text"


def labels_or_blanks(index: Index, ids: Array) -> Array:
    """An object array of str, with "" for -1."""
    return np.where(ids < 0, "", index.labels(ids))
