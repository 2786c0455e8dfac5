"""Packed codes from any object with `encode`."""

from typing import Any, Protocol

import numpy as np
from numpy.typing import ArrayLike

from .._util.rows import Rows
from .._util.types import Array
from ..encoders.base import Encoder


class SupportsEncode(Protocol):
    """Turns float32 (n, d) into packed uint8 codes (n, code size) or boolean bits (n, nbits)."""

    def encode(self, x: Array, /) -> ArrayLike: ...


def require_encoder(encoder: Any, *methods: str) -> None:
    usable = all(callable(getattr(encoder, name, None)) for name in methods)
    if not usable or isinstance(encoder, str | type):
        raise TypeError(
            f"an encoder must be an object with {' and '.join(methods)}, got {encoder!r}"
        )


def codes_of(encoder: SupportsEncode, rows: Rows) -> Array:
    """uint8 (n, code size). Others' encoders are given checked float32 blocks."""
    if isinstance(encoder, Encoder):
        return encoder.encode(rows)
    parts = []
    for _, block in rows.blocks():
        # A copy, because a model may scale its input in place.
        codes = np.asarray(encoder.encode(block.checked().copy()))
        if codes.dtype not in (np.uint8, bool) or codes.ndim != 2 or len(codes) != block.n:
            raise ValueError(
                f"{type(encoder).__name__}.encode must return packed uint8 codes or boolean bits, "
                f"one row for each of its {block.n:,} vectors; got {codes.dtype} {codes.shape}"
            )
        parts.append(np.packbits(codes, 1, "little") if codes.dtype == bool else codes)
    return np.ascontiguousarray(np.concatenate(parts))
