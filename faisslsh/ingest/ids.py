"""The ids of a source's rows, in the kind that an index needs."""

from collections.abc import Callable

import numpy as np

from .._util import checks
from .._util.types import Array
from ..index.internal import Texts
from ..io.base import quoted
from ..io.ids import as_text, integer_if_plain
from ..io.options import NO_IDS
from ..io.source import Block, Source
from .places import place_of, row_error

__all__: list[str] = []

_WAYS_OUT = (
    f"; take other ids with --id-column or --ids, or number the rows with --id-column {NO_IDS}"
)


def as_kind(ids: Array, kind: str | None, error_at: Callable[[int, str], Exception]) -> Array:
    """Objects that are all str if `kind` is "text", unchanged if it is None, or else int64.

    Readers take only plainly written integers as such, so an id's text is never lost.
    """
    if kind is None or (kind == "text") == (ids.dtype == object):
        return ids
    if kind == "text":
        return as_text(ids.tolist())
    numbers = [integer_if_plain(text) for text in ids]
    for at, number in enumerate(numbers):
        if isinstance(number, str) or abs(number) >= 2**63:
            held = "integers" if kind == "integer" else "row numbers"
            raise error_at(at, f"the id {quoted(ids[at])} is text, but the index's ids are {held}")
    return np.array(numbers, np.int64)


class GatheredIds:
    """Takes a source's ids block by block. It names the file and row of one that is refused."""

    def __init__(self, source: Source, kind: str | None = None) -> None:
        self.source, self.kind, self.count = source, kind, 0
        self._keys: list[Array] = []
        self._texts: list[Texts] = []
        self._advice = _WAYS_OUT if kind is None else ""

    def take(self, block: Block) -> Array | Texts | None:
        """The ids to add the block's rows under."""
        self.count += len(block.vectors)
        if block.ids is None:
            return None
        ids = as_kind(block.ids, self.kind, block.error)
        if ids.dtype == object:
            self._texts.append(Texts.packed(ids.tolist()))
            self._keys.append(np.fromiter(map(hash, ids), np.int64))
            return self._texts[-1]
        if ids.min() < 0:
            at = int(np.argmax(ids < 0))
            raise block.error(at, f"the id {ids[at]} is negative{self._advice}")
        self._keys.append(ids.copy())  # a view could keep a whole block alive
        return ids

    def keys(self) -> Array:
        """The integer ids, or hashes of the text ones."""
        return np.concatenate(self._keys)

    def so_far(self) -> Array | Texts | None:
        """The ids of all rows so far. Integers must be distinct."""
        if self._texts:
            return Texts.joined(self._texts)
        if not self._keys:
            return None
        ids = self.keys()
        if rows := self._first_repeat():
            raise self._repeat_error(rows, int(ids[rows[0]]), self._advice)
        return ids

    def texts_repeat(self) -> bool:
        return bool(self._texts and self._first_repeat())

    def warn_of_repeated_text(self) -> None:
        """It may be a slip. But published word vectors repeat words, and documents have chunks."""
        if self._texts and (rows := self._first_repeat()):
            first, second = Texts.joined(self._texts)[np.array(rows)].tolist()
            if first == second:
                checks.warn(str(self._repeat_error(rows, first, "; all such rows are kept")))

    def _first_repeat(self) -> tuple[int, int] | None:
        keys = self.keys()
        order = np.argsort(keys, kind="stable")
        same = np.flatnonzero(keys[order[1:]] == keys[order[:-1]])
        if not len(same):
            return None
        at = same[order[same + 1].argmin()]
        return int(order[at]), int(order[at + 1])

    def _repeat_error(self, rows: tuple[int, int], id: object, advice: str) -> ValueError:
        path, row = place_of(self.source, rows[0])
        cause = f"the id {quoted(id)} is also that of {path}, row {row}{advice}"
        return row_error(self.source, rows[1], cause)
