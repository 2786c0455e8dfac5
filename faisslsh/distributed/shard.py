"""One file of a shard folder: verified when it is loaded, and watched afterwards."""

import os
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

from .. import storage
from ..index import Index
from ..index.internal import Internals, restored_index
from .manifest import TEMPLATE, Entry, Plan, shard_name

_MAP_FROM_BYTES = 2**24  # a map holds a file descriptor, which a small shard is not worth
_REPAIR = "run the same build again, then open the folder anew"


def stamp(path: Path) -> tuple[int, ...]:
    """Changes when the file is written to or replaced."""
    status = path.stat()
    return status.st_ino, status.st_size, status.st_mtime_ns, status.st_ctime_ns


def checksum_of(saved: bytes) -> str:
    """A saved index ends with the SHA-256 of all before it."""
    return saved[-storage._DIGEST_BYTES :].hex()


def stored_checksum(path: Path) -> str:
    with path.open("rb") as file:
        file.seek(-storage._DIGEST_BYTES, os.SEEK_END)
        return checksum_of(file.read())


def read_index(path: Path) -> tuple[Index, Any, str]:
    """The verified index, its note of where it came from, and its checksum."""
    if not path.is_file():
        raise ValueError(
            f"{path} is missing; every worker must see the folder at this path, and if the file "
            f"is lost, {_REPAIR}"
        )
    before = stamp(path)
    large = path.stat().st_size >= _MAP_FROM_BYTES
    try:
        content, arrays = storage.load(path, "vectors" if large else None)
    except ValueError as error:
        raise ValueError(f"{error}; {_REPAIR}") from error
    checksum = stored_checksum(path)
    if stamp(path) != before:
        raise ValueError(f"{path} changed while it was read; open the folder anew")
    with storage.interpreting(path):
        index = restored_index(content, arrays)
    return index, content.get("shard"), checksum


def _not_as_listed(path: Path) -> ValueError:
    return ValueError(
        f"{path} is not the file that the manifest lists: it was rebuilt, swapped or taken from "
        f"another build; {_REPAIR}"
    )


def read_template(folder: Path, checksum: str) -> Index:
    template, _, found = read_index(folder / TEMPLATE)
    if found != checksum:
        raise _not_as_listed(folder / TEMPLATE)
    return template


class Loaded(NamedTuple):
    stamp: tuple[int, ...]
    contents: Index


@dataclass
class Shard:
    """A shard as the manifest lists it. Dask holds it, loaded, as the result of a task."""

    path: Path
    build: str
    number: int
    entry: Entry
    _loaded: Loaded | None = None

    def loaded(self) -> Loaded:
        """From memory, as long as the file stays as it was."""
        now = stamp(self.path) if self.path.is_file() else ()
        loaded = self._loaded
        if loaded is None or loaded.stamp != now:
            index = self.read()
            self._loaded = loaded = Loaded(now, index)
        return loaded

    def index(self) -> Index:
        return self.loaded().contents

    def read(self) -> Index:
        index, origin, checksum = read_index(self.path)
        if (
            Entry(index.ntotal, checksum) != self.entry
            or not isinstance(origin, dict)
            or (origin.get("build"), origin.get("number")) != (self.build, self.number)
        ):
            raise _not_as_listed(self.path)
        return index

    def __sizeof__(self) -> int:
        """Dask weighs this when it places a task, which keeps searches with their shards."""
        if self._loaded is None:
            return 0
        index = self._loaded.contents
        return int(Internals(index).bytes_per_vector() * index.ntotal)

    def __reduce__(self) -> tuple[Any, ...]:
        # A shard that Dask moves or spills is read from its file again.
        return Shard, (self.path, self.build, self.number, self.entry)


def listed_shards(folder: Path, plan: Plan, entries: list[Entry]) -> list[Shard]:
    build = plan.digest()
    return [Shard(folder / shard_name(at), build, at, entry) for at, entry in enumerate(entries)]
