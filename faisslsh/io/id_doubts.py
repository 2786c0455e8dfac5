"""Whether the ids that a reader guessed are likely to be the ones that the user means."""

from .base import Reader
from .codes import Codes
from .columns.choice import Choice
from .columns.column import ROW_NUMBER_RANK, UNNAMED_RANGE, id_rank


def _plain(reader: Reader) -> Reader:
    return reader.reader if isinstance(reader, Codes) else reader


def choice_of(reader: Reader) -> Choice | None:
    """None for a file without columns."""
    return getattr(_plain(reader), "choice", None)


def is_unnamed(label: str) -> bool:
    """A position, or one of pandas' words for an index without a name."""
    return label == UNNAMED_RANGE or label.isdigit() or (id_rank(label) or 0) > ROW_NUMBER_RANK


def spare_key(reader: Reader, *, or_prose: bool = False) -> str | None:
    """A column that is left out, and whose first texts are distinct, as URLs are."""
    if (choice := choice_of(reader)) is None:
        return None
    used = {choice.labels[at] for at in (*choice.vector, *choice.id_columns)}
    found = {
        name: is_key for name, is_key in _plain(reader).distinct_texts().items() if name not in used
    }
    keys = [name for name in found if found[name]] or list(found) * or_prose
    return keys[0] if keys else None


def rival_of_ids(reader: Reader, are_integers: bool, repeat: bool) -> str | None:
    """A likelier column than guessed ids that are leftover row numbers, or a foreign key."""
    choice = choice_of(reader)
    if choice is None or len(choice.id_columns) != 1:
        return None
    label = choice.labels[choice.id_columns[0]]
    if are_integers and (is_unnamed(label) or id_rank(label) == ROW_NUMBER_RANK):
        return spare_key(reader, or_prose=True)
    return spare_key(reader) if repeat and id_rank(label) != 0 else None
