"""Binary word2vec: the line "n d", then each word, a space and d float32."""

import re
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from ..base import Array, check_dimension, check_expansion, fault
from ..options import ReadOptions, option
from ..packing import first_bytes, naming_damage, open_bytes, packing_of
from ..text.records import Batch
from ..text.words import WordReader

_SIZES = re.compile(rb"([0-9]{1,18}) ([0-9]{1,18}) ?\r?\n")
_NOT_TEXT = re.compile(rb"[^\t\n\r -~]")
# Control bytes show that the rows have slipped, as they do under a wrong d or float64.
_WORD = re.compile(rb"[^\0-\x08\n]+")
_MAX_WORD_BYTES = 2**12


def is_word2vec(path: Path) -> bool:
    """Whether the first line gives sizes, and what follows the first word is not text."""
    start = first_bytes(path, 2**16)
    if not (sizes := _SIZES.match(start)):
        return False
    rows, d = start[sizes.end() :], int(sizes[2])
    line = re.match(rb"\s*([^\r\n]*)", rows)[1]  # type: ignore[index]
    fields = line.replace("−".encode(), b"-").split()
    numbers = b"".join(fields[1:][-d:])
    if len(fields) > min(d, 1000) and not _NOT_TEXT.search(numbers) and numbers[-1:].isalnum():
        return False
    after_word = rows.partition(b" ")[2]
    try:
        after_word[: len(after_word.rstrip(bytes(range(128, 256))))].decode()
    except UnicodeDecodeError:
        return _NOT_TEXT.search(after_word[: 4 * d]) is not None
    return re.search(rb"[\0-\x08]", after_word) is not None


class Word2vecFile(WordReader[bytes]):
    count: int

    def __init__(self, path: Path, options: ReadOptions) -> None:
        super().__init__(path, options)
        sizes = _SIZES.match(first_bytes(path, 64))
        if sizes is None:
            raise fault(path, f"it does not start with the counts 'n d'; see {option('format')}")
        self.offset, self.count, self.d = sizes.end(), int(sizes[1]), int(sizes[2])
        check_dimension(path, self.d)
        self.packing = packing_of(path)
        least = self.count * (4 * self.d + 2)
        if self.packing:
            check_expansion(path, least)
        elif least > path.stat().st_size:
            for _ in self.records():  # finds the row at which the file is cut off
                pass

    def vectors(self, batch: Batch[bytes]) -> Array:
        values = b"".join([record[-4 * self.d :] for record in batch.records])
        return np.frombuffer(values, "<f4").reshape(-1, self.d).astype(self.dtype)

    def id_values(self, batch: Batch[bytes]) -> list[str]:
        texts = []
        for word in (record.partition(b" ")[0] for record in batch.records):
            try:
                texts.append(word.decode(self.options.encoding or "utf-8"))
            except UnicodeError:
                texts.append(word.decode("ascii", "surrogateescape") + "\udc80")
        return texts

    def records(self) -> Iterator[tuple[int, bytes]]:
        size, row = 4 * self.d, 0
        with naming_damage(self.path, lambda: row), open_bytes(self.path, self.packing) as file:
            data, at = file.read(self.offset), self.offset
            for row in range(self.count):
                if len(data) - at < _MAX_WORD_BYTES + size:
                    data, at = data[at:] + file.read(2**20 + size), 0
                space = data.find(b" ", at, at + _MAX_WORD_BYTES)
                word = data[at:space].lstrip(b"\r\n")
                if space < 0 or len(data) < space + 1 + size or not _WORD.fullmatch(word):
                    is_cut_off = len(data) - at < size + 2 + len(word)
                    cause = "the file is cut off here" if is_cut_off else "no word starts here"
                    promise = f"{self.count:,} words, each with {self.d:,} float32"
                    raise fault(self.path, f"{cause}; its first line gives {promise}", row)
                at = space + 1 + size
                yield 0, data[space - len(word) : at]
            if (data[at:] + file.read(2**10)).strip():
                cause = f"data goes on past the {self.count:,} words that the first line gives"
                raise fault(self.path, cause, self.count)
