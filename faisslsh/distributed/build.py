"""Encodes each vector file into one shard, and resumes where an earlier run stopped."""

import hashlib
from collections.abc import Callable, Iterable
from contextlib import suppress
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

import numpy as np

from .. import storage
from .._util.rows import Rows
from .._util.types import Array, FilePath
from ..index import Index
from ..index.internal import Internals, Texts
from ..io.base import FileError, fault
from ..io.files import expand
from ..io.options import ReadOptions
from ..io.source import Source
from . import tasks
from .manifest import (
    ABANDONED_FILE,
    MANIFEST,
    OWN_FILE,
    TEMPLATE,
    Entry,
    Manifest,
    Plan,
    shard_name,
)
from .shard import (
    Shard,
    checksum_of,
    listed_shards,
    read_index,
    read_template,
    stamp,
    stored_checksum,
)

_HASH_BYTES = 2**20
_PLAN_PARTS = {
    "template": "template",
    "inputs": "list of files",
    "options": "set of reading options",
    "ids": "kind of id",
}


@dataclass(frozen=True)
class _Job:
    folder: Path
    number: int
    input: Path
    options: ReadOptions
    template: str
    build: str
    ids: str


@dataclass(frozen=True)
class _Built:
    entry: Entry
    id_range: tuple[int, int] | None
    reused: bool


def build_shards(
    client: Any,
    files: FilePath | Iterable[FilePath],
    template: Index,
    directory: FilePath,
    *,
    _options: ReadOptions | None = None,
    _progress: Callable[[int, int, int], None] | None = None,
) -> None:
    """Encodes each file into one shard in `directory`, for `ShardedIndex` to search.

    Called again with the same arguments, it builds only the shards that are missing, damaged or
    made from a file that has since changed.

    Args:
        client: A `dask.distributed.Client` whose workers see the files and the directory at the
            same paths, or None to build in this process.
        files: Vector files, or folders of them. Ids are the files' own integer ids if they have
            any, and otherwise row positions across the files in order. Text ids are kept too.
        template: A trained, empty Index. Every shard has its encoder, backend and settings.
        directory: A new or empty folder, or that of an earlier run of the same build.
    """
    # For the command line: _progress(finished, total, reused) counts shards, from 0 on.
    tasks.check_client(client)
    _check_template(template)
    folder, options = Path(directory).resolve(), _options or ReadOptions()
    saved_template = template.__getstate__()
    plan = _plan(files, options, folder, template.d, checksum_of(saved_template))
    _claim(folder, plan)
    _write_template(folder, saved_template)

    build = plan.digest()
    jobs = [
        _Job(folder, number, Path(path), options, plan.template, build, plan.ids)
        for number, path in enumerate(plan.inputs)
    ]
    done = reused = 0

    def count(built: _Built) -> None:
        nonlocal done, reused
        done, reused = done + 1, reused + built.reused
        if _progress:
            _progress(done, len(jobs), reused)

    if _progress:
        _progress(0, len(jobs), 0)
    results = tasks.run(client, _build, jobs, finished=count)
    entries = [built.entry for built in results]
    shards = listed_shards(folder, plan, entries)
    _refuse_repeated_ids(client, plan, [shards[at] for at in _overlapping(results)])
    Manifest(plan, entries).write(folder)
    for path in folder.iterdir():
        if ABANDONED_FILE.fullmatch(path.name):
            path.unlink(missing_ok=True)


def _check_template(template: Index) -> None:
    if not isinstance(template, Index):
        raise TypeError(f"template must be a faisslsh Index, got {type(template).__name__}")
    Internals(template).require_trained()
    if template.ntotal:
        raise ValueError(
            f"template must be empty, but holds {template.ntotal:,} vectors; reset() removes them "
            "and keeps its training"
        )


def _plan(
    files: FilePath | Iterable[FilePath], options: ReadOptions, folder: Path, d: int, template: str
) -> Plan:
    # A link keeps its own name, which tells its format.
    paths = [path.parent.resolve() / path.name for path in expand(files, options.format)]
    others = [path for path in paths if path.parent != folder or not OWN_FILE.fullmatch(path.name)]
    source = Source(others or paths, options)
    if source.d != d:
        cause = f"it has {source.d:,} dimensions, but the template takes {d:,}"
        raise fault(source.readers[0].path, cause)
    given = {name: value for name, value in asdict(options).items() if value is not None}
    inputs = [str(reader.path) for reader in source.readers]
    return Plan(template, inputs, given, source.id_kind or "position")


def _claim(folder: Path, plan: Plan) -> None:
    """A finished manifest stays until the next replaces it: its checksums expose newer shards."""
    if folder.exists() and not folder.is_dir():
        raise ValueError(f"{folder} is a file; shards need a new or empty folder")
    folder.mkdir(parents=True, exist_ok=True)
    present = sorted(path for path in folder.iterdir() if not path.name.startswith("."))
    if not present:
        Manifest(plan, None).write(folder)
        return
    if folder / MANIFEST not in present:
        raise ValueError(
            f"{folder} holds {present[0].name!r} and no {MANIFEST}; "
            "shards need a new or empty folder"
        )
    earlier = Manifest.read(folder).plan
    for name, part in _PLAN_PARTS.items():
        if getattr(earlier, name) != getattr(plan, name):
            raise ValueError(
                f"{folder} belongs to another build, with a different {part}; choose a new folder "
                "or delete this one"
            )
    for path in present:
        if OWN_FILE.fullmatch(path.name) and path.is_symlink():
            raise ValueError(f"{path} is a link, and a build writes only inside its own folder")


def _write_template(folder: Path, saved: bytes) -> None:
    path = folder / TEMPLATE
    if not path.is_file() or path.read_bytes() != saved:
        with storage.atomic_write(path) as file:
            file.write(saved)


def _sha256(path: Path) -> str:
    digest = hashlib.sha256()
    with path.open("rb") as file:
        while chunk := file.read(_HASH_BYTES):
            digest.update(chunk)
    return digest.hexdigest()


def _build(job: _Job) -> _Built:
    """Dask may run this twice for one shard; the second run finds the work done."""
    path, before = job.folder / shard_name(job.number), stamp(job.input)
    origin = {"build": job.build, "number": job.number, "input": _sha256(job.input)}
    with suppress(ValueError):  # missing or damaged
        index, found, checksum = read_index(path)
        if found == origin:
            return _describe(index, job, checksum, reused=True)
    index = read_template(job.folder, job.template)
    try:
        _fill(index, job)
    except FileError:
        raise
    except ValueError as error:
        raise fault(job.input, str(error)) from None
    if stamp(job.input) != before:
        raise fault(job.input, "it changed while it was read; run the build again")
    content, arrays = Internals(index).saved()
    storage.save(path, ({**content, "shard": origin}, arrays))
    return _describe(index, job, stored_checksum(path), reused=False)


def _fill(index: Index, job: _Job) -> None:
    source = Source([job.input], job.options)
    if source.d != index.d:
        raise ValueError(f"it now has {source.d:,} dimensions, but the template takes {index.d:,}")
    numbers: list[Array] = []
    texts: list[Texts] = []
    for block in source.blocks(with_ids=job.ids != "position"):
        rows_in_file = range(block.first_row, block.first_row + len(block.vectors))
        index.add(Rows(block.vectors, index.d, rows_in_file))
        if block.ids is not None and job.ids == "text":
            texts.append(Texts.packed(list(map(str, block.ids.tolist()))))
        elif block.ids is not None:
            numbers.append(block.ids.copy())  # a view could keep a whole block alive
    # All at once, so that an error names rows of the file and not of a block.
    if job.ids == "text":
        Internals(index).name_rows(Texts.joined(texts))
    elif job.ids == "integer":
        Internals(index).name_rows(np.concatenate(numbers) if numbers else [])


def _describe(index: Index, job: _Job, checksum: str, reused: bool) -> _Built:
    ids = index.ids if job.ids == "integer" else None
    id_range = None if ids is None else (int(ids.min()), int(ids.max()))
    return _Built(Entry(index.ntotal, checksum), id_range, reused)


def _overlapping(results: list[_Built]) -> list[int]:
    """The shards whose range of ids meets another's. Only they can repeat an id."""
    ranges = sorted((built.id_range, at) for at, built in enumerate(results) if built.id_range)
    found: set[int] = set()
    highest, holder = -1, -1
    for (low, high), at in ranges:
        if low <= highest:
            found |= {holder, at}
        if high > highest:
            highest, holder = high, at
    return sorted(found)


def _ids(shard: Shard) -> Array:
    return shard.read().ids


def _refuse_repeated_ids(client: Any, plan: Plan, shards: list[Shard]) -> None:
    if not shards:
        return
    parts = tasks.run(client, _ids, shards)
    ordered = np.concatenate(parts)
    ordered.sort()
    repeats = ordered[1:] == ordered[:-1]
    if repeats.any():
        repeated = ordered[repeats.argmax()]
        first, (path, row), *_ = [
            (Path(plan.inputs[shard.number]), int(row))
            for shard, ids in zip(shards, parts, strict=True)
            for row in np.flatnonzero(ids == repeated)
        ]
        raise fault(
            path, f"id {repeated} is also in {first[0]}, row {first[1]}; ids must differ", row
        )
