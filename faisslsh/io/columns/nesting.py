"""Values under nested keys, such as `response.body.data[0].embedding`, as columns."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any, TypeAlias

import numpy as np

from .column import Column
from .sighting import holds_dressed_numbers, is_buffer, is_sparse, sighted

Steps: TypeAlias = tuple[str | int, ...]  # keys, and positions in lists

_MAX_DEPTH = 10
_MAX_POSITIONS = 4  # of a list of records
_MAX_NESTED_COLUMNS = 2000


def label(steps: Steps) -> str:
    return "".join(
        f"[{s}]" if isinstance(s, int) else "." * (at > 0) + s for at, s in enumerate(steps)
    )


def _parts(value: Any, steps: Steps) -> Iterator[tuple[Steps, Any]]:
    inner: Sequence[tuple[str | int, Any]] = ()
    if isinstance(value, dict) and not is_sparse(value) and not is_buffer(value):
        inner = list(value.items())
    elif isinstance(value, list) and value and isinstance(value[0], dict):
        inner = list(enumerate(value[:_MAX_POSITIONS]))
    for step, item in inner if len(steps) < _MAX_DEPTH else ():
        yield (*steps, step), item
        yield from _parts(item, (*steps, step))


def nested_columns(heads: Mapping[str, Sequence[Any]]) -> dict[Steps, Column]:
    """Every part of these columns' first values, in order of appearance."""
    found: dict[Steps, list[Any]] = {}
    for name, values in heads.items():
        for value in values:
            for steps, item in _parts(value, (name,)):
                is_long = isinstance(item, list | str)
                if steps in found or is_long or len(found) < _MAX_NESTED_COLUMNS:
                    found.setdefault(steps, []).append(item)
    return {steps: described(label(steps), values, True) for steps, values in found.items()}


def described(name: str, values: Sequence[Any], nested: bool = False) -> Column:
    """A column of Python values. Numbers inside another column are never dimensions."""
    filled = [value for value in values if value is not None]
    if filled and not nested and all(type(value) in (int, float) for value in filled):
        head = np.array([value if abs(value) < 1e300 else np.nan for value in filled], np.float64)
        return Column(name, "number", head)
    scalars = [value for value in filled if not isinstance(value, list | dict)]
    if column := sighted(name, filled, nested):
        # Where a format has lists of its own, one that is written as text is in disguise.
        has_lists = any(isinstance(value, list) for value in filled)
        return column if has_lists else replace(column, disguised=True)
    return Column(
        name, "other", disguised=not nested and holds_dressed_numbers(scalars), nested=nested
    )


def several_records(count: int, steps: Steps, advice: str) -> str:
    cause = f"{label(steps)!r} holds {count:,} records, and one vector a row is needed"
    return f"{cause}; save a row for each, or take only the first with {advice}"
