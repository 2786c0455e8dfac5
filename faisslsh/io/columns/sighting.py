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
from .column import Column, Kind, hints_at_vectors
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
_TWO_NUMBERS = re.compile(r"\d\D+\d")
_BITS = re.compile(r"[01]{24,}")
_HEX = re.compile(r"(?:0x|\\+x|[xX]')?((?:[0-9a-fA-F]{2}){4,})'?")
_BASE64 = re.compile(r"[\w+/-]{8,}={0,2}", re.ASCII)
_DRESSED_NUMBER = re.compile(r"[\[(]*([\w.]{1,12}\()?[-+]?\d*\.\d+([eEdD][-+]?\d+)?[)\]]* ?\D{0,2}")
_JUDGED_CHARACTERS = 4096
_LONGEST_DIGEST = 64  # bytes, of SHA-512


class _Cell(NamedTuple):
    width: int
    whole: bool = False
    readable: bool = False
    plain: bool = False


def sighted(name: str, values: Sequence[Any], nested: bool = False) -> Column | None:
    """A column of kind "list" or "unreadable", or None if the values do not look like vectors.

    The values are texts, or whatever JSON or Parquet hold.
    """
    filled = [value for value in values if value is not None and value != ""]
    seen = [_cell(value) for value in filled]
    cells = [cell for cell in seen if cell]
    # Placeholders such as "failed" repeat, while prose with a list here and there does not.
    others = {str(value)[:100] for value, cell in zip(filled, seen, strict=True) if not cell}
    has_lists = any(
        cell and cell.plain and type(v) is list for v, cell in zip(filled, seen, strict=True)
    )
    is_sure = has_lists or any(c.readable and not c.whole and c.width > 4 for c in cells)
    if not cells or (len(cells) < len(others) and not is_sure):
        width = _blob_width(name, filled)
        return (
            Column(name, "unreadable", width=width, disguised=True, nested=nested)
            if width
            else None
        )
    plain = not nested and (has_lists or 2 * sum(cell.plain for cell in cells) > len(filled))
    width, usual = Counter(cell.width for cell in cells).most_common(1)[0]
    whole = all(cell.whole for cell in cells)
    if whole and 2 * usual <= len(cells) and not plain and not hints_at_vectors(name):
        return None  # tags or tokens
    readable = plain or 2 * sum(cell.readable for cell in cells) >= len(cells)
    kind: Kind = "list" if readable else "unreadable"
    return Column(name, kind, width=width, whole=whole, disguised=not plain, nested=nested)


def holds_dressed_numbers(values: Sequence[Any]) -> bool:
    """Whether a column that is not of numbers was meant to be, as with "0.5f" or "error"."""
    texts = [str(value) for value in values if value is not None and value != ""]
    rest = [text for text in texts if not (len(text) < 50 and FAILURE.search(text))]
    failed = len(rest) < len(texts)
    others = [t for t in rest if not (_DRESSED_NUMBER.fullmatch(t) or (failed and is_number(t)))]
    return bool(texts) and len(rest) - len(others) >= len(set(others))


def is_sparse(value: Any) -> bool:
    return isinstance(value, dict) and value.get("indices") is not None and "values" in value


def is_buffer(value: Any) -> bool:
    """Bytes, as Node.js writes them into JSON."""
    return isinstance(value, dict) and value.get("type") == "Buffer"


def _is_real(value: Any) -> bool:
    return type(value) in (int, float, Decimal) or isinstance(value, np.floating)


def _cell(value: Any) -> _Cell | None:
    if isinstance(value, bytes):
        with suppress(UnicodeDecodeError):
            cell = _text_cell(value.decode("ascii"))
            return cell and _Cell(cell.width, cell.whole)
    if isinstance(value, str):
        return _text_cell(value.strip())
    if isinstance(value, list):
        return _list_cell(value)
    if is_sparse(value):
        stored = len(value["values"]) if isinstance(value["values"], list) else 0
        return _Cell(value["size"] if type(value.get("size")) is int else max(1, stored))
    if is_buffer(value):
        return _Cell(MAX_D)
    pairs = value.items() if isinstance(value, dict) else {}.items()  # such as {"0": 0.1, "1": 0.2}
    if len(pairs) > 1 and all(str(key)[-1:].isdigit() and _is_real(item) for key, item in pairs):
        return _Cell(len(pairs), all(type(item) is int for _, item in pairs))
    return None


def _list_cell(items: list[Any]) -> _Cell | None:
    plain = True
    while len(items) == 1 and isinstance(items[0], list):
        items, plain = items[0], False
    if not items:
        return None
    # Decimals in quotes count, so that they are reported as the fault they are.
    quoted_decimals = any(type(item) is str and "." in item and is_number(item) for item in items)
    if quoted_decimals or any(map(_is_real, items)):
        return _Cell(len(items), all(type(item) is int for item in items), True, plain)
    first = items[0]
    if type(first) is bool:
        return _Cell(len(items), whole=True)
    if isinstance(first, list):  # several vectors, or one as a column
        while first and isinstance(first[0], list):
            first = first[0]
        inner = _list_cell(first)
        return inner and _Cell(inner.width if inner.width > 1 else len(items), inner.whole)
    if isinstance(first, str):
        inner = _text_cell(first)
        return inner and _Cell(inner.width, inner.whole)
    if isinstance(first, tuple):  # the keys and values of an Arrow map
        inner = next(filter(None, (_cell(pair[-1]) for pair in items[:100] if pair)), None)
        if inner:
            return _Cell(inner.width, inner.whole)
    if isinstance(first, dict | tuple) and len(items) > 1:  # an entry for each dimension
        parts = [str(part) for part in (first.values() if isinstance(first, dict) else first)]
        if 0 < len(parts) <= 2 and all(map(is_number, parts)) and "." in "".join(parts):
            return _Cell(len(items))
    return None


def _text_cell(text: str) -> _Cell | None:
    if not _TWO_NUMBERS.search(text) and not is_plain_list(text):
        return _Cell(len(text)) if _BITS.fullmatch(text) else None
    if sparse := _SPARSE.fullmatch(text):
        return _Cell(int(sparse[1] or sparse[2]))
    if is_list(text):
        items = list_items(text) or text
        whole = not any(mark in items for mark in ".eE")
        return _Cell(items.count(",") + 1, whole, True, is_plain_list(text))
    if len(text) > 2 * _JUDGED_CHARACTERS:
        text = text[:_JUDGED_CHARACTERS] + text[-_JUDGED_CHARACTERS:]
    for form in _FRACTIONS:
        fractions = form.findall(text)
        if len(fractions) > 1 and sum(map(len, fractions)) > len(text) / 3:
            return _Cell(len(fractions))
    if text.endswith(tuple("])}>")):  # a list inside JSON or a printed object
        lists = (re.findall(r"\d[\d.]*(?:e-?\d+)?", run) for run in _bracketed_runs(text))
        numbers = max(lists, key=len, default=[])
        whole = not any("." in number for number in numbers)
        if len(numbers) > (2 if whole else 1):
            return _Cell(len(numbers), whole)
    return None


def _bracketed_runs(text: str) -> list[str]:
    return re.findall(r"[\[({][-+\d.e\"',;\s]{3,}", text)


def _as_bytes(value: Any) -> bytes | None:
    """The bytes that a cell holds, or spells as Python does, in hexadecimal or in base64."""
    if not isinstance(value, str):
        return value if isinstance(value, bytes) else None
    with suppress(ValueError):
        if printed := re.fullmatch(r"(?:bytearray\()?b(['\"])(.*)\1\)?", value):
            if "\\" not in printed[2]:
                return _as_bytes(printed[2]) or printed[2].encode()
            return re.sub(rb"\\(x..|.)", _unescaped, printed[2].encode())
        if hexadecimal := _HEX.fullmatch(value):
            return bytes.fromhex(hexadecimal[1])
        letters = value.replace("\n", "").rpartition("base64,")[2]
        if _BASE64.fullmatch(letters):
            return base64.b64decode(
                letters + "==", b"-_" if "-" in letters or "_" in letters else None
            )
        if len(value) >= 20 and not any(mark in value for mark in " ./:,"):
            return base64.b85decode(value)
    return None


def _unescaped(escape: re.Match[bytes]) -> bytes:
    code = escape[1]
    if len(code) == 3:
        return bytes.fromhex(code[1:].decode())
    return {b"n": b"\n", b"r": b"\r", b"t": b"\t"}.get(code, code)


def _blob_width(name: str, values: list[Any]) -> int:
    """For cells of raw bytes: about how many numbers each holds, and 0 if they seem to be none."""
    values = [value[0] if isinstance(value, list) and value else value for value in values[:32]]
    decoded = [(value, blob) for value in values if (blob := _as_bytes(value))]
    if not decoded:
        return 0
    size = Counter(len(blob) for _, blob in decoded).most_common(1)[0][0]
    blobs = [blob for _, blob in decoded if len(blob) == size]
    is_raw = any(isinstance(v, bytes) or v.endswith(("=", "'", '"', ")")) for v, _ in decoded)
    if b"NUMPY" in blobs[0][:8] or b"numpy" in blobs[0][:64] or (is_raw and hints_at_vectors(name)):
        return MAX_D
    if len(blobs) < len({str(value) for value in values}) - len(set(blobs)) or size < 8:
        return 0
    if len(values) > 1 and len(set(blobs)) == 1:
        return 0
    for dtype in map(np.dtype, ("<f4", "<f8", ">f4", ">f8", "<f2")):
        if size % dtype.itemsize == 0 and _are_ordinary(blobs, dtype):
            return size // dtype.itemsize
    # Quantized values and packed bits look as random as a digest does.
    is_alike = len(blobs) > 1 and 2 * len(blobs) > len(decoded)
    is_uuid = size == 16 and all(blob[8] >> 6 == 2 for blob in blobs)
    is_digest = is_uuid or (not is_raw and size <= _LONGEST_DIGEST)
    if hints_at_vectors(name) and is_alike:
        return size
    return int(is_alike and not is_digest)


def _are_ordinary(blobs: list[bytes], dtype: np.dtype[Any]) -> bool:
    """Random bytes read as floats have every magnitude, and texts have the same few bytes."""
    with np.errstate(invalid="ignore"):
        sizes = abs(np.frombuffer(b"".join(blobs), dtype).astype(np.float64))
    least, top = (24, 30) if dtype.itemsize == 2 else (6, 1e6)
    ordinary = (sizes == 0) | ((sizes > 1e-20) & (sizes < top))
    first_sizes = set(sizes.reshape(len(blobs), -1)[:, 0])
    return len(sizes) >= least and ordinary.mean() > 0.97 and 2 * len(first_sizes) > len(blobs)
