"""Text ids, kept inside an index's file. docs/command-line.md specifies the two arrays."""

import codecs
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from .. import storage
from .._util.parallel import spans
from .._util.types import Array
from ..index import Index

__all__: list[str] = []

_TEXT, _OFFSETS = "labels.text", "labels.offsets"
_CHECK_BYTES = 2**22


class Labels(NamedTuple):
    """The label of id i is the UTF-8 text in `text[offsets[i] : offsets[i + 1]]`."""

    text: Array
    offsets: Array

    @classmethod
    def packed(cls, labels: Iterable[str]) -> "Labels":
        encoded = [label.encode() for label in labels]
        offsets = np.cumsum([0, *map(len, encoded)], dtype=np.int64)
        return cls(np.frombuffer(b"".join(encoded), np.uint8), offsets)

    @classmethod
    def joined(cls, runs: list["Labels"]) -> "Labels":
        lengths = np.concatenate([[0], *(np.diff(run.offsets) for run in runs)])
        return cls(np.concatenate([run.text for run in runs]), lengths.cumsum(dtype=np.int64))

    @classmethod
    def of(cls, index: Index, name: object) -> "Labels | None":
        """The index's labels, checked; None if it has none. Errors call the index `name`."""
        arrays = index._attachments
        if _TEXT not in arrays and _OFFSETS not in arrays:
            return None
        with storage.interpreting(name):
            labels = cls(
                storage.expect(arrays, _TEXT, np.uint8, (None,)),
                storage.expect(arrays, _OFFSETS, np.int64, (None,)),
            )
            labels._check()
        ids = index._contents.ids.live_ids()
        if index.ntotal and (ids is None or ids.max() >= len(labels.offsets) - 1):
            raise ValueError(
                f"{name} has text ids, but also rows that were added without one; build it again"
            )
        return labels

    def _check(self) -> None:
        text, offsets = self
        ends_fit = len(offsets) and offsets[0] == 0 and offsets[-1] == len(text)
        if not ends_fit or (offsets[1:] < offsets[:-1]).any():
            raise ValueError("the offsets of its text ids do not ascend from 0 to the text's end")
        if (text[offsets[offsets < len(text)]] & 0xC0 == 0x80).any():
            raise ValueError("one of its text ids starts inside a character")
        decoder = codecs.getincrementaldecoder("utf-8")()
        for span in spans(len(text), _CHECK_BYTES):
            decoder.decode(text[span].tobytes(), final=span.stop == len(text))

    def attach_to(self, index: Index) -> None:
        index._attachments |= {_TEXT: self.text, _OFFSETS: self.offsets}

    def lookup(self, ids: Array) -> Array:
        """An object array of str in the shape of `ids`, with "" for -1."""
        text, flat = self.text.data, ids.ravel()
        starts = self.offsets[flat]
        stops = np.where(flat < 0, starts, self.offsets[flat + 1])
        edges = zip(starts.tolist(), stops.tolist(), strict=True)
        found = [str(text[start:stop], "utf-8") for start, stop in edges]
        return np.array(found, dtype=object).reshape(ids.shape)
