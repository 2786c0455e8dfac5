"""Telling from a column's first cells whether it holds vectors, in any spelling.

Far more spellings are noticed than are read, so that other columns are never taken in their place.
"""

import re
from collections import Counter
from collections.abc import Sequence
from decimal import Decimal
from typing import Any

import numpy as np

from ..base import MAX_D
from ..numerals import is_number
from .blobs import blob_cell
from .column import SHORT, Cell, Column, Naming, Spelling, naming, stem
from .lists import is_list, is_plain_list, list_items

# What a pipeline writes in place of a vector that it could not compute.
FAILURE = re.compile(
    r"(?i)(error|exception)(?![a-z_])|\b(err|fail(ed|ure)?|time(d )?out|missing|invalid|pending"
    r"|skipped|unknown|exceeded|rate.?limit(ed)?|not found|unavailable"
    r"|undefined|todo|tbd|empty|nil|no ?data)\b"
)
_FRACTIONS = [
    re.compile(
        rf"(?<![\d{mark}])(?:\d*{mark}\d+|\d+\.(?!\w)|\d+(?=e-))(?:e[-+]?\d+)?(?![\d{mark}])"
    )
    for mark in (r"\.", ",")
]
_SPARSE = re.compile(r"(?:\w*Sparse\w*)?\((\d{1,9}),\s*[\[{].*|\{.*\}/(\d{1,9})", re.DOTALL)
_NAMED_RUN = re.compile(r"(?<!\w)([A-Za-z]\w*)[\"']?[:=]? ?[\[(][-+\d.e,\s\[\]]*")  # "box": [1, 2]
MEASURE = re.compile(r"[\dk]( ?[x×] ?| (to|-|–) )[$€£]?\d")  # "1.5 x 2.5", "$1.5k to $2.5k"
_DRESSED = re.compile(r"[\[(]*([\w.]{1,12}\()?[-+]?\d*\.\d+([eEdD][-+]?\d+)?[fF)\]}]*[,;]?")
_GROUP = re.compile(r"[\[(]([^][()]*)[\])]")
BITS = re.compile("[01]{12,}")
_KEY = re.compile(r"(?<!\d)(\d{1,9})[\"']? ?[:=] ?-?\d")
_MOMENT = re.compile(
    r"(19|20)\d\d[-/.]\d\d?[-/.]\d|\d[-/.](19|20)\d\d\b|(?<!\d)\d\d?:\d\d(:|\s?[-–])"
)
_ALPHANUMERIC = re.compile(r"(?i)\d[a-z]|[a-z]\d")
_GEOMETRY = re.compile(r"(SRID=\d+;)?(MULTI)?(POINT|LINESTRING|POLYGON) ?Z?M? ?\(")
# One dimension in a record of its own, as in {"element": 0.5}.
_ENTRY = re.compile(r"\{\s*[\"'][$\w]{1,30}[\"']:\s*[\"']?[-+\d.eE]+[\"']?\s*\}")
_MANY_DIGITS = 8  # numbers; an address or an ISBN has fewer
_JUDGED_CHARACTERS = 8192


def described(name: str, values: Sequence[Any], nested: bool = False) -> Column:
    """A column of texts, or of whatever JSON and Parquet hold."""
    filled = [value for value in values if value is not None and value != ""]
    if filled and not nested and all(type(value) in (int, float) for value in filled):
        head = np.array([value if abs(value) < 1e300 else np.nan for value in filled], np.float64)
        return Column(name, "number", head)
    if column := _of_vectors(name, filled, nested):
        return column
    texts = [str(value) for value in filled if not isinstance(value, list | dict)]
    is_text = bool(filled) and all(isinstance(value, str) for value in filled)
    is_distinct = is_text and len(set(filled)) == len(values) > 1
    is_prose = 2 * sum(" " in text for text in texts) >= len(texts)
    return Column(
        name,
        "text" if is_text else "other",
        distinct=("prose" if is_prose else "keys") if is_distinct else None,
        disguised=not nested and _were_numbers(name, texts),
        nested=nested,
    )


def _of_vectors(name: str, values: list[Any], nested: bool) -> Column | None:
    seen = [(value, _cell(value)) for value in values]
    cells = [cell for _, cell in seen if cell]
    has_lists = any(cell and cell.plain and type(value) is list for value, cell in seen)
    is_sure = has_lists or any(c.readable and not c.whole and c.width > 4 for c in cells)
    # Placeholders such as "failed" repeat, while prose with a list here and there does not.
    others = [str(value)[:100] for value, cell in seen if not cell]
    prose = [text for text in others if " " in text and not FAILURE.search(text)]
    if not cells or (len(cells) < max(len(set(others)), len(prose) / 10) and not is_sure):
        if not (blob := blob_cell(name, values[:32])):
            return None
        cells = [blob]
    plain = not nested and (has_lists or 2 * sum(cell.plain for cell in cells) > len(values))
    width, usual = Counter(cell.width for cell in cells).most_common(1)[0]
    whole, ragged = all(cell.whole for cell in cells), 2 * usual <= len(cells)
    spelling = cells[0].spelling
    is_slight = width < _MANY_DIGITS if spelling == "digits" else ragged and spelling != "sparse"
    if whole and is_slight and not plain and naming(name) <= Naming.NEUTRAL:
        return None  # tags, tokens or a telephone number
    return Column(
        name,
        "list" if plain or 2 * sum(c.readable for c in cells) >= len(cells) else "unreadable",
        width=width,
        vague=whole or ragged,
        spelling=spelling,
        disguised=not plain,
        nested=nested,
    )


def _were_numbers(name: str, texts: list[str]) -> bool:
    """Whether a column that is not of numbers was meant to be, as with "0.5f" or "error"."""
    rest = [text for text in texts if not (len(text) < 50 and FAILURE.search(text))]
    has_failed = len(rest) < len(texts)
    others = [t for t in rest if not (_DRESSED.fullmatch(t) or (has_failed and is_number(t)))]
    if not rest:  # "pending" throughout may well be a status
        return has_failed and (stem(name) is not None or len(name) == 1)
    return len(rest) - len(others) >= len(set(others)) and naming(name) != Naming.DETAIL


def is_one_value(record: dict[Any, Any]) -> bool:
    """A sparse vector, or bytes as Node.js writes them into JSON."""
    is_sparse = record.get("indices") is not None and "values" in record
    return is_sparse or record.get("type") == "Buffer"


def _is_real(value: Any) -> bool:
    return type(value) in (int, float, Decimal) or isinstance(value, np.floating)


def _cell(value: Any) -> Cell | None:
    if isinstance(value, str):
        return _text_cell(value.strip())
    if isinstance(value, list):
        return _list_cell(value)
    if isinstance(value, bytes) and value.isascii():
        return _unread(_text_cell(value.decode()))
    if not isinstance(value, dict):
        return None
    if is_one_value(value):
        size = value["size"] if type(value.get("size")) is int else MAX_D
        return Cell(size, spelling="sparse" if "indices" in value else "bytes")
    # Such as {"0": 0.1, "1": 0.2}
    is_numbered = len(value) > 1 and all(str(key)[-1:].isdigit() for key in value)
    return _unread(_list_cell(list(value.values()))) if is_numbered else None


def _unread(cell: Cell | None) -> Cell | None:
    return cell and cell._replace(readable=False, plain=False)


def _is_fraction(value: Any) -> bool:
    """Decimals in quotes count, so that they are reported as the fault they are."""
    return type(value) is float or (type(value) is str and "." in value and is_number(value))


def _has_failed(item: Any) -> bool:
    return item is None or (type(item) is str and (not item or FAILURE.search(item) is not None))


def _is_entry(item: Any) -> bool:
    """Of one dimension, as in {"index": 3, "value": 0.5}, or DynamoDB's {"N": "0.5"}."""
    values = list(item.values()) if isinstance(item, dict) and len(item) <= 2 else []
    return any(map(_is_fraction, values)) and all(_is_real(v) or _is_fraction(v) for v in values)


def _list_cell(items: list[Any]) -> Cell | None:
    plain = True
    while len(items) == 1 and isinstance(items[0], list):
        items, plain = items[0], False
    if any(_is_real(item) or _is_fraction(item) for item in items):
        return Cell(len(items), all(type(item) is int for item in items), True, plain)
    if items and all(type(item) is str and is_number(item) for item in items):
        return Cell(len(items), whole=True)
    first = next((item for item in items if not _has_failed(item)), None)
    if isinstance(first, tuple):  # the keys and values of an Arrow map
        values = [pair[-1] for pair in items if pair]
        return _unread(next(filter(None, map(_cell, values[:100])), None) or _list_cell(values))
    if isinstance(first, dict):
        return Cell(len(items)) if items[1:] and any(map(_is_entry, items[:100])) else None
    while isinstance(first, list) and first and isinstance(first[0], list):
        first = first[0]
    inner = Cell(1, whole=True) if type(first) is bool else _cell(first)
    if inner and inner.width > 1:
        return Cell(inner.width, inner.whole, spelling=inner.spelling or "several")
    return inner and Cell(len(items), inner.whole)


def _text_cell(text: str) -> Cell | None:
    if not re.search(r"\d\D+\d", text) and not is_plain_list(text):
        if not BITS.fullmatch(text):
            return None
        return Cell(len(text), True, spelling="mask" if re.fullmatch("1*0*|0*1*", text) else None)
    if sparse := _SPARSE.fullmatch(text):
        return Cell(int(sparse[1] or sparse[2]), spelling="sparse")
    if is_list(text):
        items = list_items(text) or text
        whole = not any(mark in items for mark in ".eE")
        width = MAX_D if "..." in items else items.count(",") + 1  # NumPy shortens long ones
        return Cell(width, whole, True, is_plain_list(text))
    if _GEOMETRY.match(text):
        return None
    if sum(map(len, entries := _ENTRY.findall(text))) > 0.7 * len(text) and entries[1:]:
        return Cell(len(entries))
    if len(text) > _JUDGED_CHARACTERS:
        text = text[: _JUDGED_CHARACTERS // 2] + text[-_JUDGED_CHARACTERS // 2 :]
    text = _NAMED_RUN.sub(lambda run: "" if naming(run[1]) == Naming.DETAIL else run[0], text)
    for form in _FRACTIONS:
        fractions = form.findall(text)
        if len(fractions) > 1 and sum(map(len, fractions)) > len(text) / 3:
            if len(fractions) < 4 and MEASURE.search(text):
                return None
            return Cell(len(fractions), spelling=_grouping(text))
    if text.endswith(tuple("])}>")):  # a list inside JSON or a printed object
        runs = re.findall(r"[\[({][-+\d.e\"',;\s]{3,}", text)
        numbers = max((re.findall(r"\d[\d.]*(?:e-?\d+)?", r) for r in runs), key=len, default=[])
        whole = not any("." in number for number in numbers)
        if len(numbers) > 1 + whole:
            return Cell(len(numbers), whole)
    return _whole_numbers_in(text)


def _whole_numbers_in(text: str) -> Cell | None:
    """With any punctuation between them, as in "3:1 7:2" or "[[3], [7]]"."""
    numbers = re.findall(r"\d+", text)
    has_words = 8 * sum(map(str.isalpha, text)) > len(text) or _ALPHANUMERIC.search(text)
    if len(numbers) < 3 or has_words or _MOMENT.search(text):
        return None
    keys = [int(key) for key in _KEY.findall(text)]
    if 2 * len(keys) == len(numbers) and keys == sorted(set(keys)):
        return Cell(len(keys), whole=True, spelling="sparse")
    return Cell(len(numbers), whole=True, spelling=None if text.startswith("[[") else "digits")


def _grouping(text: str) -> Spelling:
    """Of a text such as "[[0.5, 1.5], [2.5, 3.5]]"."""
    groups = _GROUP.findall(text) if text.startswith(("[[", "[(", "((")) else []
    width = max((len(group.replace(",", " ").split()) for group in groups), default=0)
    if len(groups) < 2 or width < 2:
        return None
    return "points" if width <= SHORT else "several"
