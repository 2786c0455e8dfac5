"""Which columns of a table hold the vector, and which the ids."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

from ..base import fault, listed, quoted
from ..options import NO_IDS, ReadOptions, option
from . import dimensions
from .column import ID_NAMES, ROW_NUMBER_RANK, UNNAMED_RANGE, Column, id_rank, main_family
from .rivals import cell_column, unreadable
from .weighing import is_rivalled


class Taken(NamedTuple):
    """What a reader uses of its file, in words."""

    vectors: str
    ids: str | None = None
    left_out: tuple[str, ...] = ()
    doubt: str = ""  # a sentence, where another reading is plausible too


@dataclass(frozen=True)
class Choice:
    path: Path
    noun: str  # what the format calls a column
    labels: list[str]  # how an option names each column
    vector: list[int]  # one list column, or number columns
    id_columns: list[int]  # several when they are equally likely
    mentioned: list[int]  # those that the user should hear of if they are left out
    spare_key: str | None  # one that is left out, and whose texts are distinct, as URLs are
    spare_text: str | None  # the same, or failing that one of distinct prose
    spare_index: str | None  # an index with a name of its own, which other ids came before
    doubt: str

    @property
    def vector_label(self) -> str | None:
        """None where the vector is spread over several columns."""
        return None if self.vector[1:] else self.labels[self.vector[0]]

    def passes_over(self, label: str | None) -> bool:
        return any(self.labels[at] == label for at in self.mentioned if at not in self.vector)

    def id_position(self) -> int | None:
        """Asked only when ids are wanted: doubt about them does not affect the vectors."""
        if len(self.id_columns) > 1:
            names = [self.labels[at] for at in self.id_columns]
            cause = f"any of {listed(names)} could be the ids; choose one, as in "
            raise fault(self.path, cause + option("id_column", names[0]))
        return self.id_columns[0] if self.id_columns else None

    def taken(self, with_ids: bool) -> Taken:
        ids = self.id_position() if with_ids else None
        names = [quoted(self.labels[at]) for at in self.vector]
        if len(names) > 2 and self.vector == list(range(self.vector[0], self.vector[-1] + 1)):
            vectors = f"{names[0]} to {names[-1]}"
        else:
            vectors = ", ".join(names if len(names) < 6 else [*names[:3], "...", names[-1]])
        used = {*self.vector, ids}
        id_name = None if ids is None else f"{self.noun} {quoted(self.labels[ids])}"
        if ids == 0 and self.labels[0] == "0" in self.labels[1:]:  # pandas' header is ",0,1,2"
            id_name = "the first column"
        return Taken(
            f"{self.noun}{'s' * (len(names) > 1)} {vectors}",
            id_name,
            tuple(quoted(self.labels[at]) for at in self.mentioned if at not in used),
            self.doubt,
        )


def choose_columns(
    path: Path, columns: Sequence[Column], options: ReadOptions, noun: str = "column"
) -> Choice:
    """Keys and arrays, unlike columns, are joined into one vector only if the options say so."""
    table = _Table(path, columns, options.fields or ())
    labels, ranks, doubt = table.labels, dict(table.id_ranks), ""
    if options.id_column is None:
        ids = None
    elif options.id_column == NO_IDS and NO_IDS not in labels:
        ids = []
    else:
        ids = [table.find(options.id_column, "id_column")]

    if options.column is None:
        vector, doubt = table.guess_vector(ids, noun)
    else:
        vector = table.select(options.column)
        if ids and ids[0] in vector:
            cause = f"{quoted(labels[ids[0]])} cannot be both the ids and in the vector; "
            raise fault(path, cause + f"change {option('column')} or {option('id_column')}")
        for at in table.fields.intersection(vector):
            cause = f"{quoted(labels[at])} cannot be both a field and in the vector"
            raise fault(path, f"{cause}; change {option('column')} or --fields")
        if len(vector) == 1 and columns[vector[0]].kind == "unreadable":
            raise fault(path, unreadable(columns[vector[0]], labels[vector[0]], columns))

    first, others = columns[vector[0]], [at for at in range(len(columns)) if at not in table.fields]
    if ids is None and first.nested:  # the ids that a batch job was given, or the record's own
        record = first.name.rpartition(".")[0]
        names = ["custom_id"] if ranks else [f"{record}.id", f"{record}._id"]
        ids = [at for at in others if labels[at] in names] or None
    if ids is None:
        ids = _likeliest({at: rank for at, rank in ranks.items() if at not in vector})

    def is_mentioned(column: Column) -> bool:
        is_blank = column.kind == "other" and not column.name
        holds_vector = first.name.startswith((f"{column.name}.", f"{column.name}["))
        is_seen = column.name != UNNAMED_RANGE and (not column.nested or column.width > 0)
        return is_seen and not is_blank and not holds_vector

    mentioned = [at for at in others if is_mentioned(columns[at])]
    spare = [at for at in mentioned if columns[at].distinct and at not in (*vector, *ids)]
    inner = (at for at in others if _holds_nested_ids(columns[at]) and at not in ids)
    key = next((labels[at] for at in (*inner, *spare) if columns[at].distinct == "keys"), None)
    text = key or next((labels[at] for at in spare), None)
    indexes = (columns[at] for at in mentioned if columns[at].is_index and at not in ids)
    index = next((c.name for c in indexes if c.name and id_rank(c.name) is None), None)
    return Choice(path, noun, labels, vector, ids, mentioned, key, text, index, doubt)


def id_column_among(path: Path, names: Sequence[str], wanted: str | int | None) -> int:
    """In a table of ids and other details, without vectors."""
    table = _Table(path, [Column(name, "other") for name in names])
    if wanted is not None:
        return table.find(wanted, "id_column")
    best = _likeliest({at: rank for at, rank in table.id_ranks.items() if rank < ROW_NUMBER_RANK})
    if len(best) != 1:
        cause = f"it has {len(names):,} columns ({listed(names)}); name that of the ids with "
        raise fault(path, cause + "--id-column, or save a table of one column")
    return best[0]


def _holds_nested_ids(column: Column) -> bool:
    """Such as "metadata.id", which may as well belong to a part of the row."""
    return column.nested and id_rank(column.name.rpartition(".")[2]) in (0, 1)


def _is_fractional_index(column: Column) -> bool:
    """Such as an index of refraction, which has only the name of row numbers."""
    is_named = id_rank(column.name) == ROW_NUMBER_RANK and not column.is_index
    return is_named and column.head is not None and bool((column.head % 1 > 0).any())


def _likeliest(ranks: dict[int, int]) -> list[int]:
    best = min(ranks.values(), default=None)
    return [at for at, rank in ranks.items() if rank == best]


class _Table:
    def __init__(self, path: Path, columns: Sequence[Column], fields: Sequence[str] = ()) -> None:
        self.path, self.columns = path, columns
        self.labels = [column.name or str(at) for at, column in enumerate(columns)]
        self.fields = {at for at, label in enumerate(self.labels) if label in fields}
        self.id_ranks: dict[int, int] = {}
        for at, column in enumerate(columns):
            rank = id_rank(column.name)
            is_vector = column.kind == "list" and not column.disguised
            is_vector &= column.width != 1 or column.name.lower() != "id"  # such as "[7]"
            is_out = is_vector or column.nested or at in self.fields
            if (rank is not None or column.is_index) and not is_out:
                self.id_ranks[at] = len(ID_NAMES) if rank is None else rank

    def guess_vector(self, ids: list[int] | None, noun: str) -> tuple[list[int], str]:
        """The vector's columns, and any doubt that the user should hear of."""
        path, columns, labels = self.path, self.columns, self.labels
        may_join = noun == "column"
        # Without names, the first text may be the vectors as well as the ids.
        has_names = any(column.name for column in columns)
        keys = [at for at in self.id_ranks if not _is_fractional_index(columns[at])]
        taken = {at for at in keys if has_names or not columns[at].width} | self.fields
        free = [at for at in range(len(columns)) if at not in taken and at not in (ids or ())]
        numbers = [at for at in free if columns[at].kind == "number"]
        family = [numbers[i] for i in main_family([columns[at].name for at in numbers])]
        cells = cell_column(path, columns, labels, free, numbers if may_join else family)
        if cells is not None:
            spread = family or numbers * may_join
            if not is_rivalled(columns[cells], len(family), len(spread)):
                return [cells], ""
            cause = f"The vectors are those in {quoted(labels[cells])}; for the number columns"
            return [cells], f"{cause}, set {dimensions.column_option(labels, spread)}."
        if not (numbers and may_join):
            cause = f"none of {listed(labels)} holds vectors of numbers"
            flat = [at for at in family or numbers if not columns[at].nested]
            if flat[1:] and noun == "key":
                advice = dimensions.column_option(labels, flat)
                raise fault(path, f"{cause}; if each key is a dimension, set {advice}")
            raise fault(path, f"{cause}; see {option('column')} and {option('format')}")
        if ids is None:
            beside_ids = any(columns[at].stored for at in keys)
            own = [columns[at] for at in numbers], [labels[at] for at in numbers]
            dimensions.refuse_hidden_ids(path, *own, beside_ids)
        dimensions.refuse_strangers(path, columns, labels, numbers)
        dimensions.refuse_gaps(path, columns, labels, numbers, free, self.fields)
        return numbers, dimensions.doubt_about(columns, labels, numbers)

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
