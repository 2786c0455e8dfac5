"""Compressed files: gzip, bzip2, xz, Zstandard, and a zip archive of one file."""

import bz2
import gzip
import importlib
import io
import lzma
import re
import zipfile
import zlib
from collections.abc import Callable, Container, Iterator
from contextlib import contextmanager, suppress
from functools import partial
from pathlib import Path
from typing import IO, Any, TypeAlias

from .base import fault, listed, missing_package, quoted

Place: TypeAlias = Callable[[], int | None]

SUFFIXES = (".gz", ".bz2", ".xz", ".zst", ".zstd", ".zip")
# What the decompressors raise on damaged data.
_DAMAGED = (EOFError, OSError, zlib.error, lzma.LZMAError, zipfile.BadZipFile)
# Names that hold no vectors, in a folder or an archive. Hugging Face's cache repeats the rows.
HIDDEN = re.compile(r"[._~]|cache-\w+\.arrow")
NOTE = re.compile(r"README|LICEN[CS]E|(?i:readme|licen[cs]e)(\.|$)")  # but not licenses.json

_SIGNATURES = {
    "gzip": rb"\x1f\x8b\x08",
    "bzip2": rb"BZh[1-9](1AY&SY|\x17rE8P\x90)",
    "xz": rb"\xfd7zXZ\x00",
    "zstd": rb"\x28\xb5\x2f\xfd|[\x50-\x5f]\x2a\x4d\x18",
    "zip": rb"PK\x03\x04",
}
_ZSTD_WINDOW_BITS = 31  # the most that zstd writes; only the part that gets filled takes memory


def packing_of(path: Path) -> str | None:
    with path.open("rb") as file:
        start = file.read(10)
    return next((name for name, mark in _SIGNATURES.items() if re.match(mark, start)), None)


def plain_name(path: Path) -> Path:
    """In lower case, and without the suffix of its packing."""
    name = Path(path.name.lower())
    return Path(name.stem) if name.suffix in SUFFIXES else name


@contextmanager
def open_bytes(path: Path, packing: str | None, member: str | None = None) -> Iterator[IO[bytes]]:
    """The unpacked bytes. Only those of a file without packing can be sought in."""
    file = _open_member(path, member or only_member(path)) if packing == "zip" else path.open("rb")
    with file, _unpacked(path, file, packing) as unpacked:
        yield unpacked


@contextmanager
def naming_damage(path: Path, row: Place = lambda: 0, line: Place = lambda: None) -> Iterator[None]:
    """`row` and `line` tell how far the caller has come."""
    try:
        yield
    except (FileNotFoundError, PermissionError):
        raise
    except _DAMAGED as error:
        cause = f"it is damaged or cut off ({error})"
        if "Frame requires too much memory" in cause:
            cause = "zstd packed it with a window too long for pyarrow; pip install backports.zstd"
        raise fault(path, cause, row(), line()) from error


def first_bytes(path: Path, size: int) -> bytes:
    with naming_damage(path), open_bytes(path, packing_of(path)) as file:
        return file.read(size)


def is_packed_copy(path: Path, among: Container[Path]) -> bool:
    """Unpacking often leaves a.csv.gz beside a.csv."""
    if (plain := path.with_suffix("")) not in among or path.suffix.lower() not in SUFFIXES:
        return False
    with suppress(*_DAMAGED), open_bytes(path, packing_of(path)) as copy, plain.open("rb") as file:
        while (data := file.read(2**20)) == copy.read(2**20):
            if not data:
                return True
    return False


def _unpacked(path: Path, file: IO[bytes], packing: str | None) -> Any:
    if packing in (None, "zip"):
        return file
    if packing == "gzip":
        return gzip.GzipFile(fileobj=file)
    if packing == "bzip2":
        return io.BufferedReader(_Streams(file, bz2.BZ2Decompressor))
    if packing == "xz":
        return io.BufferedReader(_Streams(file, partial(lzma.LZMADecompressor, lzma.FORMAT_XZ)))
    for name in ("compression.zstd", "backports.zstd"):  # the first is Python's own from 3.14
        with suppress(ImportError):
            zstd = importlib.import_module(name)
            options = {zstd.DecompressionParameter.window_log_max: _ZSTD_WINDOW_BITS}
            start = partial(zstd.ZstdDecompressor, options=options)
            return io.BufferedReader(_Streams(file, start, zstd.ZstdError))
    with suppress(ImportError):
        arrow = importlib.import_module("pyarrow")
        return io.BufferedReader(arrow.CompressedInputStream(file, "zstd"))
    raise missing_package(path, "backports.zstd")


class _Streams(io.RawIOBase):
    """Compressed streams one after another, as parallel compressors write them.

    bz2.open and lzma.open take a damaged later stream for the end of the file, and lose its rows.
    """

    def __init__(
        self, file: IO[bytes], start: Callable[[], Any], damage: type[Exception] = EOFError
    ) -> None:
        self.file, self.start, self.damage = file, start, damage
        self.stream = start()

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        while True:
            packed = b""
            if self.stream.eof:
                packed = self.stream.unused_data.lstrip(b"\0")  # zeros may pad a stream
                while not packed:
                    if not (packed := self.file.read(2**16)):
                        return 0
                    packed = packed.lstrip(b"\0")
                self.stream = self.start()
            elif self.stream.needs_input and not (packed := self.file.read(2**16)):
                raise EOFError("the compressed data ends early")
            try:
                data = self.stream.decompress(packed, len(buffer))
            except self.damage as error:
                raise OSError(str(error)) from error
            if data:
                buffer[: len(data)] = data
                return len(data)


def _open_zip(path: Path) -> zipfile.ZipFile:
    try:
        return zipfile.ZipFile(path)
    except (*_DAMAGED, ValueError, NotImplementedError) as error:
        cause = f"it is cut off, or is no zip or .npz file ({quoted(str(error))})"
        raise fault(path, cause) from error


def zip_members(path: Path) -> list[str]:
    with _open_zip(path) as archive:
        names = archive.namelist()
    return [name for name in names if not (name.endswith("/") or name.startswith("__MACOSX/"))]


def only_member(path: Path) -> str:
    members = zip_members(path)
    names = {member: member.rpartition("/")[2] for member in members}
    data = [m for m in members if not (HIDDEN.match(names[m]) or NOTE.match(names[m]))] or members
    if len(data) != 1:
        cause = f"it holds {len(data):,} files ({listed(data)}), and an archive of one is needed"
        raise fault(path, f"{cause}; unpack it, and give the folder or the file")
    return data[0]


def _open_member(path: Path, member: str) -> IO[bytes]:
    with _open_zip(path) as archive:  # an open member outlives it
        # zipfile unpacks its other methods without a bound on the output.
        if archive.getinfo(member).compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
            raise fault(path, f"{quoted(member)} is not compressed by deflate; unpack it first")
        try:
            return archive.open(member)
        except (RuntimeError, ValueError, OverflowError) as error:
            raise fault(path, f"it cannot be unpacked ({quoted(str(error))})") from error
