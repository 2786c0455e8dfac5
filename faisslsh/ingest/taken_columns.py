"""The columns that `build` took as vectors and ids, kept so that later commands do not guess."""

import json
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from .. import storage
from .._util import checks
from ..index import Index
from ..index.internal import Internals
from ..io.base import FileError, fault, quoted
from ..io.columns.choice import Choice
from ..io.columns.column import ROW_NUMBER_RANK, UNNAMED_RANGE, id_rank
from ..io.options import NO_IDS, ReadOptions, option
from ..io.source import Source, open_vectors
from . import column_order

__all__: list[str] = []

_KEY = "taken"


class Built(NamedTuple):
    """docs/file-format.md describes the fields."""

    column: str | None = None
    id_column: str | None = None
    named_ids: bool = False
    rival: str | None = None


def _id_label(choice: Choice) -> str | None:
    return choice.labels[choice.id_columns[0]] if len(choice.id_columns) == 1 else None


def _is_unnamed(label: str) -> bool:
    """A position, or one of pandas' words for an index without a name."""
    return label == UNNAMED_RANGE or label.isdigit() or (id_rank(label) or 0) > ROW_NUMBER_RANK


def _rival(source: Source, choice: Choice, repeat: bool) -> str | None:
    """A likelier column than guessed ids that are leftover row numbers, or a foreign key."""
    if source.id_file or source.id_kind is None or (label := _id_label(choice)) is None:
        return None
    if source.id_kind == "integer" and (_is_unnamed(label) or id_rank(label) == ROW_NUMBER_RANK):
        return choice.spare_text
    if id_rank(label) == 0:
        return None
    return choice.spare_index or (choice.spare_key if repeat else None)


def _doubt(source: Source, label: str | None, rival: str) -> FileError:
    return fault(
        source.readers[0].path,
        f"{quoted(label)} is only a guess at the ids, and {quoted(rival)} may be what tells the "
        f"rows apart; say which with --id-column",
    )


def remember(index: Index, source: Source, ids_repeat: bool = False) -> Index:
    """Also warns of a doubtful guess at the ids."""
    column_order.remember(index, source)
    if (choice := source.readers[0].choice) is None:
        return index
    named = source.options.id_column is not None
    if source.id_file:  # the table's own ids, if it has any, were not wanted
        ids = NO_IDS if choice.id_columns or named else None
    elif source.id_kind is None:
        ids = NO_IDS if named else None
    else:
        ids = _id_label(choice)
    if rival := None if named else _rival(source, choice, ids_repeat):
        checks.warn(str(_doubt(source, ids, rival)))
    elif source.id_kind is None and not named:
        # A later file of one row could not show that its texts are distinct.
        rival = choice.spare_text
    text = json.dumps(Built(choice.vector_label, ids, named, rival)._asdict())
    Internals(index).attachments[_KEY] = np.frombuffer(text.encode(), np.uint8)
    return index


def built_with(index: Index, saved_at: Path) -> Built:
    if _KEY not in Internals(index).attachments:
        return Built()
    with storage.interpreting(saved_at):
        saved = json.loads(Internals(index).attachments[_KEY].tobytes())
        built = Built(*(saved[field] for field in Built._fields))
        if not all(isinstance(name, str | None) for name in (built.column, built.id_column)):
            raise TypeError("the name of a column is not text")
        return built


def _choice(paths: list[Path], options: ReadOptions) -> Choice | None:
    with suppress(FileError):  # reading it in earnest will say what is wrong
        return open_vectors(paths, options).readers[0].choice
    return None


def _differs(path: Path, role: str, found: str, built: str, at: Path, keyword: str) -> FileError:
    cause = f"its {role} seem to be {quoted(found)}, but {at} was built from {quoted(built)}"
    return fault(path, f"{cause}; name the right column with {option(keyword)}")


def with_vectors(paths: list[Path], options: ReadOptions, index: Index, at: Path) -> ReadOptions:
    """Names the vector's columns that `build` took, if the files have them."""
    column, names = built_with(index, at).column, column_order.remembered(index, at)
    wanted = (column,) if column else names
    # Naming "data[0].embedding" would allow the rest of that list to be dropped.
    if options.column is not None or not wanted or "[" in (column or ""):
        return options

    def takes_wanted(choice: Choice | None) -> bool:
        return choice is not None and {choice.labels[i] for i in choice.vector} == set(wanted)

    if takes_wanted(_choice(paths, options)):
        return options
    named = replace(options, column=",".join(wanted))
    return named if takes_wanted(_choice(paths, named)) else options


def with_ids(paths: list[Path], options: ReadOptions, index: Index, at: Path) -> ReadOptions:
    """Names the id column that `build` took, if the files have it."""
    wanted = built_with(index, at).id_column
    # Every frame has a range, which would make ids of the row numbers of a new one.
    if options.id_column is not None or wanted in (None, UNNAMED_RANGE):
        return options
    named = replace(options, id_column=wanted)
    choice = _choice(paths, named)
    return named if choice and (_id_label(choice) or NO_IDS) == wanted else options


def check_rows(source: Source, index: Index, at: Path) -> None:
    """Refuses new rows whose columns were guessed, and are not those that `build` took."""
    built = built_with(index, at)
    for reader in source.readers:
        if (choice := reader.choice) is None:
            continue
        found = choice.vector_label
        is_guess = source.options.column is None and len(choice.labels) > 1
        is_named = built.column and found and not (_is_unnamed(found) or _is_unnamed(built.column))
        if is_guess and is_named and found != built.column:
            raise _differs(reader.path, "vectors", str(found), str(built.column), at, "column")
        found = _id_label(choice)
        if source.options.id_column is not None or source.id_file or source.id_kind is None:
            continue
        if found and built.id_column not in (None, NO_IDS, found):
            wanted = str(built.id_column)
            if not (_is_unnamed(found) and _is_unnamed(wanted)):
                raise _differs(reader.path, "ids", found, wanted, at, "id_column")


def check_guess(source: Source, index: Index, at: Path) -> None:
    """A table of pairs may hold both the rows' column and the queries', so neither is assumed."""
    wanted, reader = built_with(index, at).column, source.readers[0]
    choice = reader.choice
    if choice is None or wanted is None or _is_unnamed(wanted) or source.options.column is not None:
        return
    found = choice.labels[choice.vector[0]]
    if wanted in choice.labels and found != wanted:
        raise _differs(reader.path, "vectors", found, wanted, at, "column")


def refuse_doubtful_ids(source: Source, built: Built, ids_repeat: bool) -> None:
    """For ids that the command line does not name. Wrong ones would overwrite unrelated rows."""
    choice = source.readers[0].choice
    if choice is None or source.id_file or built.named_ids:
        return
    if rival := built.rival or _rival(source, choice, ids_repeat):
        raise FileError(f"{_doubt(source, _id_label(choice), rival)}, as --replace deletes rows")
