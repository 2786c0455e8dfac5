"""The records of a JSON file, one at a time, however they are laid out on lines."""

import json
import re
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from itertools import islice
from pathlib import Path
from typing import Any, Literal, TypeAlias

from ..base import FileError, fault, quoted
from ..options import ReadOptions, option
from .lines import SHORTER, filled_lines, first_text, read_lines, read_pieces

# "lines" is JSON Lines. In "objects", each takes several lines, as jq prints them.
Arrangement: TypeAlias = Literal["lines", "array", "objects"]

MAX_RECORD = 2**28  # characters; OpenAI's longest reply has 2,048 vectors of 3,072 numbers
_SPACE = re.compile(r"[ \t\n\r\ufeff]*")
_LONGEST_WORD = 16  # such as "-Infinity", or two escapes in a string
_UNPARSED = object()
_DECODER = json.JSONDecoder()


@dataclass(slots=True)
class Record:
    """A line stays text until its value is needed, so that counting and sampling are quick."""

    text: str
    size: int  # the characters that it takes in the file
    parsed: Any = _UNPARSED

    def __len__(self) -> int:
        return self.size

    def value(self) -> Any:
        """The parser's error if it is no JSON, for the caller that knows its row to raise."""
        if self.parsed is _UNPARSED:
            try:
                self.parsed = json.loads(self.text)
            except (ValueError, RecursionError) as error:
                self.parsed = error
        return self.parsed


def not_json(text: str, error: Exception) -> str:
    reason = getattr(error, "msg", "it is too long or too deep")
    see = f"{option('skip_rows')}, {option('encoding')} and {option('format')}"
    return f"{quoted(text[:100])} is not JSON ({reason}); see {see}"


def arrangement_of(path: Path, options: ReadOptions) -> Arrangement:
    start = first_text(path, options)
    if re.match(r"\{\s*\n", start):
        return "objects"
    if not re.match(r"\[\s*[\[\]{]|\[\s*\n", start):
        return "lines"
    # Each line may also hold a nested vector, as in "[[0.1, 0.2]]".
    with suppress(ValueError, RecursionError):
        first, _ = islice(filled_lines(path, options), 2)
        json.loads(first[1])
        return "lines"
    return "array"


def read_records(
    path: Path, options: ReadOptions, arrangement: Arrangement
) -> Iterator[tuple[int, Record]]:
    """Each record after the number of its first line."""
    if arrangement == "lines":
        lines = read_lines(path, options, MAX_RECORD)
        yield from ((number, Record(line, len(line))) for number, line in lines if line.strip())
        return
    window = _Window(path, options)
    if arrangement == "objects":
        while window.peek():
            yield window.record()
        return
    window.take("[")
    more = window.peek() != "]" or not window.take("]")
    while more:
        yield window.record()
        more = window.take(",]") == ","
    if window.peek():
        raise window.error("data goes on past the end of the array")


class _Window:
    """A stretch of the text that moves forward. The json module parses each record in it."""

    def __init__(self, path: Path, options: ReadOptions) -> None:
        self.path, self.pieces = path, read_pieces(path, options, lambda: self.line)
        self.buffer, self.at = "", 0
        self.line, self.row = (options.skip_rows or 0) + 1, 0

    def error(self, cause: str) -> FileError:
        return fault(self.path, cause, self.row, self.line)

    def _extend(self, size: int) -> bool:
        pieces = [self.buffer[self.at :]]
        while size > 0 and (piece := next(self.pieces, "")):
            pieces.append(piece)
            size -= len(piece)
        self.buffer, self.at = "".join(pieces), 0
        return len(pieces) > 1

    def _move_to(self, at: int) -> None:
        self.line += self.buffer.count("\n", self.at, at)
        self.at = at

    def peek(self) -> str:
        """The next character that is not white space; empty at the end."""
        while True:
            self._move_to(_SPACE.match(self.buffer, self.at).end())  # type: ignore[union-attr]
            if self.at < len(self.buffer) or not self._extend(1):
                return self.buffer[self.at : self.at + 1]

    def take(self, allowed: str) -> str:
        if not (found := self.peek()):
            raise self.error("the file is cut off here, before the end of its array")
        if found not in allowed:
            raise self.error(f"{quoted(self.buffer[self.at :][:20])} stands where a comma belongs")
        self.at += 1
        return found

    def record(self) -> tuple[int, Record]:
        self.peek()
        while True:
            try:
                value, end = _DECODER.raw_decode(self.buffer, self.at)
                break
            except (ValueError, RecursionError) as error:
                seen, at = len(self.buffer) - self.at, getattr(error, "pos", 0)
                # More text mends only an open string, or a fault near the end of what is here.
                is_cut = "Unterminated" in str(error) or at > len(self.buffer) - _LONGEST_WORD
                is_last = not self.buffer[at + 1 :].strip()
                if is_cut and seen > MAX_RECORD:
                    cause = f"a record may take {MAX_RECORD:,} characters at most; {SHORTER}"
                    raise self.error(cause) from error
                if not (is_cut and self._extend(seen + 1)):
                    cause = not_json(self.buffer[self.at :], error)
                    raise self.error("the file is cut off here: " * is_last + cause) from error
        record = self.line, Record("", end - self.at, value)
        self._move_to(end)
        self.row += 1
        return record
