"""Real vector sets, built from public sources by ``python -m benchmarks.datasets NAME``."""

from benchmarks.datasets.store import DEFAULT_DIRECTORY, NAMES, load

__all__ = ["DEFAULT_DIRECTORY", "NAMES", "load"]
