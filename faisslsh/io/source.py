"""Many files as one stream of vectors."""

import copy
import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import islice
from pathlib import Path

import numpy as np

from .base import Array, FileError, fault, listed, no_vectors, quoted, rows_within
from .binary.rows import VECS_TYPES
from .codes import packed
from .columns.column import id_rank
from .files import FilePath, expand, format_by_name, open_file
from .id_file import read_ids
from .ids import IdKind, as_text, kind_of
from .lakes import partitions_of
from .options import WITHOUT_IDS, ReadOptions, option
from .reader import Reader
from .text.delimited import DelimitedFile
from .text.lines import filled_lines

_MAX_EMPTY_BYTES = 2**22  # of a part that holds only names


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
        self.files, self.options = files, options
        self.id_file: tuple[Path, Array] | None = None
        self._are_codes = False
        try:
            self.readers = _open_all(files, options)
        except FileError as error:
            named = [path for path in files if id_rank(path.name.partition(".")[0]) is not None]
            if not named or len(named) == len(files):
                raise
            advice = "name only the vectors' file, and give the ids with --ids"
            raise FileError(f"{error}; if {quoted(named[0].name)} holds ids, {advice}") from None
        self.d = self.readers[0].d
        self.dtype = np.result_type(*{reader.dtype for reader in self.readers})

    @property
    def count(self) -> int | None:
        """The number of rows, if the files give it or claim to, so that it costs no pass."""
        counts = [reader.count or reader.promised for reader in self.readers]
        return None if None in counts else sum(filter(None, counts))

    def count_rows(self) -> int:
        """The number of rows, after a pass over those files that do not give theirs."""
        return sum(reader.count_rows() for reader in self.readers)

    @cached_property
    def id_kind(self) -> IdKind | None:
        """The kind of every block's ids. Being sure of "integer" takes a pass over the ids."""
        if self.id_file:
            return kind_of([self.id_file[1]])
        if _are_only_numbered(self.readers):
            return None
        kinds = {reader.id_kind(): reader.path for reader in self.readers}
        if None in kinds and len(kinds) > 1:
            other = kinds.get("text") or kinds["integer"]
            cause = f"it has no ids, but {other} has; to use none, set {WITHOUT_IDS}"
            raise fault(kinds[None], cause)
        return "text" if "text" in kinds else next(iter(kinds))

    def blocks(self, *, with_ids: bool = True) -> Iterator[Block]:
        """Every row in order, about 8 MB at most at a time."""
        kind = self.id_kind if with_ids else None
        done = 0
        for reader in self.readers:
            start = 0
            for vectors, ids in reader.parts(kind is not None and not self.id_file):
                if self.id_file and with_ids:
                    ids = self.id_file[1][done : done + len(vectors)]
                elif ids is not None and kind == "text":
                    ids = as_text(ids.tolist())
                rows = range(start, start + len(vectors))
                yield Block(self._checked(reader, vectors, rows), ids, reader.path, start)
                start += len(vectors)
                done += len(vectors)

    def _checked(self, reader: Reader, vectors: Array, rows: range | Array) -> Array:
        if vectors.dtype.kind == "f" and not np.isfinite(vectors).all():
            at, dimension = np.argwhere(~np.isfinite(vectors))[0]
            cause = f"dimension {dimension} is {vectors[at, dimension]}; a finite number is needed"
            raise fault(reader.path, cause, int(rows[at]))
        if self._are_codes:
            return packed(reader.path, vectors, rows)
        return vectors.astype(self.dtype, copy=False)

    def with_ids_from(self, path: FilePath, column: str | int | None = None) -> "Source":
        """The same rows, with the ids that `read_ids` finds in a file, in place of their own."""
        source = copy.copy(self)
        ids = read_ids(path, self.count_rows(), encoding=self.options.encoding, column=column)
        source.id_file = Path(path), ids
        vars(source).pop("id_kind", None)
        return source

    def as_codes(self) -> "Source":
        """The same rows as packed bits: uint8 (n, d), where d now counts bytes."""
        source = copy.copy(self)
        widths = [packed(r.path, np.zeros((1, r.d), r.dtype), [0]).size for r in self.readers]
        for reader, width in zip(self.readers, widths, strict=True):
            _check_width(reader.path, width, self.readers[0].path, widths[0])
        source.d, source.dtype, source._are_codes = widths[0], np.dtype(np.uint8), True
        return source

    def mapped(self) -> Array | None:
        """All rows as a read-only memory map, if they lie in one file just as they are given."""
        first, *others = self.readers
        return None if others or first.dtype != self.dtype else first.mapped()

    def summary(self, *, with_ids: bool = True) -> str:
        """One line that says what is taken as vectors and as ids, and what is left out."""
        own_ids = with_ids and not self.id_file and self.id_kind is not None
        taken = [reader.taken(own_ids) for reader in self.readers]
        vectors = _few([each.vectors for each in taken], " or ")
        files = f" of {len(self.readers):,} files" * (len(self.readers) > 1)
        as_floats, as_codes = f"vectors of {self.d:,} dimensions", f"codes of {8 * self.d:,} bits"
        line = f"Took {vectors}{files} as {as_codes if self._are_codes else as_floats}"
        if with_ids:
            ids = _few([each.ids for each in taken if each.ids], " or ") or "the row numbers"
            line += f", and {quoted(self.id_file[0].name) if self.id_file else ids} as ids"
        empty = len(self.files) - len(self.readers)
        names = [f"{empty:,} empty file{'s' * (empty > 1)}"] * bool(empty)
        names += [quoted(name) for name in self._partition_columns(own_ids)]
        left_out = _few(names + [name for each in taken for name in each.left_out], ", ")
        line += f"; left out {left_out}." if left_out else "."
        line += f" {taken[0].doubt}" * bool(taken[0].doubt)
        is_numbered = with_ids and self.id_kind is None and self.options.id_column is None
        if is_numbered and (choice := self.readers[0].choice) and choice.spare_key:
            line += f" To take {quoted(choice.spare_key)} as ids, name it with --id-column."
        return line

    def _partition_columns(self, own_ids: bool) -> list[str]:
        """Those that tell the files apart, and are neither ids nor fields."""
        first, *others = (partitions_of(reader.path) for reader in self.readers)
        names = [name for name in first if any(first[name] != each.get(name) for each in others)]
        taken = *(self.options.fields or ()), own_ids and self.options.id_column
        return [name for name in names if name not in taken]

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
            for vectors in reader.take(wanted) if len(wanted) else ():
                vectors = self._checked(reader, vectors, rows[filled:] - start)
                sample[filled : filled + len(vectors)] = vectors
                filled += len(vectors)
            start += reader.count_rows()
        if filled != len(rows):
            raise fault(self.files[0], "the files changed while they were read")
        return sample


def _open_all(files: list[Path], options: ReadOptions) -> list[Reader]:
    """A reader for each file that has rows. Spark writes a part even where it has none."""
    readers, refused = [], {}
    for path in files:
        try:
            readers.append(open_file(path, options))
        except FileError as error:
            if len(files) == 1 or path.stat().st_size > _MAX_EMPTY_BYTES:
                raise
            refused[path] = error
    tables = [reader for reader in readers if isinstance(reader, DelimitedFile)]
    for path, refusal in refused.items():
        if not _is_empty_part(path, options, tables[0] if tables else None):
            raise refusal
    if not (readers := [reader for reader in readers if reader.count != 0]):
        raise no_vectors(files[0])
    for reader in readers[1:]:
        _check_alike(readers[0], reader)
    return readers


def _is_empty_part(path: Path, options: ReadOptions, other: DelimitedFile | None) -> bool:
    """Whether it holds nothing, or only the line of names that another part starts with."""
    format = options.format or format_by_name(path)
    if format not in (None, "csv", "jsonl", "words"):
        # Other formats have a header even without rows, so there no bytes mean a failed write.
        may_be_empty = format in VECS_TYPES or (format == "parquet" and "part" in path.name)
        return may_be_empty and not path.stat().st_size
    if not path.is_file():
        return False
    lines = [line.strip() for _, line in islice(filled_lines(path, options), 3)]
    if other and other.names and len(lines) == 1:
        return re.findall(r"\w+", lines[0]) == re.findall(r"\w+", " ".join(other.names))
    return "".join(lines).replace(" ", "") in ("", "[]")


def _are_only_numbered(readers: list[Reader]) -> bool:
    """Whether pandas' unnamed row numbers say no more than the rows' positions do."""
    if all(reader.numbering is None for reader in readers):
        return False
    start = 0
    for reader in readers:
        numbering = reader.numbering
        if numbering is None and reader.id_kind() is not None:
            return False
        if numbering is not None and (numbering.start not in (0, start) or numbering.step != 1):
            return False
        start += reader.count_rows()
    return True


def _few(names: list[str], separator: str) -> str:
    names = list(dict.fromkeys(names))
    more = f" and {len(names) - 5:,} more" if len(names) > 6 else ""
    return separator.join(names[:5] if more else names) + more


def _check_width(path: Path, d: int, first: Path, expected: int) -> None:
    if d != expected:
        raise fault(path, f"it has {d:,} dimensions, but {first} has {expected:,}")


def _check_alike(first: Reader, other: Reader) -> None:
    _check_width(other.path, other.d, first.path, first.d)
    check_column_order(other, first.dimension_names, first.path)
    # A part in which the vectors' column is unreadable or gone must not offer others instead.
    ours, theirs = first.choice, other.choice
    if not (ours and theirs) or ours.vector_label == theirs.vector_label:
        return
    if theirs.passes_over(ours.vector_label) or ours.passes_over(theirs.vector_label):
        found, expected = theirs.taken(False).vectors, ours.taken(False).vectors
        cause = f"its vectors seem to be {found}, but those of {first.path} are {expected}"
        raise fault(other.path, f"{cause}; choose with {option('column')}")


def check_column_order(reader: Reader, expected: tuple[str, ...] | None, owner: Path) -> None:
    names = reader.dimension_names
    if expected and names and expected != names and sorted(expected) == sorted(names):
        cause = f"its columns ({listed(names)}) are in another order than those of {owner}"
        advice = f"list them in one order with {option('column')}"
        raise fault(reader.path, f"{cause} ({listed(expected)}); {advice}")


def open_vectors(
    paths: FilePath | Iterable[FilePath], options: ReadOptions | None = None
) -> Source:
    options = options or ReadOptions()
    return Source(expand(paths, options.format), options)
