"""Many files as one stream of vectors."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np

from .base import Array, IdKind, Reader, fault, listed, rows_within
from .files import FilePath, expand, open_file
from .ids import as_text
from .options import NO_IDS, ReadOptions, option
from .text import no_vectors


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
        for reader in self.readers:
            start = 0
            for vectors, ids in reader.parts(kind is not None):
                if ids is not None and kind == "text":
                    ids = as_text(ids.tolist())
                yield Block(vectors.astype(self.dtype, copy=False), ids, reader.path, start)
                start += len(vectors)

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
