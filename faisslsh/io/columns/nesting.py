"""Values under nested keys, such as `response.body.data[0].embedding`, as columns."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any, TypeAlias

from ..base import quoted
from ..options import option
from .column import Column
from .sighting import described, is_one_value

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
    if isinstance(value, dict) and not is_one_value(value):
        inner = list(value.items())
    elif isinstance(value, list) and value and isinstance(value[0], dict):
        inner = list(enumerate(value[:_MAX_POSITIONS]))
    for step, item in inner if len(steps) < _MAX_DEPTH else ():
        yield (*steps, step), item
        yield from _parts(item, (*steps, step))


def columns_of(heads: Mapping[str, Sequence[Any]]) -> dict[Steps, Column]:
    """The columns with these first values, and then every part of them in order of appearance."""
    found: dict[Steps, list[Any]] = {(name,): list(values) for name, values in heads.items()}
    for name, values in heads.items():
        for steps, item in (part for value in values for part in _parts(value, (name,))):
            is_long = isinstance(item, list | str)
            if steps in found or is_long or len(found) < len(heads) + _MAX_NESTED_COLUMNS:
                found.setdefault(steps, []).append(item)
    columns = {}
    for steps, values in found.items():
        column = described(label(steps), values, nested=len(steps) > 1)
        # Where a format has lists of its own, one that is written as text is in disguise.
        is_text = column.kind == "list" and list not in map(type, values)
        columns[steps] = replace(column, disguised=True) if is_text else column
    return columns


def several_records(count: int, steps: Steps, depth: int) -> str:
    cause = f"{quoted(label(steps[:depth]))} holds {count:,} records"
    advice = f"save a row for each, or take only the first with {option('column', label(steps))}"
    return f"{cause}, and one vector a row is needed; {advice}"
