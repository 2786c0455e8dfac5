"""The choice among the columns that hold, or seem to hold, a whole vector in each cell."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from ..base import fault, listed, quoted
from ..options import option
from .column import Column, hints_at_vectors, is_bare_vector_name, is_vector_name, stem

_DETAIL_WIDTH = 4  # up to here, a list may be a detail such as a place, a colour or a box
_DETAIL_NAME = re.compile(
    r"(?i)place|location|geo|coord|lat_?l|box|offset|span|colou?r|rgb|shape|meta"
    r"|sha\d*$|md5|digest|checksum"
)
_SCALE_NAME = re.compile(r"(?i)scale|step|zero|^(min|max|offset)")
_CLEARLY_WIDE = 8
_MANY_COLUMNS = 16  # this many number columns are a vector under any names
_EMBEDDING_NAME = re.compile(r"(?i)(?!has|is|with|needs?|use).*[ _]embeddings?")


def cell_column(
    path: Path, columns: Sequence[Column], labels: Sequence[str], free: list[int]
) -> int | None:
    """The one column of vectors. None leaves the number columns, as nothing speaks against them."""
    numbers = [at for at in free if columns[at].kind == "number"]
    family = _family(columns, numbers)
    rivals = _contenders(_candidates(columns, free), len(family), len(numbers))
    if not rivals:
        return None
    if len(rivals) > 1:
        names = [labels[at] for at in sorted(rivals, key=lambda at: rivals[at].kind != "list")]
        lists = {re.sub(r"\[[0-9]+\]", "[]", name) for name in names}
        if len(lists) < len(names):
            cause = "a row holds a list of records, each with a vector"
            advice = f"save a row for each, since {option('column')} would take only one of them"
            raise fault(path, f"{cause} ({listed(names)}); {advice}")
        cause = f"any of {listed(names)} could be the vectors; choose one, as in "
        raise fault(path, cause + option("column", names[0]))

    [(at, column)] = rivals.items()
    spread = family or numbers
    span = f"{labels[spread[0]]}:{labels[spread[-1]]}" if len(spread) > 1 else ...
    if column.kind == "unreadable":
        advice = f"if they are elsewhere, set {option('column', span)}"
        raise fault(path, f"{unreadable(labels[at])}; {advice}")
    if scale := _scale_beside(column, labels):
        cause = f"the whole numbers in {quoted(labels[at])} seem to need {quoted(scale)} applied"
        raise fault(path, f"{cause}; to take them as they are, set {option('column', labels[at])}")
    if _is_outweighed(column, [columns[at] for at in numbers], len(family)):
        raise fault(
            path,
            f"either {quoted(labels[at])} or the number columns could be the vectors; "
            f"set {option('column', labels[at])} or {option('column', span)}",
        )
    return at


def unreadable(label: str) -> str:
    return (
        f"column {quoted(label)} seems to hold the vectors, but not as one list of numbers a row. "
        "Save them as such lists; np.frombuffer turns raw bytes into numbers, and Spark's sparse "
        "vectors are read from Parquet"
    )


def _family(columns: Sequence[Column], numbers: list[int]) -> list[int]:
    """The number columns that plainly form a vector, such as f0 to f127."""
    stems = Counter(stem(columns[at].name) for at in numbers)
    stems.pop(None, None)
    for letters, count in stems.most_common(1):
        if count > 2:
            return [at for at in numbers if stem(columns[at].name) == letters]
    return numbers if len(numbers) >= _MANY_COLUMNS else []


def _candidates(columns: Sequence[Column], free: list[int]) -> dict[int, Column]:
    found = {at: columns[at] for at in free if columns[at].kind in ("list", "unreadable")}
    inner_names = [column.name for column in found.values() if column.nested]
    for at in free:
        # A column named "embedding" counts even while its first cells say "pending" or nothing.
        column = columns[at]
        if at in found or not (
            is_bare_vector_name(column.name) or _EMBEDDING_NAME.fullmatch(column.name)
        ):
            continue
        has_numbers = column.kind == "number" and (
            column.head is None or not np.isnan(column.head).all()
        )
        holders = (f"{column.name}.", f"{column.name}[")
        if not has_numbers and not any(name.startswith(holders) for name in inner_names):
            found[at] = replace(column, kind="unreadable", width=0, disguised=True)
    return found


def _contenders(found: dict[int, Column], family: int, numbers: int) -> dict[int, Column]:
    plain = {at: column for at, column in found.items() if not column.disguised}
    lists = [column for column in found.values() if column.kind == "list"]
    widths = [column.width for column in lists if not column.whole or column.width >= _CLEARLY_WIDE]
    widest = max([family, numbers * (numbers >= _CLEARLY_WIDE), *widths])
    has_others = numbers > 1 or len(found) > 1

    def is_detail(column: Column) -> bool:
        if plain and "sparse" in column.name.lower():
            return True  # hybrid search keeps such a vector beside the dense one
        if not column.width:
            return bool(family)
        if (
            column.width > _DETAIL_WIDTH
            or is_vector_name(column.name)
            or hints_at_vectors(column.name)
        ):
            return False
        return column.width < widest or (has_others and bool(_DETAIL_NAME.search(column.name)))

    found = {at: column for at, column in found.items() if at in plain or not is_detail(column)}
    named = {at: column for at, column in found.items() if is_vector_name(column.name)}
    if not named and not plain:
        named = {at: column for at, column in found.items() if hints_at_vectors(column.name)}
    if not named:
        return found
    if not named.keys() & plain.keys():
        # A name alone does not outweigh a plain list of fractions.
        return named | {at: column for at, column in plain.items() if not column.whole}
    bare = [at for at, column in named.items() if is_bare_vector_name(column.name) and column.width]
    return (
        {bare[0]: named[bare[0]]}
        if bare == [at for at in named if at in plain] and len(bare) == 1
        else named
    )


def _scale_beside(column: Column, labels: Sequence[str]) -> str | None:
    """Quantized vectors are often kept as a record of whole numbers and their scale."""
    record = column.name.rpartition(".")[0] + "."
    siblings = (name for name in labels if name.startswith(record))
    scales = (name for name in siblings if _SCALE_NAME.search(name.removeprefix(record)))
    return next(scales, None) if column.whole and column.nested else None


def _is_outweighed(column: Column, numbers: list[Column], family: int) -> bool:
    """Whether the number columns are as likely to be the vector."""
    if not column.disguised:
        return family > column.width and not is_vector_name(column.name)
    if family > column.width or family >= _CLEARLY_WIDE:
        return True
    if is_vector_name(column.name) or hints_at_vectors(column.name):
        return False
    heads = [column.head for column in numbers if column.head is not None]
    if len(numbers) < 2 and all((head == np.round(head)).all() for head in heads):
        return False  # only ids or labels
    return column.whole or column.width <= max(_DETAIL_WIDTH, len(numbers))
