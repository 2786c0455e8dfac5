"""Parquet, with the vector in one list column or in number columns."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from .base import (
    Array,
    FileError,
    IdKind,
    Part,
    Reader,
    Taken,
    block_rows,
    check_dimension,
    check_expansion,
    check_finite,
    fault,
    import_extra,
    quoted,
)
from .columns.choice import Column, Kind, choose_columns
from .ids import kind_of, stored_ids
from .options import ReadOptions, option

_HEAD_ROWS = 200


def _plain(arrow_type: Any) -> Any:
    """Extension types, such as tensors, are read as the lists they are stored in."""
    return getattr(arrow_type, "storage_type", arrow_type)


def _kind(types: Any, arrow_type: Any) -> Kind:
    arrow_type = _plain(arrow_type)
    if types.is_integer(arrow_type) or types.is_floating(arrow_type):
        return "number"
    lists = (types.is_list, types.is_large_list, types.is_fixed_size_list)
    if any(is_list(arrow_type) for is_list in lists):
        return "list" if _kind(types, arrow_type.value_type) == "number" else "other"
    return "other"


class ParquetFile(Reader):
    def __init__(self, path: Path, options: ReadOptions) -> None:
        self.path = path
        types = import_extra("pyarrow.types", path)
        with self._open() as file:
            self.count = file.metadata.num_rows
            schema = file.schema_arrow
            self.names: list[str] = schema.names
            if len(set(self.names)) < len(self.names):
                raise fault(path, "several columns have the same name")
            kinds = [_kind(types, field.type) for field in schema]
            index = (schema.pandas_metadata or {}).get("index_columns", [])
        if not self.count:
            self.d, self.dtype = 0, np.dtype(np.float32)
            return

        heads = {}
        if "list" not in kinds and (numbers := [i for i, k in enumerate(kinds) if k == "number"]):
            _, batch = next(self._batches(numbers, _HEAD_ROWS))
            heads = {at: batch[self.names[at]].to_numpy(zero_copy_only=False) for at in numbers}
        columns = [
            Column(name, kind, heads.get(at), is_index=name in index)
            for at, (name, kind) in enumerate(zip(self.names, kinds, strict=True))
        ]
        self.choice = choose_columns(path, columns, options, lists_only="list" in kinds)
        vector = self.choice.vector
        for at in vector:
            if kinds[at] == "other":
                cause = f"column {quoted(self.names[at])} holds {schema[at].type}, not numbers"
                raise fault(path, f"{cause}; choose another with {option('column')}")
        self.is_list = kinds[vector[0]] == "list"
        stored = [_plain(schema[at].type) for at in vector]
        if self.is_list:
            _, batch = next(self._batches([*vector], 1))
            self.d = int(self._lengths(batch.column(0), 0)[0])
            stored = [stored[0].value_type]
        else:
            self.d = len(vector)
            self.dimension_names = tuple(self.names[at] for at in vector)
        check_dimension(path, self.d)
        self.dtype = np.result_type(*{_numpy_type(types, arrow_type) for arrow_type in stored})

    @contextmanager
    def _open(self) -> Iterator[Any]:
        arrow = import_extra("pyarrow", self.path)
        parquet = import_extra("pyarrow.parquet", self.path)
        try:
            # An open file, because pyarrow could take a name for the address of a remote store.
            # With a buffer, it reads a large row group page by page.
            with self.path.open("rb") as file:
                yield parquet.ParquetFile(file, buffer_size=2**16, pre_buffer=False)
        except FileError:
            raise
        except (arrow.ArrowException, OSError, ValueError) as error:
            cause = f"it is damaged, cut off or not Parquet ({str(error)[:200]!r})"
            raise fault(self.path, cause) from error

    def _batches(self, positions: list[int], step: int) -> Iterator[tuple[int, Any]]:
        """Each batch of these columns, after its first row."""
        names = list(dict.fromkeys(self.names[at] for at in positions))
        start = 0
        with self._open() as file:
            self._check_size(file.metadata, set(names))
            for batch in file.iter_batches(step, columns=names, use_threads=False):
                if len(batch):
                    yield start, batch
                start += len(batch)
        if start != self.count:
            raise fault(self.path, f"the data ends here, but {self.count:,} rows are given", start)

    def _check_size(self, metadata: Any, names: set[str]) -> None:
        paths = [metadata.schema.column(at).path for at in range(metadata.num_columns)]
        leaves = [at for at, p in enumerate(paths) if p in names or p.rsplit(".", 2)[0] in names]
        groups = map(metadata.row_group, range(metadata.num_row_groups))
        chunks = (group.column(at) for group in groups for at in leaves)
        size = sum(max(chunk.total_uncompressed_size, 4 * chunk.num_values) for chunk in chunks)
        check_expansion(self.path, size)

    def _lengths(self, lists: Any, start: int) -> Array:
        lists = getattr(lists, "storage", lists)
        if lists.null_count:
            missing = lists.is_null().to_numpy(zero_copy_only=False)
            raise fault(self.path, "the vector is missing", start + int(missing.argmax()))
        return np.asarray(import_extra("pyarrow.compute", self.path).list_value_length(lists))

    def _vectors(self, batch: Any, start: int) -> Array:
        columns = [batch[self.names[at]] for at in self.choice.vector]
        if self.is_list:
            lengths = self._lengths(columns[0], start)
            if (ragged := np.flatnonzero(lengths != self.d)).size:
                cause = f"it has {lengths[ragged[0]]:,} numbers, but row 0 has {self.d:,}"
                raise fault(self.path, cause, start + int(ragged[0]))
            columns = [getattr(columns[0], "storage", columns[0]).flatten()]
        for column in columns:
            if column.null_count:
                at = int(column.is_null().to_numpy(zero_copy_only=False).argmax())
                row = start + (at // self.d if self.is_list else at)
                raise fault(self.path, "a value is empty; a finite number is needed", row)
        vectors = np.stack([column.to_numpy() for column in columns], axis=1)
        vectors = vectors.reshape(-1, self.d).astype(self.dtype, copy=False)
        return check_finite(self.path, vectors, range(start, start + len(vectors)))

    def _ids(self, batch: Any, at: int, start: int) -> Array:
        column = batch[self.names[at]]
        values = column.to_pylist()
        if getattr(column.type, "extension_name", None) == "arrow.uuid":
            values = [value and str(value) for value in values]
        return stored_ids(self.path, values, start)

    def taken(self, with_ids: bool) -> Taken:
        return self.choice.taken(self.path, with_ids)

    def id_kind(self) -> IdKind | None:
        at = self.choice.id_position(self.path)
        if at is None:
            return None
        batches = self._batches([at], block_rows(8))
        return kind_of(self._ids(batch, at, start) for start, batch in batches)

    def parts(self, with_ids: bool) -> Iterator[Part]:
        at = self.choice.id_position(self.path) if with_ids else None
        positions = [*self.choice.vector, *([] if at is None else [at])]
        for start, batch in self._batches(positions, block_rows(self.d * 8)):
            yield self._vectors(batch, start), None if at is None else self._ids(batch, at, start)


def parquet_ids(path: Path) -> Iterator[Array]:
    with import_extra("pyarrow.parquet", path).ParquetFile(path.open("rb")) as file:
        if len(file.schema_arrow.names) != 1:
            raise fault(path, "it has several columns; a table of one column is needed")
        yield stored_ids(path, file.read().column(0).to_pylist(), 0, is_column=False)


def _numpy_type(types: Any, arrow_type: Any) -> np.dtype[Any]:
    signed = "i" if types.is_signed_integer(arrow_type) else "u"
    return np.dtype(
        f"{'f' if types.is_floating(arrow_type) else signed}{arrow_type.bit_width // 8}"
    )
