"""Runs one function over many items, on a Dask cluster or here, and outlasts passing faults."""

import asyncio
import sys
import time
import uuid
from collections.abc import Callable, Generator, Iterable, Iterator, Sequence
from concurrent.futures import CancelledError
from contextlib import closing, suppress
from dataclasses import dataclass
from functools import partial
from typing import Any, TypeVar

from .._util import checks
from .._util.parallel import serial_faiss
from .._version import __version__
from . import cluster

Result = TypeVar("Result")

_RETRY_DELAYS = (0.1, 0.5)  # seconds
_POLL_SECONDS = 0.5
_STALL_SECONDS = 5.0


@dataclass(eq=False)
class Kept:
    """As an argument of a task, it stands for `make(item)`, which then stays on its worker."""

    make: Callable[[Any], Any]
    item: Any
    future: Any = None

    def is_lost(self) -> bool:
        return self.future is None or self.future.status in ("error", "cancelled")


class _Stalled(OSError):
    pass


def _on_worker(task: Callable[..., Result], version: str, *arguments: Any) -> Result:
    cluster.check_version("a Dask worker", __version__, version)  # it may have joined late
    # A worker already runs as many tasks at once as it has threads.
    with serial_faiss():
        return task(*arguments)


def _wait_briefly(futures: Iterable[Any]) -> None:
    """Until all are done or one has failed. Dask's own `wait` needs a default client."""
    deadline = time.monotonic() + _POLL_SECONDS
    with suppress(TimeoutError, asyncio.TimeoutError):
        for future in futures:
            left = max(0.001, deadline - time.monotonic())
            if future.status != "finished" and future.exception(left) is not None:
                return


class Runner:
    """Made for one client, or for None. It checks the cluster first, and again after a fault.

    `task_bytes` is the most memory that a task takes, and `kept_bytes` that of all kept results.
    """

    def __init__(self, client: Any, task_bytes: int = 0, kept_bytes: int = 0) -> None:
        self._client, self._task_bytes = client, task_bytes
        self.capacity = cluster.Capacity()
        if client is not None:
            self.capacity = cluster.capacity(client, task_bytes, kept_bytes)

    def keep(self, make: Callable[[Any], Any], items: Sequence[Any]) -> list[Any]:
        """Arguments for `run`. On a cluster each is made when first used, and again if lost."""
        return [make(item) if self._client is None else Kept(make, item) for item in items]

    def run(
        self,
        task: Callable[..., Result],
        *columns: Sequence[Any],
        finished: Callable[[Result], None] = lambda _: None,
        lasting: tuple[type[Exception], ...] = (),
    ) -> list[Result]:
        """Like `map`. `finished` sees each result once. `lasting` errors are not tried again."""
        calls, results = list(zip(*columns, strict=True)), {}
        if self._client is None:
            outcomes = ((at, task(*call)) for at, call in enumerate(calls))
        else:
            outcomes = self._with_retries(task, dict(enumerate(calls)), lasting)
        with closing(outcomes):
            for at, result in outcomes:
                results[at] = result
                finished(result)
        return [results[at] for at in range(len(calls))]

    def _with_retries(
        self, task: Callable[..., Any], calls: dict[int, Any], lasting: tuple[type[Exception], ...]
    ) -> Generator[tuple[int, Any], None, None]:
        killed = sys.modules["distributed"].KilledWorker
        for delay in (*_RETRY_DELAYS, None):
            try:
                for at, result in self._attempt(task, calls):
                    del calls[at]
                    yield at, result
                return
            except lasting:
                raise
            except killed as error:  # Dask has tried it on several workers already
                raise OSError(
                    "every worker that took one of the shards died; the usual cause is too low a "
                    f"memory_limit, and the workers' logs will tell: {error}"
                ) from error
            except (Exception, asyncio.CancelledError) as error:
                if delay is None and isinstance(error, CancelledError | asyncio.CancelledError):
                    raise OSError(f"the cluster cancelled the work three times: {error}") from error
                if delay is None:
                    raise
            time.sleep(delay)
            self.capacity = cluster.capacity(self._client, self._task_bytes)

    def _submit(self, task: Callable[..., Any], calls: list[Sequence[Any]]) -> list[Any]:
        if not calls:
            return []
        # Fresh keys, because Dask would answer a repeated one from memory, even with an error.
        name = f"faisslsh-{task.__name__.strip('_')}-{uuid.uuid4().hex}"
        keys = [(name, at) for at in range(len(calls))]
        function, columns = partial(_on_worker, task, __version__), zip(*calls, strict=True)
        return list(self._client.map(function, *columns, key=keys, workers=self.capacity.workers))

    def _renew(self, kept: list[Kept]) -> None:
        lost = [one for one in dict.fromkeys(kept) if one.is_lost()]
        for make in {one.make for one in lost}:
            alike = [one for one in lost if one.make is make]
            futures = self._submit(make, [[one.item] for one in alike])
            for one, future in zip(alike, futures, strict=True):
                one.future = future

    def _attempt(
        self, task: Callable[..., Any], calls: dict[int, Any]
    ) -> Iterator[tuple[int, Any]]:
        kept = [value for call in calls.values() for value in call if isinstance(value, Kept)]
        self._renew(kept)
        resolved = [[v.future if isinstance(v, Kept) else v for v in c] for c in calls.values()]
        pending = dict(zip(calls, self._submit(task, list(resolved)), strict=True))
        watch = _Watch(self._client, self.capacity.workers)
        try:
            while pending:
                _wait_briefly(pending.values())
                done = {at: one for at, one in pending.items() if one.status == "finished"}
                failed = [one for one in pending.values() if one.status in ("error", "cancelled")]
                for at, result in self._client.gather(done).items():
                    del pending[at]
                    yield at, result
                for future in failed:
                    future.result()
                if pending:
                    watch.check(bool(done), [*pending.values(), *(one.future for one in kept)])
        except _Stalled:
            for one in kept:  # it may be held by, or waiting for, a worker that does nothing
                one.future = None
            raise
        finally:
            if pending:
                with suppress(Exception):  # a lost scheduler must not hide the first error
                    self._client.cancel(list(pending.values()))


class _Watch:
    """Notices tasks that would wait for ever, which Dask takes for no error."""

    def __init__(self, client: Any, allowed: list[str] | None) -> None:
        self._client, self._allowed = client, allowed
        self._last_progress, self._warned = time.monotonic(), False
        self._suspect: str | None = None

    def check(self, progressed: bool, futures: list[Any]) -> None:
        if progressed:
            self._last_progress, self._suspect = time.monotonic(), None
        elif time.monotonic() - self._last_progress > _STALL_SECONDS / 2:
            earlier, self._suspect = self._suspect, self._obstacle(futures)
            self._last_progress = time.monotonic()
            if earlier and earlier == self._suspect:
                raise _Stalled(earlier)

    def _obstacle(self, futures: list[Any]) -> str | None:
        paused, present = cluster.idle_paused_workers(self._client)
        usable = present if self._allowed is None else present.intersection(self._allowed)
        if not usable and self._allowed is not None:
            return "the Dask workers that had enough memory have left"
        if not usable and not self._warned:
            self._warned = True
            checks.warn("the Dask scheduler has no workers; waiting for one")
        if not paused:
            return None
        ours = {str(future.key) for future in futures if future is not None}
        for worker, keys in sorted(self._client.processing(sorted(paused)).items()):
            if usable <= paused or ours.intersection(map(str, keys)):
                return f"Dask has paused worker {worker}, which is near its memory_limit; raise it"
        return None
