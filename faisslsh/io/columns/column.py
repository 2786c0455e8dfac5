"""A column as every table format describes it, and what its name suggests."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from enum import IntEnum
from typing import Literal, NamedTuple, TypeAlias

from ..base import Array

# An "unreadable" column looks like vectors, in a spelling that is not read.
Kind: TypeAlias = Literal["number", "list", "unreadable", "text", "other"]
# What is known of the cells of such a column.
Spelling: TypeAlias = Literal[
    "bytes", "digest", "digits", "mask", "points", "several", "sparse", None
]

SHORT = 4  # up to here, a list may be a place, a colour or a box
UNNAMED_RANGE = "(pandas index)"
ID_NAMES = [  # the likeliest first
    re.compile(r"(?i)_?ids?"),
    re.compile(r"(?i:.*[ _.-](ids?|uuid|key)|ids?[ _.-].*|(doc|row|item|user)id)|.*[a-z]I[dD]s?"),
    re.compile(r"(?i)uu?ids?|guid|keys?|pk|identifier|words?|token"),
    re.compile(r"(?i)index|idx|row([ _.]?(names?|num|number|no))?|#"),
    re.compile(r"Unnamed: [0-9.]+|__index_level_[0-9]+__|level_[0-9]+"),
]
ROW_NUMBER_RANK = 3  # from here on, names such as "index" and "Unnamed: 0"


class Naming(IntEnum):
    """How strongly a name says that its column holds the vectors."""

    DETAIL = -1  # "bbox", "token_ids"
    NEUTRAL = 0
    HINT = 1  # "features", "emb_v2"
    VECTOR = 2  # "title_embedding"
    BARE = 3  # "embedding"


_DETAILS = (
    "place|location|position|geo|geometry|coord|coordinate|(lat)?(lon|lng)|lat|l(at|ong)itude|b?box"
    "|polygon|linestring|(key)?point|landmark|offset|span|segment(ation)?|entit(y|ie)|colou?r|rgba?|shape"
    "|size|resolution|duration|time(stamp)?|weight|price|cost|version|phone|page|audio|meta|metadata|info|stat"
    "|metric|score|rating|prob|probabilit(y|ie)|top|label|tag|flag|id|token|mask"
    "|sha|md|hash|digest|checksum|etag|signature|uuid|thumbnail"
)
_NAMINGS = {  # the first that fits counts
    Naming.BARE: re.compile(r"(?i)^(emb|vec|embeddings?|vectors?)$"),
    Naming.VECTOR: re.compile(r"(?i)^train$|[ _](embedding|vector)s?$"),
    Naming.DETAIL: re.compile(rf"(?i)(?<![a-z])({_DETAILS})(e?s)?\d*$"),
    Naming.HINT: re.compile(
        r"(?i)embed|vector|feature|descriptor|encoding|latent|(?<![a-z])(emb|vec|feat)s?(?![a-z])"
    ),
}


class Cell(NamedTuple):
    """What one cell seems to hold."""

    width: int
    whole: bool = False
    readable: bool = False
    plain: bool = False
    spelling: Spelling = None


@dataclass(frozen=True)
class Column:
    name: str  # empty where the file gives none
    kind: Kind
    head: Array | None = None  # a number column's first values
    zero_padded: bool = False
    is_index: bool = False  # the file marks it as the rows' labels
    distinct: Literal["keys", "prose", None] = None  # its first texts all differ
    width: int = 0  # the numbers in each cell of vectors
    vague: bool = False  # those are whole, ragged or opaque, as tags, tokens and digests are too
    spelling: Spelling = None
    disguised: bool = False  # vectors that are nested or wrapped, or numbers kept as text
    nested: bool = False  # a part of another column
    stored: bool = True  # False for an index that only the file's metadata describes


def id_rank(name: str) -> int | None:
    """How likely a column of this name is the ids: 0 is likeliest, None is not at all."""
    return next((rank for rank, form in enumerate(ID_NAMES) if form.fullmatch(name)), None)


def names_ids(name: str) -> bool:
    """Such as "id" or "doc_id", but not the id "id_7"."""
    return id_rank(name) is not None and not re.search(r"\d", name)


def naming(name: str) -> Naming:
    """Of a nested name, the innermost part that says anything counts."""
    parts = reversed(re.split(r"[.\[]", name))
    found = (level for part in parts for level, form in _NAMINGS.items() if form.search(part))
    return next(found, Naming.NEUTRAL)


def stem(name: str) -> str | None:
    """What stands before a final number, as "f" in "f12"; None without such a number."""
    letters = name.rstrip("0123456789")
    return None if letters == name else letters


def main_family(names: Sequence[str]) -> list[int]:
    """The positions of most names that differ only in their final number, as f0 and f1 do."""
    families: dict[str | None, list[int]] = {}
    for at, name in enumerate(names):
        families.setdefault(stem(name), []).append(at)
    families.pop(None, None)
    return max(families.values(), key=len, default=[])
