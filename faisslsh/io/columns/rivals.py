"""The choice among the columns that hold, or seem to hold, a whole vector in each cell.

The usual vectors are a table's plain list, or failing one its number columns. They stand unless
another column is as likely by its name, its width and its kind of numbers.
"""

import re
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from ..base import fault, listed, quoted
from ..options import option
from .column import Column, Naming, Spelling, main_family, naming
from .dimensions import column_option
from .weighing import as_one, gives_way, is_outweighed, is_solid, replaces

_CONTENDERS = 16  # keeps the time linear in the number of columns
_NUMBERS = -1  # stands for the number columns among the positions of columns
_PROMISE = re.compile(r"(?i)emb|vec|vectors?|(?!has|is|with|need|use)(.*[ _])?embeddings?")
_ADVICE: dict[Spelling, str] = {
    "bytes": "Turn the bytes into such lists, as with np.frombuffer",
    "digest": "Turn the bytes into such lists, as with np.frombuffer",
    "several": "Save a row for each vector",
    "sparse": "Save dense lists, or Spark ML vectors in Parquet",
}
_SCALE = re.compile(r"(?i)scale|step|zero|^(min|max|offset)")


def cell_column(
    path: Path, columns: Sequence[Column], labels: Sequence[str], free: list[int], spread: list[int]
) -> int | None:
    """The one column of vectors among the `free`. None leaves them to the number columns."""
    found = {at: rival for at in free if (rival := _as_rival(columns[at], columns))}
    if not found:
        return None
    plain = [at for at in found if not found[at].disguised]
    named = [at for at in plain if naming(found[at].name) >= Naming.VECTOR]
    usual = named or plain  # any other plain list is out
    numbers, spread = as_one([columns[at] for at in spread], spread)
    if numbers and all(is_outweighed(found[at], numbers) for at in usual):
        found[_NUMBERS] = numbers
        usual = [*usual, _NUMBERS]

    def beats(one: int, other: int) -> bool:
        if other in usual:
            return one not in usual and replaces(found[one], found[other])
        is_mutual = one not in usual and gives_way(found[one], found[other])
        is_read = found[one].kind != "unreadable"
        return is_read and gives_way(found[other], found[one]) and not is_mutual

    left = [at for at in found if at in usual or at not in {*plain, _NUMBERS}]
    best = sorted(left, key=lambda at: (at not in usual, -naming(found[at].name)))[:_CONTENDERS]
    left = [at for at in left if not any(beats(other, at) for other in best)] or left
    rivals = sorted(set(left) - {_NUMBERS}, key=lambda at: (found[at].kind != "list", at))
    if not rivals:
        return None
    names = [labels[at] for at in rivals]
    if len({re.sub(r"\[[0-9]+\]", "[]", name) for name in names}) < len(names):
        cause = f"a row holds a list of records, each with a vector ({listed(names)})"
        advice = f"save a row for each, since {option('column')} would take only one of them"
        raise fault(path, f"{cause}; {advice}")
    likeliest = max(rivals, key=lambda at: (naming(found[at].name), found[at].width))
    choice, spread = option("column", labels[likeliest]), [at for at in spread if at not in rivals]
    others = column_option(labels, spread) if spread[1:] else option("column")
    if found[likeliest].kind == "unreadable":
        if found[rivals[0]].kind == "list":
            others = option("column", names[0])
        cause = unreadable(found[likeliest], labels[likeliest], columns)
        raise fault(path, f"{cause}; if they are elsewhere, set {others}")
    if len(rivals) > 1:
        cause = f"any of {listed(names)} could be the vectors"
        if numbers and is_solid(numbers):
            choice += f", or take the number columns with {others}"
        raise fault(path, f"{cause}; choose one, as in {choice}")
    if _NUMBERS in left:
        cause = f"either {quoted(names[0])} or the number columns could be the vectors"
        raise fault(path, f"{cause}; set {choice} or {others}")
    if scale := _scale_beside(found[rivals[0]], labels):
        cause = f"the whole numbers in {quoted(names[0])} seem to need {quoted(scale)} applied"
        raise fault(path, f"{cause}; to take them as they are, set {choice}")
    return rivals[0]


def unreadable(column: Column, label: str, columns: Sequence[Column] = ()) -> str:
    advice = _ADVICE.get(column.spelling, "Save them as such lists")
    fields = [other.name for other in columns if other.name.startswith(f"{label}.")]
    if fields and len(main_family(fields)) == len(fields) == column.width:
        advice = f"To take its fields in order, set {option('column', f'{fields[0]}:{fields[-1]}')}"
    cause = f"column {quoted(label)} seems to hold the vectors"
    return f"{cause}, but not as one list of numbers a row. {advice}"


def _as_rival(column: Column, columns: Sequence[Column]) -> Column | None:
    if column.kind in ("list", "unreadable"):
        return column
    # A column named "embedding" counts even while its first cells say "pending" or nothing.
    is_filled = column.head is None or np.isfinite(column.head).any()
    if (column.kind == "number" and is_filled) or not _PROMISE.fullmatch(column.name):
        return None
    holders = (f"{column.name}.", f"{column.name}[")
    if any(other.width and other.name.startswith(holders) for other in columns):
        return None
    return replace(column, kind="unreadable", width=0, disguised=True)


def _scale_beside(column: Column, labels: Sequence[str]) -> str | None:
    """Quantized vectors are often kept as a record of whole numbers and their scale."""
    record = column.name.rpartition(".")[0] + "."
    siblings = (name for name in labels if name.startswith(record))
    scales = (name for name in siblings if _SCALE.search(name.removeprefix(record)))
    return next(scales, None) if column.vague and column.nested else None
