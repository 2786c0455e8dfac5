"""Telling from a column's first cells whether it holds vectors, in any spelling.

Far more spellings are noticed than are read, so that other columns are never taken in their place.
"""

import base64
import re
from collections import Counter
from collections.abc import Sequence
from contextlib import suppress
from decimal import Decimal
from typing import Any, NamedTuple

import numpy as np

from ..base import MAX_D
from ..numerals import is_number
from .column import Column, Naming, naming, stem
from .lists import is_list, is_plain_list, list_items

# What a pipeline writes in place of a vector that it could not compute.
FAILURE = re.compile(
    r"(?i)(error|exception)(?![a-z_])|\b(err|fail(ed|ure)?|time(d )?out|missing|invalid|pending"
    r"|skipped|unknown|exceeded|not found|unavailable|undefined|todo|tbd|empty|nil|no ?data)\b"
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
_HEX = re.compile(r"(?:0x|\\+x|[xX]')?((?:[0-9a-fA-F]{2}){4,})'?")
_DRESSED = re.compile(r"[\[(]*([\w.]{1,12}\()?[-+]?\d*\.\d+([eEdD][-+]?\d+)?[fF)\]}]*[,;]?")
_ESCAPES = {b"n": b"\n", b"r": b"\r", b"t": b"\t"}
_JUDGED_CHARACTERS = 8192
_LONGEST_DIGEST = 64  # bytes, of SHA-512


class _Cell(NamedTuple):
    width: int
    whole: bool = False
    readable: bool = False
    plain: bool = False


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
    is_distinct = is_text and not nested and len(set(filled)) == len(values) > 1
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
    others = {str(value)[:100] for value, cell in seen if not cell}
    if not cells or (len(cells) < len(others) and not is_sure):
        if not (blob := _blob(name, values[:32])):
            return None
        cells = [blob]
    plain = not nested and (has_lists or 2 * sum(cell.plain for cell in cells) > len(values))
    width, usual = Counter(cell.width for cell in cells).most_common(1)[0]
    whole, ragged = all(cell.whole for cell in cells), 2 * usual <= len(cells)
    if whole and ragged and not plain and naming(name) <= Naming.NEUTRAL:
        return None  # tags or tokens
    return Column(
        name,
        "list" if plain or 2 * sum(c.readable for c in cells) >= len(cells) else "unreadable",
        width=width,
        vague=whole or ragged,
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


def _cell(value: Any) -> _Cell | None:
    if isinstance(value, str):
        return _text_cell(value.strip())
    if isinstance(value, list):
        return _list_cell(value)
    if isinstance(value, bytes) and value.isascii():
        return _unread(_text_cell(value.decode()))
    if not isinstance(value, dict):
        return None
    if is_one_value(value):
        return _Cell(value["size"] if type(value.get("size")) is int else MAX_D)
    # Such as {"0": 0.1, "1": 0.2}
    is_numbered = len(value) > 1 and all(str(key)[-1:].isdigit() for key in value)
    return _unread(_list_cell(list(value.values()))) if is_numbered else None


def _unread(cell: _Cell | None) -> _Cell | None:
    return cell and _Cell(cell.width, cell.whole)


def _list_cell(items: list[Any]) -> _Cell | None:
    plain = True
    while len(items) == 1 and isinstance(items[0], list):
        items, plain = items[0], False
    # Decimals in quotes count, so that they are reported as the fault they are.
    if any(_is_real(v) or (type(v) is str and "." in v and is_number(v)) for v in items):
        return _Cell(len(items), all(type(item) is int for item in items), True, plain)
    first = items[0] if items else None
    if isinstance(first, tuple):  # the keys and values of an Arrow map
        values = [pair[-1] for pair in items if pair]
        return _unread(next(filter(None, map(_cell, values[:100])), None) or _list_cell(values))
    if isinstance(first, dict):  # an entry for each dimension
        is_entry = len(first) <= 2 and all(map(_is_real, first.values())) and len(items) > 1
        return _Cell(len(items)) if is_entry and float in map(type, first.values()) else None
    while isinstance(first, list) and first and isinstance(first[0], list):
        first = first[0]
    inner = _Cell(1, whole=True) if type(first) is bool else _cell(first)
    return inner and _Cell(inner.width if inner.width > 1 else len(items), inner.whole)


def _text_cell(text: str) -> _Cell | None:
    if not re.search(r"\d\D+\d", text) and not is_plain_list(text):
        return _Cell(len(text), whole=True) if re.fullmatch("[01]{24,}", text) else None
    if sparse := _SPARSE.fullmatch(text):
        return _Cell(int(sparse[1] or sparse[2]))
    if is_list(text):
        items = list_items(text) or text
        whole = not any(mark in items for mark in ".eE")
        width = MAX_D if "..." in items else items.count(",") + 1  # NumPy shortens long ones
        return _Cell(width, whole, True, is_plain_list(text))
    if len(text) > _JUDGED_CHARACTERS:
        text = text[: _JUDGED_CHARACTERS // 2] + text[-_JUDGED_CHARACTERS // 2 :]
    text = _NAMED_RUN.sub(lambda run: "" if naming(run[1]) == Naming.DETAIL else run[0], text)
    for form in _FRACTIONS:
        fractions = form.findall(text)
        if len(fractions) > 1 and sum(map(len, fractions)) > len(text) / 3:
            return None if len(fractions) < 4 and MEASURE.search(text) else _Cell(len(fractions))
    if text.endswith(tuple("])}>")):  # a list inside JSON or a printed object
        runs = re.findall(r"[\[({][-+\d.e\"',;\s]{3,}", text)
        numbers = max((re.findall(r"\d[\d.]*(?:e-?\d+)?", r) for r in runs), key=len, default=[])
        whole = not any("." in number for number in numbers)
        if len(numbers) > 1 + whole:
            return _Cell(len(numbers), whole)
    return None


def _as_bytes(value: Any) -> bytes | None:
    """The bytes that a cell holds, or spells as Python does, in hexadecimal or in base64."""
    if not isinstance(value, str):
        return value if isinstance(value, bytes) else None
    with suppress(ValueError):
        if printed := re.fullmatch(r"(?:bytearray\()?b(['\"])(.*)\1\)?", value):
            inner = None if "\\" in printed[2] else _as_bytes(printed[2])
            return inner or re.sub(rb"\\(?:x(..)|(.))", _unescaped, printed[2].encode())
        if hexadecimal := _HEX.fullmatch(value):
            return bytes.fromhex(hexadecimal[1])
        letters = value.replace("\n", "").rpartition("base64,")[2]
        if letters.isalpha() and letters in (letters.upper(), letters.lower()):
            return None  # a word, or a sequence of DNA
        if re.fullmatch(r"[\w+/-]{8,}={0,2}", letters, re.ASCII):
            return base64.urlsafe_b64decode(letters + "==")
        if len(value) >= 20 and not any(mark in value for mark in " ./:,"):
            return base64.b85decode(value)
    return None


def _unescaped(escape: re.Match[bytes]) -> bytes:
    return bytes.fromhex(escape[1].decode()) if escape[1] else _ESCAPES.get(escape[2], escape[2])


def _blob(name: str, values: list[Any]) -> _Cell | None:
    """What cells of raw bytes seem to hold, if they are not pictures, digests or texts."""
    values = [value[0] if isinstance(value, list) and value else value for value in values]
    decoded = [(value, blob) for value in values if (blob := _as_bytes(value))]
    if not decoded:
        return None
    size = Counter(len(blob) for _, blob in decoded).most_common(1)[0][0]
    blobs = [blob for _, blob in decoded if len(blob) == size]
    is_raw = any(isinstance(v, bytes) or v.endswith(("=", "'", '"', ")")) for v, _ in decoded)
    is_named = naming(name) > Naming.NEUTRAL
    if b"numpy" in blobs[0][:64].lower() or (is_raw and is_named):
        return _Cell(MAX_D)
    is_stray = len(blobs) < len({str(value) for value in values}) - len(set(blobs))
    if is_stray or size < 8 or len(set(blobs)) == 1 < len(values):
        return None
    for dtype in map(np.dtype, ("<f4", "<f8", ">f4", ">f8", "<f2")):
        if size % dtype.itemsize == 0 and _are_ordinary(blobs, dtype):
            return _Cell(size // dtype.itemsize)
    # Quantized values and packed bits look as random as a digest does.
    is_alike = len(blobs) > 1 and 2 * len(blobs) > len(decoded)
    is_uuid = size == 16 and all(blob[8] >> 6 == 2 for blob in blobs)
    is_text = all(blob.isascii() and blob.decode().isprintable() for blob in blobs)
    is_other = is_uuid or is_text or (not is_raw and size <= _LONGEST_DIGEST)
    return _Cell(size, whole=True) if is_alike and (is_named or not is_other) else None


def _are_ordinary(blobs: list[bytes], dtype: np.dtype[Any]) -> bool:
    """Random bytes read as floats have every magnitude, and texts have the same few bytes."""
    with np.errstate(invalid="ignore"):
        sizes = abs(np.frombuffer(b"".join(blobs), dtype).astype(np.float64))
    least, top = (24, 30) if dtype.itemsize == 2 else (6, 1e6)
    ordinary = (sizes == 0) | ((sizes > 1e-20) & (sizes < top))
    first_sizes = set(sizes.reshape(len(blobs), -1)[:, 0])
    return len(sizes) >= least and ordinary.mean() > 0.97 and 2 * len(first_sizes) > len(blobs)
