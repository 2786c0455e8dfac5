"""Whole files as arrays."""

import numpy as np

from .base import Array
from .files import FilePath
from .options import ReadOptions
from .source import Source, open_vectors
from .text.lines import TextReader

MAP_FROM_BYTES = 2**28


def read_vectors(
    path: FilePath,
    *,
    format: str | None = None,
    column: str | int | None = None,
    id_column: str | int | None = None,
    encoding: str | None = None,
    delimiter: str | None = None,
    decimal: str | None = None,
    header: bool | None = None,
    skip_rows: int | None = None,
) -> Array:
    """Reads a file, or a folder of shards in natural order, as an array (n, d).

    The array has the file's own type of number; text gives float32. An .npy or big-ann file of
    256 MiB or more comes back as a read-only memory map, whose values have not been checked.

    Every option is worked out from the file unless it is given. Where that cannot be done, and for
    any fault in the file, a ValueError names the place, the cause and the option that settles it.

    Args:
        format: npy, npz, fvecs, bvecs, ivecs, fbin, u8bin, i8bin, ibin, idx, hdf5, parquet, csv
            (any delimiter), jsonl or words (word2vec, fastText, GloVe).
        column: The column, key or array that holds the vectors, by name or by position from 0.
            For number columns, a list such as "x,y,z" or a range such as "f0:f127", ends included.
        id_column: The column of ids, which is left out of the vectors; or "none".
        encoding: Of a text file without a byte-order mark.
        delimiter: One character, "tab" or "space".
        decimal: "." or ",".
        header: Whether a line of names stands above the data.
        skip_rows: How many lines at the top of a text file to pass over.
    """
    options = ReadOptions(
        format=format,
        column=column,
        id_column=id_column,
        encoding=encoding,
        delimiter=delimiter,
        decimal=decimal,
        header=header,
        skip_rows=skip_rows,
    )
    return read_all(open_vectors(path, options))


def read_all(source: Source) -> Array:
    # A text file's count is only its own claim, so nothing is allocated on the strength of it.
    count = None if any(isinstance(r, TextReader) for r in source.readers) else source.count
    if count is None:
        return np.concatenate([block.vectors for block in source.blocks(with_ids=False)])
    large = count * source.d * source.dtype.itemsize >= MAP_FROM_BYTES
    if large and len(source.readers) == 1 and (mapped := source.readers[0].mapped()) is not None:
        return mapped
    vectors = np.empty((count, source.d), source.dtype)
    start = 0
    for block in source.blocks(with_ids=False):
        vectors[start : start + len(block.vectors)] = block.vectors
        start += len(block.vectors)
    return vectors
