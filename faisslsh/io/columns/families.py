"""Number columns whose names differ only in their numbers, such as emb_0 to emb_383."""

import re
from collections.abc import Sequence

from ..numerals import is_number
from .column import stem

_FEW_AXES = 4
_MANY_FAMILIES = 8


def main_family(names: Sequence[str]) -> list[int]:
    """The positions of the largest family, or all positions if they are plainly one vector."""
    families: dict[str, list[int]] = {}
    for at, name in enumerate(names):
        if stem(name) is not None:
            form = "0" if is_number(name) else re.sub("[0-9]+", "0", name.casefold())
            families.setdefault(form, []).append(at)
    everything = list(range(len(names)))
    if len(families) < 2 or 2 * sum(map(len, families.values())) < len(names):
        return everything
    largest, smallest = max(families.values(), key=len), min(families.values(), key=len)
    are_measures = len(largest) <= 2 or (  # pm10, no2, o3, or the names of genes
        len(families) > _MANY_FAMILIES and 2 * len(largest) < len(names)
    )
    take_turns = largest[-1] - largest[0] >= len(largest)  # x1, y1, x2, y2
    are_points = len(largest) == len(smallest) and (take_turns or len(largest) <= _FEW_AXES)
    are_blocks = len(smallest) > _FEW_AXES  # mfcc_0 to mfcc_12, then chroma_0 to chroma_11
    return everything if are_measures or are_points or are_blocks else largest


def is_sorted_as_text(names: Sequence[str]) -> bool:
    """As e0, e1, e10, e2 are."""
    if len({stem(name) for name in names}) != 1 or stem(names[0]) is None:
        return False
    return list(names) == sorted(names) != sorted(names, key=lambda name: (len(name), name))
