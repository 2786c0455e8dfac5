"""Finds out whether a Dask cluster can do the work, before any of it is sent."""

import pkgutil
import sys
from typing import Any, NamedTuple

from .._util import checks
from .._version import __version__
from . import memory

_VERSION_NAME = "faisslsh:__version__"  # resolved by a function that every process has


def check_client(client: Any) -> None:
    if client is None:
        return
    dask = sys.modules.get("distributed")
    if dask is None or not isinstance(client, dask.Client):
        raise TypeError(f"client must be a dask.distributed.Client or None, got {client!r}")
    if client.asynchronous:
        raise ValueError("client is asynchronous; one made with asynchronous=False is needed")


def check_version(process: str, found: object, needed: str = __version__) -> None:
    """`found` is that process's version of the package, or its error in importing it."""
    if found == needed:
        return
    problem = f"has faisslsh {found}"
    if isinstance(found, BaseException):
        problem = f"cannot import faisslsh ({found})"
    raise ImportError(
        f"{process} {problem}; install faisslsh {needed}, the client's version, on the "
        "scheduler and on every worker, and start them again"
    )


def _on_workers(client: Any, function: Any, *arguments: Any) -> dict[str, Any]:
    """Each worker's result or error. Those that have just died are left out."""
    answers = client.run(function, *arguments, on_error="return")
    return {name: answer for name, answer in answers.items() if not isinstance(answer, OSError)}


def _check_versions(client: Any) -> None:
    try:
        found = client.run_on_scheduler(pkgutil.resolve_name, _VERSION_NAME)
    except (ImportError, AttributeError) as error:
        found = error
    check_version("the Dask scheduler", found)
    for worker, found in _on_workers(client, pkgutil.resolve_name, _VERSION_NAME).items():
        check_version(f"Dask worker {worker}", found)


class Capacity(NamedTuple):
    workers: list[str] | None = None  # those with room for a task; None if all have it
    for_shards: float = 0  # the bytes that they can keep between them


def capacity(client: Any, task_bytes: int, kept_bytes: int = 0) -> Capacity:
    """Raises if no worker has room for a task, and warns if they cannot keep all shards."""
    _check_versions(client)
    rooms = {}
    for worker, answer in _on_workers(client, memory.room).items():
        if isinstance(answer, BaseException):
            check_version(f"Dask worker {worker}", answer)
        rooms[worker] = memory.Room(*answer)
    if not rooms:  # a cluster may grow from nothing once it has tasks
        return Capacity()
    fit = {name: room for name, room in rooms.items() if room.needed_for(task_bytes) <= room.limit}
    if not fit:
        worker = max(rooms, key=lambda name: rooms[name].limit - rooms[name].fixed)
        raise rooms[worker].refusal(worker, task_bytes)
    for_shards = sum(room.for_shards for room in fit.values())
    if kept_bytes > max(task_bytes, for_shards):
        share = kept_bytes / len(fit) + task_bytes
        needed = max(room.needed_to_keep(share) for room in fit.values())
        checks.warn(
            f"the workers cannot keep all shards in memory ({kept_bytes / 1e6:,.0f} MB), so each "
            f"search will load some again; add workers, or give them {memory.as_setting(needed)}"
        )
    return Capacity(None if len(fit) == len(rooms) else list(fit), for_shards)


def idle_paused_workers(client: Any) -> tuple[set[str], set[str]]:
    """The workers that Dask has paused with nothing running that could free memory, and all."""
    workers = client.scheduler_info(n_workers=-1)["workers"]
    paused = {
        name
        for name, worker in workers.items()
        if worker.get("status") == "paused"
        and not worker["metrics"].get("task_counts", {}).get("executing")
    }
    return paused, set(workers)
