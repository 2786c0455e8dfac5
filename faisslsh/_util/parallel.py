"""One ordinary thread pool for all kernels, sized by faiss's thread count.

No OpenMP: a second runtime beside faiss's crashes on macOS and hangs after a fork.
"""

import os
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor, wait
from contextlib import contextmanager, suppress
from typing import TypeVar

import faiss

Item = TypeVar("Item")

_MAX_THREADS = 1024  # threads start on demand, so this is only a ceiling
_pool = ThreadPoolExecutor(_MAX_THREADS, "faisslsh")


def _replace_pool() -> None:
    global _pool
    _pool = ThreadPoolExecutor(_MAX_THREADS, "faisslsh")


os.register_at_fork(after_in_child=_replace_pool)


def thread_count() -> int:
    return max(1, int(faiss.omp_get_max_threads()))


@contextmanager
def serial_faiss() -> Iterator[None]:
    """Keeps this thread's faiss calls out of OpenMP's pool, which does not survive a fork."""
    threads = thread_count()
    faiss.omp_set_num_threads(1)
    try:
        yield
    finally:
        faiss.omp_set_num_threads(threads)


def spans(count: int, step: int) -> list[slice]:
    return [slice(start, min(start + step, count)) for start in range(0, count, step)]


def even_spans(count: int, parts: int, multiple: int = 1) -> list[slice]:
    """At most `parts` nearly equal spans, each starting at a multiple of `multiple`."""
    return spans(count, max(1, -(-count // (parts * multiple))) * multiple)


def run(task: Callable[[Item], Iterator[None] | None], items: Sequence[Item]) -> None:
    """Runs task on every item, and raises the error of the earliest item that failed.

    The caller works too, so Ctrl-C is seen between two items. A long task should be a generator:
    it is then also stopped between two steps. No task is still running when this returns.
    """
    queue = enumerate(items)
    errors: dict[int, BaseException] = {}

    def work() -> None:
        position = -1
        try:
            for position, item in queue:  # noqa: B007
                for _ in task(item) or ():
                    if errors:
                        return
                if errors:
                    return
        except BaseException as error:
            errors[position if isinstance(error, Exception) else -1] = error

    helpers: list[Future[None]] = []
    try:
        # The pool takes no work once the interpreter is exiting; the caller then does it all.
        with suppress(RuntimeError):
            for _ in range(min(thread_count(), len(items)) - 1 if len(items) > 1 else 0):
                helpers.append(_pool.submit(work))
        work()
    except BaseException as error:
        errors[-1] = error
    while helpers:
        try:
            wait([helper for helper in helpers if not helper.cancel()])
            helpers = []
        except BaseException as error:
            errors[-1] = error
    if errors:
        raise errors[min(errors)]
