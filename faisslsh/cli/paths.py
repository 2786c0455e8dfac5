"""What the paths on a command line stand for, checked before any long work."""

import os
import tempfile
from collections.abc import Collection, Iterable
from dataclasses import replace
from pathlib import Path

from .._util import checks
from ..io.base import fault
from ..io.hdf5 import Hdf5File, open_hdf5
from ..io.options import ReadOptions
from ..io.source import Source, open_vectors
from ..io.truth import Benchmark, read_benchmark


def check_output(path: Path, inputs: Iterable[Path], suffixes: Collection[str] = ()) -> Path:
    """Returns the folder that the file will be written in."""
    if suffixes and path.suffix.lower() not in suffixes:
        raise fault(path, f"the output's name must end in {' or '.join(suffixes)}")
    if path.exists():
        if not path.is_file():
            raise fault(path, "it is a folder or a device; the output must be a file")
        if any(given.exists() and path.samefile(given) for given in inputs):
            raise fault(path, "it is also an input; give the output another name")
    folder = Path(os.path.realpath(path)).parent
    check_writable(folder, path)
    return folder


def check_writable(folder: Path, output: Path) -> None:
    try:
        tempfile.TemporaryFile(dir=folder).close()
    except OSError as error:
        raise fault(output, f"cannot write in {folder}: {error.strerror}") from None


def _is_benchmark(source: Source, reading: ReadOptions) -> bool:
    if len(source.files) > 1 or not isinstance(source.readers[0], Hdf5File):
        return False
    with open_hdf5(source.files[0]) as file:
        return reading.column in (None, "train") and {"train", "test"} <= set(file)


def benchmark_of(source: Source, reading: ReadOptions) -> Benchmark | None:
    """The queries, truth and metric, if the source is the base of an ann-benchmarks file."""
    return read_benchmark(source.files[0]) if _is_benchmark(source, reading) else None


def metric_of(given: str | None, source: Source, reading: ReadOptions) -> str:
    if given is not None:
        return checks.choice("--metric", given, checks.METRICS)
    benchmark = benchmark_of(source, reading)
    return (benchmark and benchmark.metric) or "l2"


def open_queries(path: Path, reading: ReadOptions) -> Source:
    """Of an ann-benchmarks file, its queries and not its base."""
    source = open_vectors(path, reading)
    if reading.column is None and _is_benchmark(source, reading):
        return open_vectors(path, replace(reading, column="test"))
    return source


def check_width(source: Source, d: int, owner: Path) -> None:
    if source.d != d:
        cause = f"it has {source.d:,} dimensions, but {owner} has {d:,}"
        raise fault(source.readers[0].path, cause)
