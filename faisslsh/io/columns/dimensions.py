"""Whether a table's number columns are all dimensions, and whether they are all of them."""

import re
from collections import Counter
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from ..base import Array, fault, listed, quoted
from ..numerals import are_whole
from ..options import WITHOUT_IDS, option
from .column import SHORT, Column, id_rank, main_family, stem

_LABEL_NAME = re.compile(r"(?i)labels?|class|target|category|cluster")
_MADE_UP = re.compile(r"((V|X|_c|Var|[Cc]olumn_?)?[0-9]+)?")


def column_option(labels: Sequence[str], positions: Sequence[int]) -> str:
    """As it names exactly these ascending positions."""
    runs = np.split(positions, np.flatnonzero(np.diff(positions) > 1) + 1)
    ends = [dict.fromkeys((labels[run[0]], labels[run[-1]])) for run in runs]
    return option("column", ",".join(map(":".join, ends)))


def refuse_hidden_ids(
    path: Path, columns: list[Column], labels: list[str], beside_ids: bool
) -> None:
    """Among the vector's own columns."""
    if len(columns) < 2:
        return
    heads = np.array([column.head for column in columns], dtype=np.float64)
    heads = heads[:, np.isfinite(heads).all(axis=0)].clip(-1e300, 1e300)
    rows = heads.shape[1]
    whole = (heads == np.round(heads)).all(axis=1)
    unique = whole & (np.diff(np.sort(heads)) != 0).all(axis=1)
    rising = unique & (np.diff(heads) > 0).all(axis=1)
    counting = unique & (np.diff(heads) == 1).all(axis=1)
    stepping = rising & (np.diff(heads, 2) == 0).all(axis=1) & (rows >= 4)

    suspect = (rising & (rows >= 12)) | [column.zero_padded for column in columns]
    # A few rows say little, so weaker signs count only in the columns where ids usually are.
    for edge, least in ((0, 1), (-1, 4)):
        if rows >= least and not beside_ids:
            others = np.delete(heads, edge, axis=0)
            suspect[edge] |= counting[edge] and rows >= 2
            suspect[edge] |= unique[edge] and (whole if rows < 8 else unique).sum() == 1
            suspect[edge] |= unique[edge] and heads[edge].min() > 100 * abs(others).max() + 100
            suspect[edge] |= stepping[edge] and stepping.sum() == 1 < heads[edge, 0] - others.max()
    suspect[0] |= rows >= 3 and not (beside_ids or whole[0]) and _are_arxiv_ids(heads[0])
    is_large = rows > 0 and heads[0].min() > 100 * abs(heads[1:]).max()
    first_stands_out = not beside_ids and (
        (whole.sum() == 1 and (rows >= 8 or is_large))
        or (rows >= 3 and counting[0] and counting.sum() == 1)
    )
    stems = Counter(stem(column.name) for column in columns)
    for at in np.flatnonzero(suspect):
        letters = stem(columns[at].name)
        is_made_up = at == 0 and first_stands_out and _is_made_up(columns[0])
        if letters and stems[letters] > 1 and not is_made_up:
            continue  # "f0" beside "f1" is a dimension by its name
        values = ", ".join(f"{value:.{0 if whole[at] else 2}f}" for value in heads[at, :3])
        cause = f"column {quoted(labels[at])} ({values}, ...) looks like ids"
        advice = f"set {option('id_column', labels[at])}; if it is a dimension, set {WITHOUT_IDS}"
        raise fault(path, f"{cause}. If it is, {advice}")


def _are_arxiv_ids(values: Array) -> bool:
    """Such as 2103.10001, a year, a month and four or five more digits. 1005.3 is none."""
    years, months = np.divmod(values, 100)
    are_dated = (years >= 7) & (years < 50) & (months >= 1) & (months < 13)
    return bool(are_dated.all() and (abs(values - values.round(2)) > 5e-4).any())


def refuse_strangers(
    path: Path, columns: Sequence[Column], labels: list[str], vector: list[int]
) -> None:
    """Stops at a number column that seems to be about the row, such as a label or a year."""
    numbered = [at for at in vector if stem(columns[at].name) is not None]
    kept = numbered if len(numbered) >= max(2, len(vector) / 2) else vector
    kept = [at for at in kept if not _LABEL_NAME.fullmatch(labels[at])] or kept
    if strangers := set(vector) - set(kept):
        cause = f"column {quoted(labels[min(strangers)])} may not be a dimension"
        advice = f"name the vector's columns, as in {column_option(labels, kept)}"
        raise fault(path, f"{cause}; {advice}. If it is one, set {column_option(labels, vector)}")


def refuse_gaps(
    path: Path,
    columns: Sequence[Column],
    labels: list[str],
    vector: list[int],
    free: list[int],
    fields: set[int],
) -> None:
    """Stops at a column that belongs with the numbers, but whose cells are not numbers."""
    stems = {stem(columns[at].name) for at in vector} - {None}
    for at in sorted(set(free) - set(vector)):
        column, is_beside = columns[at], at in (vector[0] - 1, vector[-1] + 1)
        if stems:
            is_odd = column.disguised or (column.kind == "other" and at > vector[0])
            is_lost = is_odd and stem(column.name) in stems
        else:
            is_lost = column.disguised and not column.width and is_beside
        if is_lost and not column.nested:
            cause = f"column {quoted(labels[at])} seems to be a dimension"
            advice = f"mend them, or leave it out with {column_option(labels, vector)}"
            raise fault(path, f"{cause}, but not all its cells are numbers; {advice}")
    for at in range(vector[-1], vector[0], -1):
        if columns[at].kind != "number" and id_rank(columns[at].name) is None and at not in fields:
            rest = column_option(labels, [other for other in vector if other > at])
            cause = f"column {quoted(labels[at])} has no numbers but is among them"
            raise fault(path, f"{cause}; name the vector's columns, as in {rest}")


def _ends_in_labels(columns: list[Column]) -> bool:
    heads = [column.head for column in columns if column.head is not None]
    if len(heads) < 3 or len(heads[-1]) < 12 or not _is_made_up(columns[-1]):
        return False
    *others, last = heads
    return are_whole(last) and not any(map(are_whole, others)) and len(set(last)) > 1


def _is_made_up(column: Column) -> bool:
    """As pandas, R and Spark name the columns of a file that has no names."""
    return _MADE_UP.fullmatch(column.name) is not None


def doubt_about(columns: Sequence[Column], labels: list[str], vector: list[int]) -> str:
    """What the user should hear of number columns that are taken all the same."""
    names = [columns[at].name for at in vector]
    family = main_family(names)
    if _ends_in_labels([columns[at] for at in vector]):
        advice = column_option(labels, vector[:-1])
        cause = f"Only column {quoted(labels[vector[-1]])} has whole numbers, as labels do"
        return f"{cause}; to leave it out, set {advice}."
    if len(family) == len(names):
        if names == sorted(names) != sorted(names, key=lambda name: (len(name), name)):
            advice = f"for another, list them with {option('column')}"
            return f"The columns are sorted as text, 10 before 2, and keep that order; {advice}."
    elif len(names) - len(family) <= min(SHORT, len(family) - 2):
        few = listed([labels[at] for i, at in enumerate(vector) if i not in family])
        advice = column_option(labels, [vector[i] for i in family])
        return f"The vectors include {few}, though named unlike the rest; without, set {advice}."
    return ""
