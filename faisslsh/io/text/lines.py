"""A text file, decoded and cut into lines."""

import codecs
import io
from collections.abc import Callable, Iterator
from pathlib import Path

from ... import _kernels
from ..base import check_expansion, expansion_limit, fault
from ..options import ReadOptions, option
from ..packing import first_bytes, naming_damage, open_bytes, packing_of

MAX_LINE = 2**22
SHORTER = "save one vector a line (in JSON: JSON Lines, or an array of rows)"
_PIECE = 2**16

_MARKS = (  # UTF-32's first, as one of them starts with UTF-16's
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)


def _encoding(start: bytes, given: str | None) -> str:
    for mark, encoding in _MARKS:
        if start.startswith(mark):
            return encoding
    if given is not None:
        return given
    even, odd = start[0::2].count(0), start[1::2].count(0)
    if max(even, odd) > len(start) / 4 and min(even, odd) < len(start) / 20:
        return "utf-16-le" if odd > even else "utf-16-be"
    return "utf-8"


def read_pieces(
    path: Path, options: ReadOptions, line: Callable[[], int], longest: int = MAX_LINE
) -> Iterator[str]:
    """The text after `skip_rows`, in pieces of whole lines unless one is longer than `longest`.

    `line` tells how far the caller has come, for an error to name.
    Bytes that do not decode are kept as surrogates. Numbers are spelled alike in all code
    pages, so such bytes are an error only if they turn up in an id.
    """
    encoding = _encoding(first_bytes(path, 256), options.encoding)
    size, limit, to_skip = 0, expansion_limit(path), options.skip_rows or 0
    try:
        with (
            naming_damage(path, lambda: None, line),
            open_bytes(path, packing_of(path)) as file,
            io.TextIOWrapper(file, encoding, errors="surrogateescape") as text,
        ):
            while piece := text.read(0 if to_skip else _PIECE) + text.readline(longest + 1):
                if (size := size + len(piece)) > limit:
                    check_expansion(path, size)
                if to_skip:
                    to_skip -= piece[-1] == "\n"
                else:
                    yield piece
    except UnicodeError as error:
        cause = f"from about here it is cut off, or is not {encoding}; see {option('encoding')}"
        raise fault(path, cause, line=line()) from error


def read_lines(
    path: Path, options: ReadOptions, longest: int = MAX_LINE
) -> Iterator[tuple[int, str]]:
    """Each line after its number, without its end."""
    number = (options.skip_rows or 0) + 1
    for piece in read_pieces(path, options, lambda: number, longest):  # noqa: B023
        lines = _kernels.split_lines(piece.removeprefix("\ufeff").replace("\n\ufeff", "\n"))
        last = lines.pop()  # empty, unless the file ends here or the line is too long
        if len(last) > longest or (lines and len(lines[-1]) > longest):
            cause = f"it is longer than the limit of {longest:,} characters"
            line = number + len(lines) - (not last)
            raise fault(path, f"{cause}; {SHORTER}", line=line)
        yield from enumerate([*lines, last] if last else lines, number)
        number += len(lines)


def first_text(path: Path, options: ReadOptions) -> str:
    """The first few thousand characters from the first that is not white space."""
    texts = (piece.lstrip("\ufeff").lstrip() for piece in read_pieces(path, options, lambda: 1))
    return next(filter(None, texts), "")[: 2**12]


def filled_lines(path: Path, options: ReadOptions) -> Iterator[tuple[int, str]]:
    return ((at, line) for at, line in read_lines(path, options) if line and not line.isspace())
