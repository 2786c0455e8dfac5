"""Where a command will write, checked before any long work."""

import os
import tempfile
from collections.abc import Collection, Iterable
from pathlib import Path

from ..io.base import fault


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
