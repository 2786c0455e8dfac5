"""Ends the command quietly on a Ctrl-C that comes while Python is still importing it.

Python imports the whole package before it runs a line of `cli` or `__main__`. So the package
imports this module first, which acts only if the process is the command.
"""

import os
import signal
import sys
from collections.abc import Iterator
from contextlib import contextmanager


def _is_the_command() -> bool:
    program = sys.argv[0] if sys.argv else ""
    if program == "-m":  # until Python has found the module
        return sys.orig_argv[-len(sys.argv) :][:1] in (["faisslsh"], ["-mfaisslsh"])
    return program.rpartition(os.sep)[2] == "faisslsh"


def _exit_at_once(*_: object) -> None:
    """Not an exception: the imports of compiled modules turn those into ImportErrors."""
    os._exit(128 + signal.SIGINT)


@contextmanager
def interruptible() -> Iterator[None]:
    """Ctrl-C raises KeyboardInterrupt in this block, which may have files to clean up."""
    if signal.getsignal(signal.SIGINT) is not _exit_at_once:
        yield
        return
    signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, _exit_at_once)


if _is_the_command() and signal.getsignal(signal.SIGINT) is signal.default_int_handler:
    signal.signal(signal.SIGINT, _exit_at_once)
