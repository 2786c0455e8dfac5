"""Ids in a file. docs/file-format.md specifies the arrays."""

from dataclasses import replace
from typing import Any

import numpy as np

from ... import storage
from ..._util import checks
from ..._util.types import Arrays
from .map import IdMap, RowIds
from .texts import Texts

TEXT, OFFSETS = "attachment.labels.text", "attachment.labels.offsets"


def saved_ids(ids: IdMap) -> tuple[dict[str, Any], Arrays]:
    """For a compacted map."""
    arrays = {} if ids.numbers is None else {"ids": ids.numbers.values}
    if ids.texts is not None:
        arrays |= {TEXT: ids.texts.values.data, OFFSETS: ids.texts.values.offsets}
    return {"next": ids.next_number, "optional": ids.texts_optional}, arrays


def restored_ids(n: int, header: dict[str, Any] | None, arrays: Arrays) -> IdMap:
    """Version 1 has no header, and lists the texts by id instead of by row."""
    numbers = storage.expect(arrays, "ids", np.int64, (n,)) if "ids" in arrays else None
    new, texts = IdMap().new_ids(n, numbers), None
    if TEXT in arrays or OFFSETS in arrays:
        data = storage.expect(arrays, TEXT, np.uint8, (None,))
        texts = Texts(data, storage.expect(arrays, OFFSETS, np.int64, (None,))).check()
    if header is None:
        return IdMap().appended(new) if texts is None else _from_version_1(new, texts)
    if texts is not None and (numbers is None or len(texts) != n):
        raise ValueError("its text ids do not match its rows one to one")
    empty = IdMap(
        next_number=checks.integer("the next id", header["next"], 0, 2**63),
        texts_optional=checks.flag("optional", header["optional"]),
    )
    return empty.appended(new._replace(texts=texts))


def _from_version_1(new: RowIds, by_id: Texts) -> IdMap:
    if new.numbers is None:  # emptied and filled with `add`, so the texts name nothing
        return IdMap().appended(new)
    texts = Texts.joined([by_id, Texts.missing(1)])[np.minimum(new.numbers, len(by_id))]
    ids = IdMap(next_number=len(by_id)).appended(new._replace(texts=texts))
    return replace(ids, texts_optional=True)
