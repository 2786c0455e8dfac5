"""A readers-writer lock that serves in order of arrival, so that neither side starves."""

import os
import threading
import weakref

Ticket = threading.Lock


class ReadWriteLock:
    """The lock is held for as long as its caller holds the ticket:

        with (ticket := Ticket()):
            lock.read(ticket)

    A plain lock's release cannot be interrupted, so Ctrl-C never leaves this one held.
    """

    def __init__(self, blocks_fork: bool = False) -> None:
        self.blocks_fork = blocks_fork
        self._clear()
        _all_locks[id(self)] = self

    def _clear(self) -> None:
        self._mutex = threading.Lock()
        self._readers: list[Ticket] = []
        self._writers: list[Ticket] = []

    def read(self, ticket: Ticket) -> None:
        """Waits for the writers that came earlier."""
        with self._mutex:
            if len(self._readers) > 32:
                self._readers = [reader for reader in self._readers if reader.locked()]
            self._readers.append(ticket)
            if not self._writers:
                return
            ahead = self._writers = [writer for writer in self._writers if writer.locked()]
        _wait_for(ahead)

    def write(self, ticket: Ticket) -> None:
        """Waits for everyone who came earlier."""
        with self._mutex:
            writers = [writer for writer in self._writers if writer.locked()]
            ahead = writers + self._readers
            self._writers = [*writers, ticket]
        _wait_for(ahead)


def _wait_for(tickets: list[Ticket]) -> None:
    for ticket in tickets:
        with ticket:
            pass


_all_locks: "weakref.WeakValueDictionary[int, ReadWriteLock]" = weakref.WeakValueDictionary()
_forking = threading.local()


def _alive() -> list[ReadWriteLock]:
    return [lock for ref in _all_locks.valuerefs() if (lock := ref()) is not None]


def _before_fork() -> None:
    """A child must not inherit a faiss index that another thread is halfway through changing."""
    _forking.ticket = Ticket()
    _forking.ticket.acquire()
    for lock in _alive():
        if lock.blocks_fork:
            lock.read(_forking.ticket)


def _in_child() -> None:
    for lock in _alive():
        lock._clear()


os.register_at_fork(
    before=_before_fork, after_in_parent=lambda: _forking.ticket.release(), after_in_child=_in_child
)
