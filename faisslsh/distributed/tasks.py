"""Runs one function over many items, on a Dask cluster or here. Only this module knows Dask."""

import sys
import uuid
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import partial
from typing import Any, TypeVar

from .._util.parallel import serial_faiss

Result = TypeVar("Result")


def check_client(client: Any) -> None:
    if client is None:
        return
    dask = sys.modules.get("distributed")
    if dask is None or not isinstance(client, dask.Client):
        raise TypeError(f"client must be a dask.distributed.Client or None, got {client!r}")
    if client.asynchronous:
        raise ValueError("client is asynchronous; one made with asynchronous=False is needed")


def _on_one_thread(task: Callable[..., Result], *arguments: Any) -> Result:
    # A worker already runs as many tasks at once as it has threads.
    with serial_faiss():
        return task(*arguments)


def _submit(client: Any, task: Callable[..., Any], columns: Sequence[Sequence[Any]]) -> list[Any]:
    # Fresh keys, because Dask would answer a repeated one from memory though the files changed.
    name = f"faisslsh-{task.__name__.strip('_')}-{uuid.uuid4().hex}"
    keys = [(name, at) for at in range(len(columns[0]))]
    return list(client.map(partial(_on_one_thread, task), *columns, key=keys))


def _cancel(client: Any, futures: list[Any]) -> None:
    with suppress(Exception):  # a lost scheduler must not hide the first error
        client.cancel(futures)


def run(
    client: Any,
    task: Callable[..., Result],
    *columns: Sequence[Any],
    finished: Callable[[Result], None] | None = None,
) -> list[Result]:
    """Like `map`. `finished` sees each result as it arrives."""
    if client is None:
        results = []
        for arguments in zip(*columns, strict=True):
            results.append(task(*arguments))
            if finished:
                finished(results[-1])
        return results
    futures = _submit(client, task, columns)
    try:
        if finished is None:
            return list(client.gather(futures))
        by_key = {}
        for future in sys.modules["distributed"].as_completed(futures, loop=client.loop):
            by_key[future.key] = future.result()
            finished(by_key[future.key])
        return [by_key[future.key] for future in futures]
    except BaseException:
        _cancel(client, futures)
        raise


def keep(client: Any, task: Callable[[Any], Any], items: Sequence[Any]) -> list[Any]:
    """Results that stay where they were made, for `run`. Dask makes lost ones again."""
    if client is None:
        return [task(item) for item in items]
    futures = _submit(client, task, [items])
    try:
        for future in futures:
            if (error := future.exception()) is not None:
                raise error
    except BaseException:
        _cancel(client, futures)
        raise
    return futures
