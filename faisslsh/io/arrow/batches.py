"""A table's schema and record batches, from Parquet or from Arrow's own file or stream."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from ..base import check_expansion, expansion_limit, fault, parsing_with

_SPARSE_EXPANSION = 100  # how much further than a compressed file sparse vectors may unpack


def check_size(path: Path, count: int, d: int, is_sparse: bool) -> None:
    size = 4 * count * d
    if not is_sparse:
        check_expansion(path, size)
    elif size > _SPARSE_EXPANSION * expansion_limit(path):
        cause = f"its sparse vectors of {d:,} dimensions would fill {size:,} bytes"
        raise fault(path, f"{cause}; reduce them, or encode them from a SciPy matrix")


class Parquet:
    def __init__(self, path: Path) -> None:
        self.path = path
        with self._open() as file:
            self.schema, self.count = file.schema_arrow, file.metadata.num_rows
            self.pandas = self.schema.pandas_metadata
            # Never ask for a row group's columns: pyarrow then reads their statistics, and aborts
            # the process if those are damaged.
            groups = map(file.metadata.row_group, range(file.metadata.num_row_groups))
            check_expansion(path, max(self.count, sum(group.total_byte_size for group in groups)))

    @contextmanager
    def _open(self) -> Iterator[Any]:
        # An open file, because pyarrow could take a name for the address of a remote store.
        # With a buffer, it reads a large row group page by page.
        path = self.path
        with parsing_with("pyarrow.parquet", path, "Parquet") as parquet, path.open("rb") as file:
            yield parquet.ParquetFile(file, buffer_size=2**16, pre_buffer=False)

    def batches(self, names: Iterable[Any], step: int) -> Iterator[tuple[int, Any]]:
        """Each batch of these columns, after its first row."""
        start, columns = 0, [*dict.fromkeys(names)]
        with self._open() as file:
            for batch in filter(len, file.iter_batches(step, columns=columns, use_threads=False)):
                if (start := start + len(batch)) > self.count:
                    break
                yield start - len(batch), batch
        if start != self.count:
            cause = f"the data does not end after the {self.count:,} rows that are given"
            raise fault(self.path, cause, min(start, self.count))


class Ipc:
    def __init__(self, path: Path) -> None:
        self.path = path
        with self._open([0]) as (_, batches):
            self.count = sum(map(len, batches))
        with self._open([]) as (self.schema, _):
            self.pandas = self.schema.pandas_metadata
        check_expansion(path, self.count)

    @contextmanager
    def _open(self, positions: list[int]) -> Iterator[tuple[Any, Iterator[Any]]]:
        """The schema and the stored batches of these columns; of all, if none is given."""
        with parsing_with("pyarrow.ipc", self.path, "Arrow") as ipc, self.path.open("rb") as file:
            options = ipc.IpcReadOptions(use_threads=False, included_fields=positions)
            if file.peek().startswith(b"FEA1"):
                raise fault(self.path, "it is of Feather's old version 1; save it as version 2")
            if file.peek().startswith(b"ARROW1"):
                reader = ipc.open_file(file, options=options)
                yield reader.schema, map(reader.get_batch, range(reader.num_record_batches))
            else:
                reader = ipc.open_stream(file, options=options)
                yield reader.schema, reader

    def batches(self, names: Iterable[Any], step: int) -> Iterator[tuple[int, Any]]:
        start, positions = 0, sorted({self.schema.names.index(name) for name in names})
        with self._open(positions or [0]) as (_, stored):
            for batch in stored:
                check_expansion(self.path, batch.get_total_buffer_size())
                batch.validate(full=True)  # pyarrow would follow damaged offsets
                for at in range(0, len(batch), step):
                    yield start + at, batch[at : at + step]
                start += len(batch)


TABLES: dict[str, type[Parquet | Ipc]] = {"parquet": Parquet, "arrow": Ipc}
