"""Many files as one stream of vectors."""

import copy
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np

from .base import Array, IdKind, Part, Reader, Taken, fault, listed, quoted, rows_within
from .files import FilePath, expand, open_file
from .id_file import read_ids
from .ids import as_text, kind_of
from .options import NO_IDS, ReadOptions, option
from .text.lines import TextReader, no_vectors


@dataclass(frozen=True)
class Block:
    vectors: Array  # (n, d) of the source's dtype, contiguous and finite; never empty
    ids: Array | None  # (n,) int64, or objects that are all str
    path: Path
    first_row: int  # within that file, from 0

    def error(self, at: int, cause: str) -> ValueError:
        """An error that names the file and row of `vectors[at]`."""
        return fault(self.path, cause, self.first_row + at)


class Source:
    """Checked headers and no open files: it can be pickled, and read any number of times."""

    def __init__(self, files: list[Path], options: ReadOptions) -> None:
        self.files = files
        self._encoding = options.encoding
        self._id_file: tuple[Path, Array] | None = None
        readers = (open_file(path, options) for path in files)
        self.readers = [reader for reader in readers if reader.count != 0]
        if not self.readers:
            raise no_vectors(files[0])
        for reader in self.readers[1:]:
            _check_alike(self.readers[0], reader)
        self.d = self.readers[0].d
        self.dtype = np.result_type(*{reader.dtype for reader in self.readers})

    @property
    def count(self) -> int | None:
        """The number of rows, if it is known without a pass over the files."""
        counts = [reader.count for reader in self.readers]
        return None if None in counts else sum(filter(None, counts))

    def count_rows(self) -> int:
        """The number of rows, after a pass over those files that do not give theirs."""
        return sum(reader.count_rows() for reader in self.readers)

    @cached_property
    def id_kind(self) -> IdKind | None:
        """The kind of every block's ids. Being sure of "integer" takes a pass over the ids."""
        if self._id_file:
            return kind_of([self._id_file[1]])
        kinds = {reader.id_kind(): reader.path for reader in self.readers}
        if None in kinds and len(kinds) > 1:
            other = kinds.get("text") or kinds["integer"]
            cause = (
                f"it has no ids, but {other} has; to use none, set {option('id_column', NO_IDS)}"
            )
            raise fault(kinds[None], cause)
        return "text" if "text" in kinds else next(iter(kinds))

    def blocks(self, *, with_ids: bool = True) -> Iterator[Block]:
        """Every row in order, about 8 MB at most at a time."""
        kind = self.id_kind if with_ids else None
        done = 0
        for reader in self.readers:
            start = 0
            for vectors, ids in reader.parts(kind is not None and not self._id_file):
                if self._id_file and with_ids:
                    ids = self._id_file[1][done : done + len(vectors)]
                elif ids is not None and kind == "text":
                    ids = as_text(ids.tolist())
                yield Block(vectors.astype(self.dtype, copy=False), ids, reader.path, start)
                start += len(vectors)
                done += len(vectors)

    def with_ids_from(self, path: FilePath) -> "Source":
        """The same rows, with the ids that `read_ids` finds in a file, in place of their own."""
        source = copy.copy(self)
        source._id_file = Path(path), read_ids(path, self.count_rows(), encoding=self._encoding)
        vars(source).pop("id_kind", None)
        return source

    def as_codes(self) -> "Source":
        """The same rows as packed bits: uint8 (n, d), where d now counts bytes."""
        source = copy.copy(self)
        source.readers = [_Codes(reader) for reader in self.readers]
        source.d, source.dtype = source.readers[0].d, np.dtype(np.uint8)
        for reader in source.readers[1:]:
            _check_alike(source.readers[0], reader)
        return source

    def summary(self, *, with_ids: bool = True) -> str:
        """One line that says what is taken as vectors and as ids, and what is left out."""
        own_ids = with_ids and not self._id_file and self.id_kind is not None
        taken = [reader.taken(own_ids) for reader in self.readers]
        vectors = _few([each.vectors for each in taken], " or ")
        files = f" of {len(self.readers):,} files" * (len(self.readers) > 1)
        line = f"Took {vectors}{files} as vectors of {self.d:,} dimensions"
        if with_ids:
            ids = _few([each.ids for each in taken if each.ids], " or ") or "the row numbers"
            line += f", and {quoted(self._id_file[0].name) if self._id_file else ids} as ids"
        left_out = _few([name for each in taken for name in each.left_out], ", ")
        return f"{line}; left out {left_out}." if left_out else f"{line}."

    def sample_rows(self, count: int, seed: int = 0) -> Array:
        """Ascending rows, one at random from each of `count` equal stretches; all, if fewer."""
        if count < 1:
            raise ValueError(f"a sample needs at least 1 row, got {count}")
        total = self.count_rows()
        count = min(count, total)
        steps = np.arange(count + 1)
        edges = steps * (total // count) + steps * (total % count) // count
        return np.random.default_rng(seed).integers(edges[:-1], edges[1:])

    def sample(self, count: int, seed: int = 0) -> Array:
        """The vectors at `sample_rows`, which depend neither on format nor on sharding."""
        rows = self.sample_rows(count, seed)
        sample = np.empty((len(rows), self.d), self.dtype)
        start = filled = 0
        for reader in self.readers:
            wanted = rows_within(rows, start, reader.count_rows())
            start += reader.count_rows()
            for vectors in reader.take(wanted) if len(wanted) else ():
                sample[filled : filled + len(vectors)] = vectors
                filled += len(vectors)
        if filled != len(rows):
            raise fault(self.files[0], "the files changed while they were read")
        return sample


class _Codes(Reader):
    """Booleans are packed as np.packbits does it. Whole numbers are bytes already."""

    dtype = np.dtype(np.uint8)

    def __init__(self, reader: Reader) -> None:
        self.reader, self.path, self.count = reader, reader.path, reader.count
        self.dimension_names = reader.dimension_names
        self.d = self._packed(np.zeros((1, reader.d), reader.dtype), [0]).shape[1]
        if isinstance(reader, TextReader):
            self.count = None

    def _packed(self, vectors: Array, rows: Sequence[int] | Array) -> Array:
        if vectors.dtype == bool:
            return np.packbits(vectors, axis=1)
        if vectors.dtype in (np.uint8, np.int8, np.uint64):  # uint64 is the usual word of a code
            return np.ascontiguousarray(vectors).view(np.uint8)
        wrong = (vectors < -128) | (vectors > 255) | (vectors != np.floor(vectors))
        if wrong.any():
            at, dimension = np.argwhere(wrong)[0]
            cause = f"dimension {dimension} is {vectors[at, dimension]}, and codes are bytes"
            raise fault(self.path, f"{cause}; pack the bits with np.packbits", int(rows[at]))
        return vectors.astype(np.int16).astype(np.uint8)

    def parts(self, with_ids: bool) -> Iterator[Part]:
        start = 0
        for vectors, ids in self.reader.parts(with_ids):
            yield self._packed(vectors, range(start, start + len(vectors))), ids
            start += len(vectors)

    def id_kind(self) -> IdKind | None:
        return self.reader.id_kind()

    def taken(self, with_ids: bool) -> Taken:
        return self.reader.taken(with_ids)

    def mapped(self) -> Array | None:
        return self.reader.mapped() if self.reader.dtype == np.uint8 else None


def _few(names: list[str], separator: str) -> str:
    names = list(dict.fromkeys(names))
    more = f" and {len(names) - 5:,} more" if len(names) > 6 else ""
    return separator.join(names[:5] if more else names) + more


def _check_alike(first: Reader, other: Reader) -> None:
    if other.d != first.d:
        raise fault(other.path, f"it has {other.d:,} dimensions, but {first.path} has {first.d:,}")
    check_column_order(other, first.dimension_names, first.path)


def check_column_order(reader: Reader, expected: tuple[str, ...] | None, owner: Path) -> None:
    names = reader.dimension_names
    if expected and names and expected != names and sorted(expected) == sorted(names):
        raise fault(
            reader.path,
            f"its columns ({listed(names)}) are in another order than those of {owner} "
            f"({listed(expected)}); list them in one order with {option('column')}",
        )


def open_vectors(
    paths: FilePath | Iterable[FilePath], options: ReadOptions | None = None
) -> Source:
    options = options or ReadOptions()
    return Source(expand(paths, options.format), options)
