"""Which rows an upsert replaces, which it adds and which it removes."""

from typing import NamedTuple

import numpy as np

from ..._util.types import Array
from .columns import distinct_texts
from .given import GivenIds, refuse_repeats
from .map import IdMap, RowIds
from .texts import Texts

_NONE = np.empty(0, np.int64)


class Upsert(NamedTuple):
    """`sources` and `added` are places in the call's vectors; the others are rows of the index."""

    sources: Array
    replaced: Array
    added: Array
    added_ids: RowIds
    removed: Array


def plan_upsert(ids: IdMap, count: int, given: GivenIds, in_place: bool) -> Upsert:
    """Unless `in_place`, a row with an id of its own is removed and added again under that id."""
    if ids.kind == "position" and ids.rows and not isinstance(given, Texts):
        return _by_position(ids, count, given)
    if isinstance(given, Texts):
        ids.check_kind(count, given)
        rows, surplus = _paired_by_text(ids, given)
    else:
        rows, surplus = _paired_by_number(ids, count, given), _NONE
    sources, added = np.flatnonzero(rows >= 0), np.flatnonzero(rows < 0)
    added_ids = ids.new_ids(len(added), given[added])
    if in_place or not len(sources):
        return Upsert(sources, rows[sources], added, added_ids, surplus)
    ids.check_room(count)
    both = _joined(ids.of_rows(rows[sources]), added_ids)
    in_given_order = both.take(np.argsort(np.concatenate([sources, added])))
    removed = np.concatenate([rows[sources], surplus])
    return Upsert(_NONE, _NONE, np.arange(count), in_given_order, removed)


def _joined(first: RowIds, second: RowIds) -> RowIds:
    numbers = np.concatenate([ids.numbers for ids in (first, second) if ids.numbers is not None])
    texts = [ids.texts for ids in (first, second) if ids.texts is not None]
    return RowIds(len(numbers), numbers, Texts.joined(texts) if texts else None)


def _paired_by_number(ids: IdMap, count: int, numbers: Array) -> Array:
    if len(numbers) != count:
        raise ValueError(f"got {len(numbers):,} ids for {count:,} vectors")
    refuse_repeats(numbers)
    return ids.rows_of(numbers)


def _by_position(ids: IdMap, count: int, positions: Array) -> Upsert:
    rows = _paired_by_number(ids, count, positions)
    sources, added = np.flatnonzero(rows >= 0), np.flatnonzero(rows < 0)
    added = added[np.argsort(positions[added])]
    for at in np.flatnonzero(positions[added] != ids.ntotal + np.arange(len(added)))[:1]:
        raise ValueError(
            f"id {positions[added[at]]} (row {added[at]}) would leave a gap: this index's ids are "
            f"positions, and the next is {ids.ntotal + at}"
        )
    return Upsert(sources, rows[sources], added, ids.new_ids(len(added), None), _NONE)


def _paired_by_text(ids: IdMap, texts: Texts) -> tuple[Array, Array]:
    """A text's i-th new row takes over from its i-th old one. Also the old rows left over."""
    distinct, places = distinct_texts(texts)
    old_places, old_rows = ids.rows_of_texts(distinct, "ids")
    old_keys, new_keys = _ranked(old_places), _ranked(places)
    _, old, new = np.intersect1d(old_keys, new_keys, assume_unique=True, return_indices=True)
    rows = np.full(len(texts), -1)
    rows[new] = old_rows[old]
    return rows, np.delete(old_rows, old)


def _ranked(groups: Array) -> Array:
    """One key each: its group, and how many of that group came before it."""
    order = np.argsort(groups, kind="stable")
    keys, ordered = np.empty(len(groups), np.int64), groups[order]
    keys[order] = ordered << 31 | np.arange(len(groups)) - np.searchsorted(ordered, ordered)
    return keys
