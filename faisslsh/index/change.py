"""One change to an index, as its parts see it."""

import time
from collections.abc import Callable
from contextvars import ContextVar

from .._kernels import Shortcut
from .._util.lock import ReadWriteLock, Ticket

_POLL_SECONDS = 1e-5

Progress = Callable[[str, int, int | None], None]  # stage, steps done, steps in all if known

# Set by the command line. Slow steps call it from the calling thread.
progress: ContextVar[Progress] = ContextVar("progress", default=lambda stage, done, total: None)


class Change:
    """Most of a change builds new values beside running searches, and needs nothing from here.

    A part that must alter what searches read calls `in_place` first.
    """

    def __init__(self, searches: ReadWriteLock, ticket: Ticket, shortcut: Shortcut) -> None:
        self._searches, self._ticket, self._shortcut = searches, ticket, shortcut
        self._undo_steps: list[Callable[[], object]] = []

    @classmethod
    def unshared(cls) -> "Change":
        """For a part that no search can see yet."""
        return cls(ReadWriteLock(), Ticket(), Shortcut())

    def in_place(self, undo: Callable[[], object]) -> None:
        """Holds searches off until the change ends. If it fails, at any point, `undo` is called."""
        if not self._undo_steps:
            self._searches.write(self._ticket)
            self._shortcut.forget()
            while self._shortcut.searches_running():  # each is a few queries at most
                time.sleep(_POLL_SECONDS)
        self._undo_steps.append(undo)

    def undo(self) -> None:
        while self._undo_steps:
            self._undo_steps.pop()()
