"""From vector files to a file of codes."""

from pathlib import Path

import numpy as np

from .. import storage
from ..encoders.base import Encoder
from ..index.internal import Progress
from ..io.source import Source
from .blocks import reported_blocks
from .places import naming_rows_of

__all__: list[str] = []


def write_codes(encoder: Encoder, source: Source, path: Path, progress: Progress) -> int:
    """Writes the codes of all rows as one .npy file, and returns their number."""
    with storage.atomic_write(path) as file:

        def write_header(count: int) -> None:
            # NumPy pads a header so that the first axis can grow in place.
            header = {"descr": "|u1", "fortran_order": False, "shape": (count, encoder.code_size)}
            file.seek(0)
            np.lib.format.write_array_header_1_0(file, header)

        write_header(count := 0)
        for block in reported_blocks(source, progress, "Encoding", with_ids=False):
            with naming_rows_of(block):
                file.write(encoder.encode(block.vectors).data)
            count += len(block.vectors)
        write_header(count)
    return count
