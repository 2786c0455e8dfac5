"""Commands that change one file take turns."""

import errno
import fcntl
import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from .._util import checks
from ..index.internal import Progress

_NO_LOCKS = (errno.ENOLCK, errno.ENOSYS, errno.EOPNOTSUPP)


@contextmanager
def locked(path: Path, progress: Progress) -> Iterator[None]:
    """Waits for other commands that are changing `path`, and makes later ones wait.

    A save replaces the index's file, and a first build has none, so the lock is on a file beside
    it. The system releases the lock however its holder ends.
    """
    target = Path(os.path.realpath(path))
    lock = target.with_name(f".{target.name[:50]}.lock")
    while True:
        descriptor = _open(lock)
        try:
            _acquire(descriptor, path, progress)
            # The last holder has deleted the file that we waited on, and a newcomer may hold its
            # successor already.
            if _is_at(descriptor, lock):
                try:
                    yield
                finally:
                    with suppress(OSError):
                        lock.unlink()
                return
        finally:
            os.close(descriptor)


def _open(lock: Path) -> int:
    flags = os.O_CREAT | os.O_NOFOLLOW
    try:
        return os.open(lock, flags | os.O_RDWR, 0o666)  # NFS locks only what may be written
    except PermissionError:  # another user's
        return os.open(lock, flags | os.O_RDONLY, 0o666)


def _acquire(descriptor: int, path: Path, progress: Progress) -> None:
    try:
        fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except BlockingIOError:
        progress("Waiting for another command", 0, None)
        fcntl.flock(descriptor, fcntl.LOCK_EX)
    except OSError as error:
        if error.errno not in _NO_LOCKS:
            raise
        checks.warn(f"{path}: its file system has no locks, so change it one command at a time")


def _is_at(descriptor: int, path: Path) -> bool:
    try:
        return os.path.samestat(os.fstat(descriptor), path.stat())
    except FileNotFoundError:
        return False
