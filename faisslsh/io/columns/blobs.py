"""Telling whether cells of bytes hold vectors, or rather digests, pictures or texts."""

import base64
import re
from collections import Counter
from contextlib import suppress
from typing import Any

import numpy as np

from ..base import MAX_D
from .column import Cell, Naming, naming

_HEX = re.compile(r"(?:0x|\\+x|[xX]')?((?:[0-9a-fA-F]{2}){4,})'?")
_ESCAPES = {b"n": b"\n", b"r": b"\r", b"t": b"\t"}
_NUMBER_TYPES = [*map(np.dtype, ("<f4", "<f8", ">f4", ">f8", "<f2", "i1", "u1"))]
_DIGEST_BYTES = range(8, 65)  # up to SHA-512's


def blob_cell(name: str, values: list[Any]) -> Cell | None:
    values = [value[0] if isinstance(value, list) and value else value for value in values]
    decoded = [(value, blob) for value in values if (blob := _as_bytes(value))]
    if not decoded:
        return None
    size = Counter(len(blob) for _, blob in decoded).most_common(1)[0][0]
    blobs = [blob for _, blob in decoded if len(blob) == size]
    is_raw = any(isinstance(v, bytes) or v.endswith(("=", "'", '"', ")")) for v, _ in decoded)
    is_named = naming(name) > Naming.NEUTRAL
    if b"numpy" in blobs[0][:64].lower() or (is_raw and is_named):
        return Cell(MAX_D, spelling="bytes")
    is_stray = len(blobs) < len({str(value) for value in values}) - len(set(blobs))
    if is_stray or len(set(blobs)) == 1 < len(values):
        return None
    for dtype in _NUMBER_TYPES:
        if size % dtype.itemsize == 0 and _are_ordinary(blobs, dtype):
            return Cell(size // dtype.itemsize, spelling="bytes")
    for itemsize in (4, 1):
        if size % itemsize == 0 and _are_sparse(blobs, itemsize):
            return Cell(size // itemsize, spelling="bytes")
    # Packed bits, and values that fill their bytes, look as random as a digest does.
    is_alike = len(blobs) > 1 and 2 * len(blobs) > len(decoded)
    is_uuid = size == 16 and all(blob[8] >> 6 == 2 for blob in blobs)
    is_text = all(blob.isascii() and blob.decode().isprintable() for blob in blobs)
    is_other = is_uuid or is_text or (not is_raw and size in _DIGEST_BYTES)
    if size < _DIGEST_BYTES.start or not is_alike or (is_other and not is_named):
        return None
    return Cell(size, whole=True, spelling="digest" if size in _DIGEST_BYTES else "bytes")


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
        if re.fullmatch(r"[\w+/-]{8,}={0,2}|[\w+/-]{6}==", letters, re.ASCII):
            return base64.urlsafe_b64decode(letters + "==")
        if len(value) >= 20 and not any(mark in value for mark in " ./:,"):
            return base64.b85decode(value)
    return None


def _unescaped(escape: re.Match[bytes]) -> bytes:
    return bytes.fromhex(escape[1].decode()) if escape[1] else _ESCAPES.get(escape[2], escape[2])


def _are_ordinary(blobs: list[bytes], dtype: np.dtype[Any]) -> bool:
    """Random bytes read as numbers have every magnitude, and texts have the same few bytes."""
    with np.errstate(invalid="ignore"):
        rows = np.frombuffer(b"".join(blobs), dtype).astype(np.float64).reshape(len(blobs), -1)
        rows -= 128 * (dtype.kind == "u")
    sizes = abs(rows)
    if rows.shape[1] < 2 or 2 * len(set(sizes[:, 0])) <= len(blobs):
        return False
    # A few bytes prove little, so their numbers must also lie on both sides of zero.
    is_centred = bool(0.25 < (rows < 0).mean() < 0.75)
    if dtype.itemsize == 1:  # half of random bytes lie in the middle half of the range
        return is_centred and bool((sizes < 64).mean() > 0.5 + max(0.25, 2 / rows.size**0.5))
    least, top = (8, 30) if dtype.itemsize == 2 else (6, 1e6)
    is_short = len(blobs[0]) < _DIGEST_BYTES.start or rows.size < 24 * (dtype.itemsize == 2)
    ordinary = (sizes == 0) | ((sizes > 1e-20) & (sizes < top))
    return rows.size >= least and bool(ordinary.mean() > 0.97) and (is_centred or not is_short)


def _are_sparse(blobs: list[bytes], itemsize: int) -> bool:
    """Pixels, bits and counts have many zeros, and unlike padding, those move from row to row."""
    zeros = np.frombuffer(b"".join(blobs), f"u{itemsize}").reshape(len(blobs), -1) == 0
    is_mixed = zeros.any(axis=0) & ~zeros.all(axis=0)
    trails = (zeros[:, :-1] <= zeros[:, 1:]).all() or (zeros[:, :-1] >= zeros[:, 1:]).all()
    return bool(zeros.size >= 24 and zeros.mean() > 0.25 and is_mixed.mean() > 0.6 and not trails)
