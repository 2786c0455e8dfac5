"""Ends the command quietly on a Ctrl-C that comes while Python is still importing it.

Python imports the whole package before it runs a line of `cli` or `__main__`. So the package
imports this module first, which acts only if the process is the command.
"""

import _signal as signal  # type: ignore[import-not-found]  # `signal` has slow imports of its own
import os
import sys


def _is_the_command() -> bool:
    program = sys.argv[0] if sys.argv else ""
    if program == "-m":  # until Python has found the module
        return sys.orig_argv[-len(sys.argv) :][:1] in (["faisslsh"], ["-mfaisslsh"])
    return program.rpartition(os.sep)[2] == "faisslsh"


def exit_at_once(*_: object) -> None:
    """Not an exception: the imports of compiled modules turn those into ImportErrors."""
    os._exit(128 + signal.SIGINT)


if _is_the_command() and signal.getsignal(signal.SIGINT) is signal.default_int_handler:
    signal.signal(signal.SIGINT, exit_at_once)
