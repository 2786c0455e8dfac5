"""From vector files to an index or to codes, block by block."""

import re
import tempfile
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from pathlib import Path
from typing import NamedTuple

import numpy as np

from .. import storage
from .._util import checks
from .._util.types import Array
from ..encoders.base import Encoder
from ..evaluation.methods import _from_spec
from ..index import Index, index_factory
from ..index.internal import Internals, Progress, Texts
from ..io.base import fault, quoted
from ..io.options import NO_IDS, ReadOptions, option
from ..io.source import Block, Source
from ..tuning import build_index
from . import column_order

__all__ = ["Progress"]

_TRAINING_ROWS = 100_000
_TRAINING_VALUES = 2**25
_BAD_VALUE = re.compile(r"row ([0-9]+) (holds .*)", re.DOTALL)


class BuildRequest(NamedTuple):
    """A design, whose settings may follow a semicolon; or else the goal to choose one by."""

    metric: str
    spec: str | None = None
    k: int = 10
    target_recall: float = 0.95
    max_bytes: float | None = None

    def describes(self, index: Index) -> bool:
        if self.spec is not None:
            return _design(index) == _design(_empty_index(index.d, self.spec, self.metric))
        tuning = index.tuning
        return tuning is not None and self == BuildRequest(
            index.encoder.metric, None, tuning.k, tuning.target_recall, tuning.max_bytes
        )


def described(index: Index) -> str:
    """The spec with its search settings, as --spec takes them, and the metric."""
    given = Internals(index).settings.items()
    settings = ",".join(f"{name}={value}" for name, value in given if value)
    return f"{index.spec}{';' * bool(settings)}{settings}, {index.encoder.metric}"


def _design(index: Index) -> tuple[object, ...]:
    return index.spec, index.encoder.metric, Internals(index).settings


def _empty_index(d: int, spec: str, metric: str) -> Index:
    try:
        return _from_spec(d, spec, metric, None)
    except ValueError:
        index_factory(d, spec.partition(";")[0], metric)  # the same error, without compare's advice
        raise


def place_of(source: Source, row: int) -> tuple[Path, int]:
    """The file that holds one of the source's rows, and the row within that file."""
    for reader in source.readers[:-1]:
        if row < reader.count_rows():
            return reader.path, row
        row -= reader.count_rows()
    return source.readers[-1].path, row


@contextmanager
def naming_rows(place: Callable[[int], tuple[Path, int]]) -> Iterator[None]:
    """The library counts rows in the array it was given; users need their own file and row."""
    try:
        yield
    except ValueError as error:
        if not (match := _BAD_VALUE.fullmatch(str(error))):
            raise
        path, row = place(int(match[1]))
        raise fault(path, f"it {match[2]}", row) from None


def naming_rows_of(block: Block) -> AbstractContextManager[None]:
    return naming_rows(lambda at: (block.path, block.first_row + at))


def reported_blocks(
    source: Source, progress: Progress, stage: str, *, with_ids: bool = True
) -> Iterator[Block]:
    done, total = 0, source.count
    progress(stage, done, total)
    for block in source.blocks(with_ids=with_ids):
        yield block
        done += len(block.vectors)
        progress(stage, done, total)


class _Ids:
    """Gathers a source's ids. It names the file and row of one that is refused."""

    def __init__(self, source: Source) -> None:
        self.source, self.count = source, 0
        self.keys: list[Array] = []  # the integer ids, or hashes of the text ones
        self.texts: list[Texts] = []

    def take(self, block: Block) -> Array | Texts | None:
        """The ids to add the block's rows under."""
        self.count += len(block.vectors)
        if block.ids is None:
            return None
        if block.ids.dtype == object:
            self.texts.append(Texts.packed(block.ids.tolist()))
            self.keys.append(np.fromiter(map(hash, block.ids), np.int64))
            return self.texts[-1]
        if block.ids.min() < 0:
            at = int(np.argmax(block.ids < 0))
            raise block.error(at, f"the id {block.ids[at]} is negative; {self._ways_out()}")
        self.keys.append(block.ids.copy())  # a view could keep a whole block alive
        return block.ids

    def _ways_out(self) -> str:
        return (
            f"choose another column with {option('id_column')}, "
            f"or number the rows with {option('id_column', NO_IDS)}"
        )

    def _first_repeat(self) -> tuple[int, int] | None:
        keys = np.concatenate(self.keys)
        order = np.argsort(keys, kind="stable")
        same = np.flatnonzero(keys[order[1:]] == keys[order[:-1]])
        if not len(same):
            return None
        at = same[order[same + 1].argmin()]
        return int(order[at]), int(order[at + 1])

    def _repeat_error(self, rows: tuple[int, int], id: object, remedy: str) -> ValueError:
        (first_path, first_row), (path, row) = (place_of(self.source, row) for row in rows)
        cause = f"the id {quoted(id)} is also that of {first_path}, row {first_row}; {remedy}"
        return fault(path, cause, row)

    def so_far(self) -> Array | Texts | None:
        """The ids of all rows so far. Integers must be distinct."""
        if self.texts:
            return Texts.joined(self.texts)
        if not self.keys:
            return None
        ids = np.concatenate(self.keys)
        if rows := self._first_repeat():
            raise self._repeat_error(rows, int(ids[rows[0]]), self._ways_out())
        return ids

    def finish(self, index: Index) -> None:
        """A repeated text only warns, because published word vectors repeat a few words."""
        if not self.texts:
            return
        Internals(index).make_texts_optional()
        if rows := self._first_repeat():
            first, second = Texts.joined(self.texts)[np.array(rows)].tolist()
            if first == second:
                checks.warn(str(self._repeat_error(rows, first, "all such rows are kept")))


def _trained_index(source: Source, spec: str, metric: str, progress: Progress) -> Index:
    """An empty index, trained on a sample of all the files."""
    index = column_order.remember(_empty_index(source.d, spec, metric), source)
    if index.is_trained:
        return index
    progress("Training", 0, None)
    count = max(
        min(_TRAINING_ROWS, max(256, _TRAINING_VALUES // source.d)),
        Internals(index).training_rows_wanted,
    )
    with naming_rows(lambda at: place_of(source, int(source.sample_rows(count)[at]))):
        index.train(source.sample(count))
    return index


def _fill(index: Index, source: Source, progress: Progress) -> None:
    """Adds every row of the source, with its ids, to a trained and empty index."""
    ids = _Ids(source)
    for block in reported_blocks(source, progress, "Adding"):
        block_ids = ids.take(block)
        with naming_rows_of(block):
            if block_ids is None:
                index.add(block.vectors)
                continue
            try:
                index.add_with_ids(block.vectors, block_ids)
            except ValueError:
                ids.so_far()  # if the cause is a repeat, this names both places
                raise
    ids.finish(index)


def _tuned_index(source: Source, request: BuildRequest, scratch: Path, progress: Progress) -> Index:
    """`build_index` on all rows, mapped from their own file or from a copy in `scratch`."""
    ids = _Ids(source)
    alone = len(source.readers) == 1 and source.id_kind is None
    vectors = source.readers[0].mapped() if alone else None
    if vectors is None:
        with tempfile.TemporaryFile(dir=scratch) as spool:
            for block in reported_blocks(source, progress, "Reading"):
                ids.take(block)
                spool.write(np.ascontiguousarray(block.vectors).data)
            spool.flush()
            vectors = np.memmap(spool, source.dtype, "r", shape=(ids.count, source.d))
    progress("Choosing a design", 0, None)
    with naming_rows(lambda row: place_of(source, row)):
        index = build_index(
            vectors,
            metric=request.metric,
            k=request.k,
            target_recall=request.target_recall,
            max_bytes=request.max_bytes,
            ids=ids.so_far(),
        )
    ids.finish(index)
    return column_order.remember(index, source)


def filled_index(source: Source, request: BuildRequest, scratch: Path, progress: Progress) -> Index:
    """Every row of the source, with its id. `scratch` is a folder with room for a copy of them."""
    if request.spec is None:
        return _tuned_index(source, request, scratch, progress)
    index = _trained_index(source, request.spec, request.metric, progress)
    _fill(index, source, progress)
    return index


def shard_template(
    source: Source, options: ReadOptions, request: BuildRequest, scratch: Path, progress: Progress
) -> Index:
    """Empty and trained. Each file will be searched alone, so a design is chosen on the largest."""
    if request.spec is not None:
        return _trained_index(source, request.spec, request.metric, progress)
    largest = max(source.readers, key=lambda reader: reader.count_rows())
    tuned = _tuned_index(Source([largest.path], options), request, scratch, progress)
    template = _trained_index(source, tuned.spec, request.metric, progress)
    for name, value in Internals(tuned).settings.items():
        setattr(template, name, value)
    Internals(template).set_tuning(tuned.tuning)
    return template


def write_codes(encoder: Encoder, source: Source, path: Path, progress: Progress) -> int:
    """Writes the codes of all rows as one .npy file, and returns their number."""
    with storage.atomic_write(path) as file:

        def write_header(count: int) -> None:
            # NumPy pads a header so that the first axis can grow in place.
            header = {"descr": "|u1", "fortran_order": False, "shape": (count, encoder.code_size)}
            file.seek(0)
            np.lib.format.write_array_header_1_0(file, header)

        write_header(count := 0)
        for block in reported_blocks(source, progress, "Encoding", with_ids=False):
            with naming_rows_of(block):
                file.write(encoder.encode(block.vectors).data)
            count += len(block.vectors)
        write_header(count)
    return count
