"""A column as every table format describes it, and what its name suggests."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Literal, TypeAlias

from ..base import Array

# An "unreadable" column looks like vectors, in a spelling that is not read.
Kind: TypeAlias = Literal["number", "list", "unreadable", "text", "other"]

UNNAMED_RANGE = "(pandas index)"
ID_NAMES = [  # the likeliest first
    re.compile(r"(?i)_?ids?"),
    re.compile(r"(?i:.*[ _.-](ids?|uuid|key)|ids?[ _.-].*|(doc|row|item|user)id)|.*[a-z]I[dD]s?"),
    re.compile(r"(?i)uu?ids?|guid|keys?|pk|identifier|words?|token"),
    re.compile(r"(?i)index|idx|row([ _.]?(names?|num|number|no))?|#"),
    re.compile(r"Unnamed: [0-9.]+|__index_level_[0-9]+__|level_[0-9]+"),
]
ROW_NUMBER_RANK = 3  # from here on, names such as "index" and "Unnamed: 0"
_BARE_VECTOR_NAME = re.compile(r"(?i)emb|vec|(embedding|vector)s?")
_VECTOR_NAME = re.compile(r"(?i)train|emb|vec|(.*[ _])?(embedding|vector)s?")
_VECTOR_HINT = re.compile(
    r"(?i)embed|vector|feature|descriptor|encoding|latent|(?<![a-z])(emb|vec|feat)s?(?![a-z])"
)


@dataclass(frozen=True)
class Column:
    name: str  # empty where the file gives none
    kind: Kind
    head: Array | None = None  # a number column's first values
    zero_padded: bool = False
    is_index: bool = False  # the file marks it as the rows' labels
    width: int = 0  # the numbers in each cell of vectors; 1 where that cannot be told
    whole: bool = False  # those numbers are all whole, as in a list of tags or tokens
    disguised: bool = False  # vectors that are nested or wrapped, or numbers kept as text
    nested: bool = False  # a part of another column
    stored: bool = True  # False for an index that only the file's metadata describes


def id_rank(name: str) -> int | None:
    """How likely a column of this name is the ids: 0 is likeliest, None is not at all."""
    return next((rank for rank, form in enumerate(ID_NAMES) if form.fullmatch(name)), None)


def is_bare_vector_name(name: str) -> bool:
    """Such as "embedding"."""
    return _BARE_VECTOR_NAME.fullmatch(name) is not None


def is_vector_name(name: str) -> bool:
    """Such as "title_embedding", or a nested "embedding.values"."""
    return any(map(_VECTOR_NAME.fullmatch, re.split(r"[.\[]", name)))


def hints_at_vectors(name: str) -> bool:
    """Such as "features" or "emb_v2"."""
    return _VECTOR_HINT.search(name) is not None


def stem(name: str) -> str | None:
    """What stands before a final number, as "f" in "f12"; None without such a number."""
    letters = name.rstrip("0123456789")
    return None if letters == name else letters


def distinct_texts(heads: Mapping[str, Sequence[Any]]) -> dict[str, bool]:
    """The columns whose first values are distinct texts. True marks keys, which have no spaces."""
    return {
        name: 2 * sum(" " in value for value in values) < len(values)
        for name, values in heads.items()
        if all(isinstance(value, str) and value for value in values)
        and len(set(values)) == len(values) > 1
    }
