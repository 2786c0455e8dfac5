"""word2vec, fastText and GloVe text: on each line a word, then its numbers."""

import re
from collections import Counter
from collections.abc import Iterator
from itertools import islice
from pathlib import Path
from typing import Any

from ..base import Array, check_dimension, fault, no_vectors, quoted, refuse_columns
from ..columns.choice import Taken
from ..ids import IdKind
from ..numerals import decimal_mark, is_number, parse_rows, to_float
from ..options import NO_IDS, ReadOptions, option
from .cells import have_tabbed_labels, hold_numbers_at, plain_kind
from .lines import filled_lines
from .records import Batch, Record, RecordReader, head

_SIZES = re.compile(r"[ \t]*([0-9]{1,18})[ \t]+([0-9]{1,18})[ \t]*")
_GAP = re.compile(r"[ \t]+")  # other white space, such as the no-break space, can be a word


def _fields(line: str) -> list[str]:
    return _GAP.split(line.strip(" \t"))


def _trailing_numbers(line: str) -> int:
    """Counts broken numbers too, so that they are reported and not taken into the word."""
    fields = _fields(line)[:0:-1]
    return next((at for at, f in enumerate(fields) if not _is_value(f)), len(fields))


def _is_value(field: str) -> bool:
    return is_number(field) or (plain_kind(field) == "broken" and bool(field.strip(".-?")))


def looks_like_words(lines: list[str]) -> bool:
    """Tells word vectors from a table, for a name such as .txt that fits both."""
    rows = [_fields(line) for line in lines[:20]]
    if (sizes := _SIZES.fullmatch(lines[0])) and rows[1:] and len(rows[1]) > 2:
        return any(len(row) == int(sizes[2]) + 1 for row in rows[1:]) or not is_number(rows[1][0])
    names = rows[0][len(rows[0]) - _trailing_numbers(lines[0]) :]
    is_header = names == [str(at) for at in range(len(names))]  # as pandas writes it
    is_one_cell = all(len(row) == 2 for row in rows) and "," in rows[-1][1]  # as in "cat 1,0"
    if is_header or is_one_cell or have_tabbed_labels(lines):
        return False
    worded = [not _is_value(row[0]) and all(map(_is_value, row[1:])) for row in rows if row[1:]]
    is_table = any(row[-2][1:].endswith((",", ";", "|")) for row in rows if row[1:])
    first_is_data = is_number(rows[0][-1])
    is_worded = first_is_data and sum(worded) > len(rows) / 2
    return is_worded and not is_table and not _words_hold_numbers(rows)


def _words_hold_numbers(rows: list[list[str]]) -> bool:
    """As in "cat,0.1 0.2 0.3", or in rows of numbers alone."""
    words, beside = [f" {row[0]}" for row in rows], [row[-1] for row in rows]
    # A vocabulary can hold many numbers, but a wrong delimiter spares no row.
    ends_in_digits = sum(w[-1].isdigit() or w.lower().endswith(("nan", ".")) for w in words)
    is_glued = ends_in_digits >= 0.9 * len(words) and hold_numbers_at(True, words, beside)
    return is_glued and any("." in cell for cell in beside)


def _words_end_in_counts(rows: list[list[str]], d: int) -> bool:
    """As in "room 101 0.5 1.5", where every row has a large whole number before its fractions."""
    if d < 3 or not all(len(row) > d and row[-d].isdigit() for row in rows):
        return False
    others = [to_float(field) for row in rows for field in row[-2:]]
    is_large = min(to_float(row[-d]) for row in rows) > 20 * max(map(abs, others)) > 0
    return is_large and any(other % 1 for other in others)


class WordReader(RecordReader[Record]):
    content = Taken("the numbers after each word", "the words")

    def __init__(self, path: Path, options: ReadOptions) -> None:
        self.path, self.options = path, options
        refuse_columns(path, options)

    def id_kind(self) -> IdKind | None:
        return None if self.options.id_column == NO_IDS else "text"


class WordFile(WordReader[str]):
    def __init__(self, path: Path, options: ReadOptions) -> None:
        super().__init__(path, options)
        numbered = head(filled_lines(path, options))
        if not numbered:
            raise no_vectors(path)
        lines = [line for _, line in numbered[:30]]
        sizes = None if options.header is False else _SIZES.fullmatch(lines[0])
        self.promised = int(sizes[1]) if sizes else None
        if sizes:
            self.d = int(sizes[2])
        else:
            self.d = Counter(map(_trailing_numbers, lines)).most_common(1)[0][0]
            if cause := self._objection(lines):
                raise fault(path, cause, line=numbered[0][0])
        check_dimension(path, self.d)
        if sizes and not any(len(_fields(line)) > self.d for line in lines[1:]):
            cause = f"the first line gives {self.d:,} dimensions, and the rows have fewer"
            raise fault(path, cause, 0)
        numbers = (field for line in lines for field in _fields(line)[1:][-self.d :])
        self.decimal = options.decimal or decimal_mark(path, numbers)

    def _objection(self, lines: list[str]) -> str | None:
        """To taking d from the lines of a file that does not give it."""
        first, rows, insist = quoted(lines[0]), list(map(_fields, lines)), option("format", "words")
        if not self.d or self.options.header or not _trailing_numbers(lines[0]):
            needed = "the counts 'n d'" if self.options.header else "a word and its numbers"
            return f"{first} is not {needed}; see {option('skip_rows')} and {option('format')}"
        if self.options.format is None and _words_end_in_counts(rows, self.d):
            cause = f"in {first}, the first number may be a part of the word"
            return f"{cause}, so write the counts 'n d' above; if it is not, set {insist}"
        if self.options.format is None and _words_hold_numbers(rows):
            cause = f"in {first}, the word seems to hold a number of the vector"
            return f"{cause}; set {option('format', 'csv')}, or if it does not, {insist}"
        return None

    def records(self) -> Iterator[tuple[int, str]]:
        lines, row = filled_lines(self.path, self.options), 0
        for number, line in islice(lines, self.promised is not None, None):
            if row == self.promised:
                cause = f"data goes on past the {self.promised:,} words that the first line gives"
                raise fault(self.path, cause, row, number)
            yield number, line
            row += 1
        if self.promised and row < self.promised:
            cause = f"the file is cut off here; its first line gives {self.promised:,} words"
            raise fault(self.path, cause, row)

    def _split(self, batch: Batch[str], at: int) -> tuple[str, str]:
        """The word, which may hold spaces, and the last d fields."""
        line = batch.records[at].strip(" \t")
        word, _, numbers = line.partition(" ")
        if numbers and numbers.count(" ") == self.d - 1 and "\t" not in line and "  " not in line:
            return word, numbers
        fields = _fields(line)
        words, numbers = fields[: -self.d], " ".join(fields[-self.d :])
        # "route 66" is a word, but "route 0.66" is a word and a number too many.
        surplus = len(words) > 1 and is_number(words[-1])
        if not words or (surplus and not (words[-1].isdigit() and self.decimal in numbers)):
            raise batch.error(at, f"it has {len(fields) - 1:,} numbers, but {self.d:,} are needed")
        return " ".join(words), numbers

    def vectors(self, batch: Batch[str]) -> Array:
        texts = [self._split(batch, at)[1] for at in range(len(batch.records))]
        return parse_rows(batch.error, texts, " ", self.d, self.decimal)

    def id_values(self, batch: Batch[str]) -> list[Any]:
        return [self._split(batch, at)[0] for at in range(len(batch.records))]
