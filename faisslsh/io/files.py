"""From the paths a user gives to one reader a file."""

import errno
import os
import re
from collections.abc import Callable, Iterable
from functools import cache, partial
from pathlib import Path
from typing import TypeAlias

from .arrow.table import TableFile
from .base import fault, no_vectors, quoted, refuse_columns
from .binary.arrays import NPY_SIGNATURE, NpyFile, NpzFile
from .binary.rows import BIN_TYPES, VECS_TYPES, BinFile, IdxFile, VecsFile, is_big_ann_truth, is_idx
from .binary.word2vec import Word2vecFile, is_word2vec
from .hdf5 import Hdf5File
from .lakes import lake_around, live_files
from .options import FORMATS, ReadOptions, option
from .packing import (
    HIDDEN,
    NOTE,
    SUFFIXES,
    first_bytes,
    is_packed_copy,
    only_member,
    packing_of,
    plain_name,
    zip_members,
)
from .reader import Reader
from .text.delimited import DelimitedFile
from .text.json_file import JsonFile
from .text.lines import filled_lines, first_text
from .text.records import head
from .text.words import WordFile, looks_like_words

FilePath: TypeAlias = str | os.PathLike[str]

_SUFFIXES = {f".{name}": name for name in FORMATS if name != "words"} | {
    ".h5": "hdf5",
    ".hdf": "hdf5",
    ".pq": "parquet",
    ".feather": "arrow",
    ".arrows": "arrow",
    ".ipc": "arrow",
    ".tsv": "csv",
    ".ndjson": "jsonl",
    ".vec": "words",
}
_VAGUE_SUFFIXES = (".txt", ".json")  # as often notes beside the shards as shards
_NOTES = ("dataset_info.json", "dataset_dict.json", "state.json")  # Hugging Face's, on its Arrow
_IDX_NAME = re.compile(r"idx[0-9]-ubyte$")
_SPARK_PART = re.compile(r"part-([mr]-)?[0-9]{5}")  # saveAsTextFile gives them no suffix
_SIGNATURES = {NPY_SIGNATURE: "npy", b"\x89HDF": "hdf5", b"PAR1": "parquet", b"ARROW1": "arrow"}
_NOT_READ = {  # by the first bytes
    b"FAISSLSH": "it is a saved index or encoder, not a file of vectors; the index goes first",
    b"\xba\x16\x4f\x2f": "it is a fastText model; its word vectors are in the .vec file beside it",
    b"\x80[\x02-\x05]": "it is a pickle, which is never loaded as it can run code; use np.save",
}
_SUFFIXES_NOT_READ = {
    **dict.fromkeys((".tar", ".tgz"), "it is a tar archive; unpack it, and give its files"),
    ".safetensors": "safetensors files are not read; load it, and save the vectors with np.save",
}
_SOUGHT_IN = {"hdf5": None, "parquet": None, "arrow": None, "npz": "zip"}  # with their own packing
_JSON_START = re.compile(r'\{\s*"|\[\s*(\{|\[[^\]]*,|\]\s*$|\n)')
_WITH_OPTIONS: dict[str, Callable[[Path, ReadOptions], Reader]] = {
    "npz": NpzFile,
    "hdf5": Hdf5File,
    "parquet": partial(TableFile, format="parquet"),
    "arrow": partial(TableFile, format="arrow"),
    "csv": DelimitedFile,
    "jsonl": JsonFile,
    "words": WordFile,
}


def natural_key(path: Path) -> list[tuple[list[str | int], str]]:
    """Sorts part-2 before part-10."""
    return [
        ([int(s) if at % 2 else s for at, s in enumerate(re.split("([0-9]+)", name.lower()))], name)
        for name in path.parts
    ]


def format_by_name(path: Path) -> str | None:
    name = plain_name(path)
    return "idx" if _IDX_NAME.search(name.name) else _SUFFIXES.get(name.suffix)


def format_by_signature(path: Path) -> str | None:
    start = first_bytes(path, 8)
    return next((name for mark, name in _SIGNATURES.items() if start.startswith(mark)), None)


def expand(paths: FilePath | Iterable[FilePath], format: str | None) -> list[Path]:
    """Paths in the order given, each folder replaced by its shards in natural order."""
    if isinstance(paths, str | bytes | os.PathLike) or not isinstance(paths, Iterable):
        paths = [paths]
    files: list[Path] = []
    named = []
    for given in paths:
        if not isinstance(given, str | os.PathLike):
            raise TypeError(f"a path to a file or folder is needed, got {type(given).__name__}")
        path = Path(given)
        if given == "" or not path.exists():
            raise FileNotFoundError(errno.ENOENT, os.strerror(errno.ENOENT), os.fspath(given))
        files += _shards(path, format) if path.is_dir() else [path]
        named += [path] * (not path.is_dir())
    # One file is the user's own choice, but several are what a shell makes of table/*.parquet.
    if len(named) > 1:
        _refuse_removed(named)
    if not files:
        raise ValueError("no files were given; at least one is needed")
    return files


def _refuse_removed(files: list[Path]) -> None:
    around, live_in = cache(lake_around), cache(live_files)
    for file in files:
        lake = around(file.parent)
        live = lake and live_in(*lake, format_by_name(file) or file.suffix)
        if live is not None and file.parent.resolve() / file.name not in live:
            cause = "the log of its table has removed it, or never listed it"
            raise fault(file, f"{cause}; give the table's folder instead")


def _walk(folder: Path, format: str | None, above: tuple[Path, ...] = ()) -> dict[Path, str | None]:
    """The files that may hold data, each with the format that its name or a log gives it."""
    if (home := folder.resolve()) in above:  # a link back up the tree
        return {}
    if (lake := lake_around(folder)) and (live := live_files(*lake, format)) is not None:
        inside = (file for file in live if home in file.parents)
        return {folder / f.relative_to(home): live[f] or format_by_name(f) for f in inside}
    found: dict[Path, str | None] = {}
    above = (*above, home)
    for path in folder.iterdir():
        is_partition = "=" in path.name and path.is_dir()
        if is_partition or not HIDDEN.match(path.name):
            inner = _walk(path, format, above) if path.is_dir() else {path: format_by_name(path)}
            is_note = NOTE.match(path.name) and not is_partition
            found |= {file: name for file, name in inner.items() if name or not is_note}
    return found


def _shards(folder: Path, format: str | None) -> list[Path]:
    named = dict(sorted(_walk(folder, format).items(), key=lambda item: natural_key(item[0])))
    if not named and lake_around(folder):
        raise no_vectors(folder)
    # Beside shards of any other format, an Arrow file is rather their source.
    kinds = {name or plain_name(p).suffix for p, name in named.items() if p.name not in _NOTES}
    if format != "arrow" and kinds & {*FORMATS, *_VAGUE_SUFFIXES} - {"arrow"}:
        named = {path: None if name == "arrow" else name for path, name in named.items()}
    # Beside the shards of one format, an archive of another is rather their source.
    unpacked = {name for path, name in named.items() if path.suffix.lower() not in SUFFIXES[1:]}
    found = sorted(filter(None, unpacked)) or sorted(filter(None, set(named.values())))
    if format is None and len(found) > 1:
        cause = f"it holds files of several formats ({', '.join(found)}); choose one, as in "
        raise fault(folder, cause + f"{option('format', found[0])}, or name the files")
    shards = [path for path, name in named.items() if name in ([format] if format else found)]
    unknown = [path for path, name in named.items() if name is None]
    for suffix in _VAGUE_SUFFIXES:
        shards = shards or [path for path in unknown if plain_name(path).suffix == suffix]
    shards = shards or [p for p in unknown if format or _SPARK_PART.fullmatch(plain_name(p).name)]
    if not shards:
        cause = f"it holds no {format or 'vector'} files by their names; see {option('format')}"
        raise fault(folder, cause)
    _refuse_stray_shard(shards, unknown)
    present = set(shards)
    return [path for path in shards if not is_packed_copy(path, present)]


def _refuse_stray_shard(shards: list[Path], unknown: list[Path]) -> None:
    """Stops at part-3.csv.lz4 beside part-2.csv. A part-2.json there only describes its shard."""
    stems = {path.name.partition(".")[0] for path in shards}
    series = {re.sub("[0-9]+", "0", stem) for stem in stems if re.search("[0-9]", stem)}
    for path in unknown:
        stem = path.name.partition(".")[0]
        if stem not in stems and re.sub("[0-9]+", "0", stem) in series:
            cause = f"its name continues those of the shards, such as {quoted(shards[0].name)}"
            advice = "convert it, move it away, or name the files to read"
            raise fault(path, f"{cause}, but its suffix does not; {advice}")


def detect_format(path: Path, options: ReadOptions) -> str:
    """As the options say; else by name; else by content."""
    if path.exists() and not path.is_file():
        raise fault(path, "it is not a regular file; the data is read twice, so save it to one")
    name = plain_name(path)
    packing = packing_of(path)  # also raises the system's own error if it cannot be opened
    if format := options.format or format_by_name(path):
        return format
    if name.suffix in _SUFFIXES_NOT_READ:
        raise fault(path, _SUFFIXES_NOT_READ[name.suffix])
    if packing == "zip":
        if any(member.endswith(".npy") for member in zip_members(path)):
            return "npz"
        if "[Content_Types].xml" in zip_members(path):
            raise fault(path, "it is a spreadsheet or another Office file; save it as CSV")
        name = Path(only_member(path).lower())
        if format := format_by_name(name):
            return format
    if format := format_by_signature(path):
        return format
    start = first_bytes(path, 8)
    if is_big_ann_truth(start, path.stat().st_size):
        return "ibin"
    if is_idx(start):
        return "idx"
    for signature, cause in _NOT_READ.items():
        if re.match(signature, start):
            raise fault(path, cause)
    return "words" if is_word2vec(path) else _text_format(path, name, options)


def _text_format(path: Path, name: Path, options: ReadOptions) -> str:
    start = first_text(path, options)
    if not start:
        raise no_vectors(path)
    if "\0" in "".join(start.split("\n")[:3]):
        cause = f"its format is not known; set {option('format')} to one of {', '.join(FORMATS)}"
        raise fault(path, cause)
    if name.suffix == ".json" or _JSON_START.match(start):
        return "jsonl"
    lines = [line for _, line in head(filled_lines(path, options))]
    if not lines or re.match(r"\s*\[[^\]]*,.*\]\s*$", lines[0]):
        return "jsonl"
    return "words" if looks_like_words(lines) else "csv"


def open_file(path: Path, options: ReadOptions) -> Reader:
    format = detect_format(path, options)
    if format in _SOUGHT_IN and packing_of(path) not in (None, _SOUGHT_IN[format]):
        raise fault(path, f"a compressed {format} file cannot be read in place; unpack it first")
    if format == "words" and is_word2vec(path):
        return Word2vecFile(path, options)
    if format in _WITH_OPTIONS:
        return _WITH_OPTIONS[format](path, options)
    refuse_columns(path, options)
    if format in VECS_TYPES:
        return VecsFile(path, format)
    if format in BIN_TYPES:
        return BinFile(path, format)
    return NpyFile(path).as_vectors() if format == "npy" else IdxFile(path)
