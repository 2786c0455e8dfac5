"""From the paths a user gives to one reader a file."""

import errno
import os
import re
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import TypeAlias

from .base import DAMAGED, Reader, fault, is_gzip, open_bytes, refuse_columns
from .binary.arrays import NPY_SIGNATURE, NpzFile, open_npy
from .binary.rows import BIN_TYPES, VECS_TYPES, BinFile, IdxFile, VecsFile, is_big_ann_truth, is_idx
from .hdf5 import Hdf5File
from .options import FORMATS, ReadOptions, option
from .parquet import ParquetFile
from .text.delimited import DelimitedFile
from .text.jsonl import JsonLinesFile
from .text.lines import filled_lines, head, no_vectors
from .text.words import WordFile, looks_like_words

FilePath: TypeAlias = str | os.PathLike[str]

_SUFFIXES = {f".{name}": name for name in FORMATS if name != "words"} | {
    ".h5": "hdf5",
    ".hdf": "hdf5",
    ".pq": "parquet",
    ".tsv": "csv",
    ".ndjson": "jsonl",
    ".vec": "words",
}
_VAGUE_SUFFIXES = (".txt", ".json")  # as often notes beside the shards as shards
_IDX_NAME = re.compile(r"idx[0-9]-ubyte$")
_NOT_A_SHARD = re.compile(r"(?i)[._~]|readme|licen[cs]e")
_SIGNATURES = {NPY_SIGNATURE: "npy", b"PK\x03\x04": "npz", b"\x89HDF": "hdf5", b"PAR1": "parquet"}
_WITH_OPTIONS: dict[str, Callable[[Path, ReadOptions], Reader]] = {
    "npz": NpzFile,
    "hdf5": Hdf5File,
    "parquet": ParquetFile,
    "csv": DelimitedFile,
    "jsonl": JsonLinesFile,
    "words": WordFile,
}


def natural_key(path: Path) -> list[tuple[list[str | int], str]]:
    """Sorts part-2 before part-10."""
    return [
        ([int(s) if at % 2 else s for at, s in enumerate(re.split("([0-9]+)", name.lower()))], name)
        for name in path.parts
    ]


def _plain_name(path: Path) -> Path:
    return Path(path.name.lower().removesuffix(".gz"))


def format_by_name(path: Path) -> str | None:
    name = _plain_name(path)
    return "idx" if _IDX_NAME.search(name.name) else _SUFFIXES.get(name.suffix)


_format_by_name = format_by_name


def format_by_signature(path: Path) -> str | None:
    with path.open("rb") as file:
        start = file.read(8)
    return next((name for mark, name in _SIGNATURES.items() if start.startswith(mark)), None)


def expand(paths: FilePath | Iterable[FilePath], format: str | None) -> list[Path]:
    """Paths in the order given, each folder replaced by its shards in natural order."""
    if isinstance(paths, str | bytes | os.PathLike) or not isinstance(paths, Iterable):
        paths = [paths]
    files = []
    for given in paths:
        if not isinstance(given, str | os.PathLike):
            raise TypeError(f"a path to a file or folder is needed, got {type(given).__name__}")
        path = Path(given)
        if given == "" or not path.exists():
            raise FileNotFoundError(errno.ENOENT, os.strerror(errno.ENOENT), os.fspath(given))
        files += _shards(path, format) if path.is_dir() else [path]
    if not files:
        raise ValueError("no files were given; at least one is needed")
    return files


def _walk(folder: Path, above: tuple[Path, ...] = ()) -> Iterator[Path]:
    if folder.resolve() in above:  # a link back up the tree
        return
    for path in folder.iterdir():
        if not _NOT_A_SHARD.match(path.name):
            yield from _walk(path, (*above, folder.resolve())) if path.is_dir() else [path]


def _shards(folder: Path, format: str | None) -> list[Path]:
    named = {path: format_by_name(path) for path in sorted(_walk(folder), key=natural_key)}
    found = sorted({name for name in named.values() if name})
    if format is None and len(found) > 1:
        cause = f"it holds files of several formats ({', '.join(found)}); choose one, as in "
        raise fault(folder, cause + f"{option('format', found[0])}, or name the files")
    shards = [path for path, name in named.items() if name and format in (None, name)]
    unknown = [path for path, name in named.items() if name is None]
    for suffix in _VAGUE_SUFFIXES:
        shards = shards or [path for path in unknown if _plain_name(path).suffix == suffix]
    if format is not None:
        shards = shards or unknown
    if not shards:
        cause = f"it holds no {format or 'vector'} files by their names; see {option('format')}"
        raise fault(folder, cause)
    return shards


def detect_format(path: Path, options: ReadOptions) -> str:
    """As the options say; else by name; else by content."""
    if path.exists() and not path.is_file():
        raise fault(path, "it is not a regular file; the data is read twice, so save it to one")
    gzipped = is_gzip(path)  # also raises the system's own error for a file that cannot be opened
    if format := options.format or format_by_name(path):
        return format
    try:
        with open_bytes(path, gzipped) as file:
            start = file.read(8)
    except DAMAGED as error:
        raise fault(path, f"it is damaged or cut off before row 0 ({error})") from error
    for signature, format in _SIGNATURES.items():
        if start.startswith(signature):
            return format
    if is_big_ann_truth(start, path.stat().st_size):
        return "ibin"
    if is_idx(start):
        return "idx"
    if start == b"FAISSLSH":
        raise fault(
            path, "it is a saved index or encoder, not a file of vectors; the index goes first"
        )
    if re.match(b"\x80[\x02-\x05]", start):
        raise fault(path, "it is a pickle, which is never loaded as it can run code; use np.save")
    lines = [line for _, line in head(filled_lines(path, options))]
    if not lines:
        raise no_vectors(path)
    if any("\0" in line for line in lines[:3]):
        cause = f"its format is not known; set {option('format')} to one of {', '.join(FORMATS)}"
        raise fault(path, cause)
    if _plain_name(path).suffix == ".json" or re.match(r'\s*(\{\s*"|\[[^\]]*,.*\]\s*$)', lines[0]):
        return "jsonl"
    return "words" if looks_like_words(lines) else "csv"


def open_file(path: Path, options: ReadOptions) -> Reader:
    format = detect_format(path, options)
    if format in _WITH_OPTIONS:
        return _WITH_OPTIONS[format](path, options)
    refuse_columns(path, options)
    if format in VECS_TYPES:
        return VecsFile(path, format)
    if format in BIN_TYPES:
        return BinFile(path, format)
    return open_npy(path) if format == "npy" else IdxFile(path)
