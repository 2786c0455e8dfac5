"""Peak memory and time of a codes-only `faisslsh build`: ``python -m benchmarks.streaming``."""

import argparse
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

D, BITS = 128, 256
SPEC = f"BOLSH{BITS}(center=true)"
SPARE_BYTES = 400e6
_BLOCK_ROWS = 20_000  # a child's peak starts at its parent's, so this process stays small


def write_vectors(path: Path, rows: int) -> None:
    """One random block, shifted anew each time, as drawing all values would take the longest."""
    rng = np.random.default_rng(0)
    block = rng.standard_normal((_BLOCK_ROWS, D), np.float32)
    with path.open("wb") as file:
        header = {"descr": block.dtype.str, "fortran_order": False, "shape": (rows, D)}
        np.lib.format.write_array_header_1_0(file, header)
        for start in range(0, rows, _BLOCK_ROWS):
            file.write((block[: rows - start] + rng.standard_normal(D, np.float32)).data)
        file.flush()
        os.fsync(file.fileno())  # or the build would be timed beside this file's write-back


def measure(*arguments: object) -> tuple[float, int]:
    """The seconds and peak resident bytes of one command, in a process of its own."""
    start = time.perf_counter()
    command = [sys.executable, "-m", "faisslsh", *map(str, arguments)]
    process = subprocess.Popen(command, stdout=subprocess.DEVNULL)
    _, status, usage = os.wait4(process.pid, 0)
    process.returncode = os.waitstatus_to_exitcode(status)
    if process.returncode:
        raise SystemExit(process.returncode)
    return time.perf_counter() - start, usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rows", type=int, nargs="+", default=[500_000, 5_000_000])
    parser.add_argument("--folder", help="where the temporary files go; they need 2.8 GB")
    arguments = parser.parse_args()
    print(f"{SPEC}; start-up alone takes {measure('--version')[0]:.1f} s\n")
    print("| Rows | Input | Codes | Time | Peak resident memory | Twice the codes + 400 MB |")
    print("|--:|--:|--:|--:|--:|--:|")
    for rows in arguments.rows:
        with tempfile.TemporaryDirectory(dir=arguments.folder) as folder:
            vectors, index = Path(folder, "vectors.npy"), Path(folder, "index.lsh")
            write_vectors(vectors, rows)
            seconds, peak = measure("build", vectors, "-o", index, "--spec", SPEC)
        codes = rows * BITS // 8
        sizes = (4 * D * rows, codes, peak, 2 * codes + SPARE_BYTES)
        cells = [f"{size / 1e6:,.0f} MB" for size in sizes]
        print("|", " | ".join([f"{rows:,}", *cells[:2], f"{seconds:.1f} s", *cells[2:]]), "|")


if __name__ == "__main__":
    main()
