"""Which columns of a table hold the vector, and which the ids."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ..base import Taken, fault, listed, quoted
from ..options import NO_IDS, ReadOptions, option
from .column import ID_NAMES, ROW_NUMBER_RANK, Column, id_rank, stem
from .families import main_family
from .rivals import cell_column, unreadable

_LABEL_NAME = re.compile(r"(?i)labels?|class|target|category|cluster")


@dataclass(frozen=True)
class Choice:
    vector: tuple[int, ...]  # one list column, or number columns
    id_columns: tuple[int, ...]  # several when they are equally likely
    labels: tuple[str, ...]  # how an option names each column
    mentioned: tuple[int, ...]  # those that the user should hear of if they are left out

    def only(self, path: Path) -> int:
        """The vector's column, in a format that cannot spread it over several."""
        if len(self.vector) > 1:
            raise fault(path, f"{option('column')} must name one of {listed(self.labels)}")
        return self.vector[0]

    def taken(self, path: Path, with_ids: bool, noun: str = "column") -> Taken:
        ids = self.id_position(path) if with_ids else None
        names = [quoted(self.labels[at]) for at in self.vector]
        if len(names) > 2 and self.vector == tuple(range(self.vector[0], self.vector[-1] + 1)):
            vectors = f"{names[0]} to {names[-1]}"
        else:
            vectors = ", ".join(names if len(names) < 6 else [*names[:3], "...", names[-1]])
        used = {*self.vector, ids}
        return Taken(
            f"{noun}{'s' * (len(names) > 1)} {vectors}",
            None if ids is None else f"{noun} {quoted(self.labels[ids])}",
            tuple(quoted(self.labels[at]) for at in self.mentioned if at not in used),
        )

    def id_position(self, path: Path) -> int | None:
        """Asked only when ids are wanted: doubt about them does not affect the vectors."""
        if len(self.id_columns) > 1:
            names = [self.labels[at] for at in self.id_columns]
            cause = f"any of {listed(names)} could be the ids; choose one, as in "
            raise fault(path, cause + option("id_column", names[0]))
        return self.id_columns[0] if self.id_columns else None


def choose_columns(
    path: Path, columns: Sequence[Column], options: ReadOptions, *, lists_only: bool = False
) -> Choice:
    table = _Table(path, columns)
    ranks = table.id_ranks()
    if options.id_column is None:
        ids = None
    elif options.id_column == NO_IDS and NO_IDS not in table.labels:
        ids = []
    else:
        ids = [table.find(options.id_column, "id_column")]

    if options.column is not None:
        vector = table.select(options.column)
        if ids and ids[0] in vector:
            cause = f"{quoted(table.labels[ids[0]])} cannot be both the ids and in the vector; "
            raise fault(path, cause + f"change {option('column')} or {option('id_column')}")
        if len(vector) == 1 and columns[vector[0]].kind == "unreadable":
            raise fault(path, unreadable(table.labels[vector[0]]))
    else:
        free = [at for at in range(len(columns)) if at not in ranks and at not in (ids or ())]
        cells = cell_column(path, columns, table.labels, free)
        numbers = [at for at in free if columns[at].kind == "number" and not lists_only]
        vector = numbers if cells is None else [cells]
        if not vector:
            cause = f"none of {listed(table.labels)} holds vectors of numbers"
            raise fault(path, f"{cause}; see {option('column')} and {option('format')}")
        if columns[vector[0]].kind == "number":
            if ids is None:
                table.refuse_hidden_ids(vector, beside_ids=any(columns[at].stored for at in ranks))
            table.refuse_strangers(vector)
            table.refuse_lost_dimensions(vector, free)

    if ids is None and columns[vector[0]].nested:
        ids = table.nested_ids(columns[vector[0]]) or None
    if ids is None:
        ranks = {at: rank for at, rank in ranks.items() if at not in vector}
        best = min(ranks.values(), default=None)
        ids = [at for at, rank in ranks.items() if rank == best]
    return Choice(tuple(vector), tuple(ids), tuple(table.labels), table.mentioned(vector[0]))


def id_column_among(path: Path, names: Sequence[str], wanted: str | int | None) -> int:
    """In a table of ids and other details, without vectors."""
    table = _Table(path, [Column(name, "other") for name in names])
    if wanted is not None:
        return table.find(wanted, "id_column")
    ranks = {at: rank for at, rank in table.id_ranks().items() if rank < ROW_NUMBER_RANK}
    best = [at for at, rank in ranks.items() if rank == min(ranks.values())]
    if len(best) != 1:
        cause = f"it has {len(names):,} columns ({listed(names)}); name that of the ids with "
        raise fault(path, cause + "--id-column, or save a table of one column")
    return best[0]


class _Table:
    def __init__(self, path: Path, columns: Sequence[Column]) -> None:
        self.path = path
        self.columns = columns
        self.labels = [column.name or str(at) for at, column in enumerate(columns)]

    def id_ranks(self) -> dict[int, int]:
        ranks = {}
        for at, column in enumerate(self.columns):
            rank = id_rank(column.name)
            if rank is None and column.is_index:
                rank = len(ID_NAMES)
            is_vector = column.kind == "list" and not column.disguised
            if rank is not None and not is_vector and not column.nested:
                ranks[at] = rank
        return ranks

    def nested_ids(self, vector: Column) -> list[int]:
        """The ids that go with a nested vector: those a batch job was given, or its record's."""
        record = vector.name.rpartition(".")[0]
        names = ["custom_id"] if "custom_id" in self.labels else []
        if not names and not self.id_ranks():
            names = [f"{record}.id", f"{record}._id"]
        return [at for at, label in enumerate(self.labels) if label in names]

    def lookup(self, wanted: str | int) -> int | None:
        """By name; failing that by name in any case; failing that by position."""
        if isinstance(wanted, str):
            for fold in (str, str.casefold):
                found = [at for at, c in enumerate(self.columns) if fold(c.name) == fold(wanted)]
                if len(found) > 1:
                    cause = f"{len(found)} columns are named {quoted(wanted)}; give a position"
                    raise fault(self.path, cause)
                if found:
                    return found[0]
            if not re.fullmatch("[0-9]{1,9}", wanted):
                return None
        return int(wanted) if 0 <= int(wanted) < len(self.columns) else None

    def find(self, wanted: str | int, keyword: str) -> int:
        at = self.lookup(wanted.strip() if isinstance(wanted, str) else wanted)
        if at is None:
            cause = f"{option(keyword, wanted)} matches nothing; the file has {listed(self.labels)}"
            raise fault(self.path, cause)
        return at

    def select(self, wanted: str | int) -> list[int]:
        """One column, or a list such as "x,y" whose items may be ranges such as "f0:f127"."""
        at = self.lookup(wanted)
        if at is not None or isinstance(wanted, int):
            return [self.find(wanted, "column") if at is None else at]
        chosen: list[int] = []
        end = sum(column.stored and not column.nested for column in self.columns) - 1
        for item in wanted.split(","):
            first, colon, last = item.partition(":")
            start = self.find(first, "column") if first or not colon else 0
            stop = self.find(last, "column") if last else end if colon else start
            if stop < start:
                raise fault(self.path, f"the range in {option('column', item)} runs backwards")
            chosen += range(start, stop + 1)
        if len(chosen) > 1 and any(self.columns[at].kind == "list" for at in chosen):
            cause = f"{option('column', wanted)} must be one list column, or number columns"
            raise fault(self.path, cause)
        return chosen

    def mentioned(self, vector: int) -> tuple[int, ...]:
        def is_mentioned(column: Column) -> bool:
            is_blank = column.kind == "other" and not column.name
            holds_vector = self.labels[vector].startswith((f"{column.name}.", f"{column.name}["))
            is_seen = column.stored and (not column.nested or column.kind in ("list", "unreadable"))
            return is_seen and not is_blank and not holds_vector

        return tuple(at for at, column in enumerate(self.columns) if is_mentioned(column))

    def refuse_lost_dimensions(self, vector: list[int], free: list[int]) -> None:
        """Stops at a column that belongs with the numbers, but whose cells are not numbers."""
        stems = {stem(self.columns[at].name) for at in vector} - {None}
        for at in set(free) - set(vector):
            column = self.columns[at]
            is_next = column.kind in ("text", "other") and not stems
            is_next &= at in (vector[0] - 1, vector[-1] + 1)
            is_lost = column.disguised or (column.kind == "other" and at > vector[0] and stems)
            if is_lost and not column.nested and (is_next or stem(column.name) in stems):
                span = f"{self.labels[vector[0]]}:{self.labels[vector[-1]]}"
                raise fault(
                    self.path,
                    f"column {quoted(self.labels[at])} seems to be a dimension, but not all its "
                    f"cells are numbers; mend them, or leave it out with {option('column', span)}",
                )

    def refuse_hidden_ids(self, vector: list[int], beside_ids: bool) -> None:
        if len(vector) < 2:
            return
        heads = np.array([self.columns[at].head for at in vector], dtype=np.float64)
        heads = heads[:, np.isfinite(heads).all(axis=0)].clip(-1e300, 1e300)
        rows = heads.shape[1]
        whole = (heads == np.round(heads)).all(axis=1)
        unique = whole & (np.diff(np.sort(heads)) != 0).all(axis=1)
        rising = unique & (np.diff(heads) > 0).all(axis=1)
        counting = unique & (np.diff(heads) == 1).all(axis=1)

        suspect = rising & (rows >= 12)
        suspect |= [self.columns[at].zero_padded for at in vector]
        # A few rows say little, so weaker signs count only in the columns where ids usually are.
        for edge, least in ((0, 1), (-1, 4)):
            if rows >= least and not beside_ids:
                others = np.delete(heads, edge, axis=0)
                suspect[edge] |= counting[edge] and rows >= 2
                suspect[edge] |= unique[edge] and (whole if rows < 8 else unique).sum() == 1
                suspect[edge] |= unique[edge] and heads[edge].min() > 100 * abs(others).max() + 100
        stems = Counter(stem(self.columns[at].name) for at in vector)
        for found in np.flatnonzero(suspect):
            at = vector[found]
            letters = stem(self.columns[at].name)
            if letters and stems[letters] > 1:
                continue  # "f0" beside "f1" is a dimension by its name
            values = ", ".join(f"{value:.0f}" for value in heads[found, :3])
            raise fault(
                self.path,
                f"column {quoted(self.labels[at])} ({values}, ...) looks like ids. If it is, set "
                f"{option('id_column', self.labels[at])}; if it is a dimension, set "
                f"{option('id_column', NO_IDS)}",
            )

    def refuse_strangers(self, vector: list[int]) -> None:
        """Stops at a number column that seems to be about the row, such as a label or a year."""
        stems = {at: stem(self.columns[at].name) for at in vector}
        numbered = [at for at in vector if stems[at] is not None]
        kept = numbered if len(numbered) >= max(2, len(vector) / 2) else vector
        kept = [at for at in kept if not _LABEL_NAME.fullmatch(self.labels[at])] or kept
        family = main_family([self.columns[at].name for at in kept])
        kept = [kept[at] for at in family]
        if len(kept) < len(vector):
            stranger = min(set(vector) - set(kept))
            cause = f"column {quoted(self.labels[stranger])} may not be a dimension"
            whole = f". If it is one, set {option('column', self.span(vector))}"
        else:
            between = set(range(vector[0], vector[-1])) - set(vector)
            gaps = [at for at in between if id_rank(self.columns[at].name) is None]
            gaps = [at for at in gaps if self.columns[at].kind != "number"]
            if not gaps:
                return
            kept = [at for at in vector if at > max(gaps)]
            cause = f"column {quoted(self.labels[max(gaps)])} has no numbers but is among them"
            kept, whole = kept or vector, ""
        advice = f"name the vector's columns, as in {option('column', self.span(kept))}"
        raise fault(self.path, f"{cause}; {advice}{whole}")

    def span(self, positions: list[int]) -> str:
        """As the column option names exactly these ascending positions."""
        runs = np.split(positions, np.flatnonzero(np.diff(positions) > 1) + 1)
        ends = [(self.labels[run[0]], self.labels[run[-1]]) for run in runs]
        return ",".join(first if first == last else f"{first}:{last}" for first, last in ends)
