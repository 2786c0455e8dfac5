"""The command line: argument parsing and printing."""

from .app import main

__all__ = ["main"]
