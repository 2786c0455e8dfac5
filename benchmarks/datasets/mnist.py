"""MNIST (LeCun, Cortes and Burges) and Fashion-MNIST (Zalando Research), as rows of 784 pixels."""

from __future__ import annotations

import gzip
import struct
import zlib
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from benchmarks.datasets.sources import Split, debian_file, require_enough

FASHION_FOLDER = Path("/usr/share/datasets/fashion-mnist")
_HEADER = struct.Struct(">4I")
_UINT8_IMAGES = 0x0803


def build_mnist(rows: int, queries: int, idx: Path) -> Split:
    """The file's first images as the base, and its last as queries."""
    images = _read_images(idx)
    require_enough(len(images), rows, queries, "images")
    return images[:rows], images[-queries:]


def build_fashion(rows: int, queries: int, folder: Path) -> Split:
    """The first training images as the base, and the first test images as queries."""
    train, test = (
        _read_images(debian_file(folder / f"{part}-images-idx3-ubyte.gz", "dataset-fashion-mnist"))
        for part in ("train", "t10k")
    )
    require_enough(len(train), rows, 0, "training images")
    require_enough(len(test), 0, queries, "test images")
    return train[:rows], test[:queries]


def _read_images(path: Path) -> NDArray[np.uint8]:
    data = path.read_bytes()
    try:
        if data.startswith(b"\x1f\x8b"):
            data = gzip.decompress(data)
        magic, n, height, width = _HEADER.unpack_from(data)
    except (EOFError, OSError, struct.error, zlib.error) as error:
        raise ValueError(f"{path} is not a whole IDX file of images: {error}") from error
    if magic != _UINT8_IMAGES or len(data) != _HEADER.size + n * height * width:
        raise ValueError(f"{path} is not a whole IDX file of images, as *-images-idx3-ubyte is")
    return np.frombuffer(data, np.uint8, offset=_HEADER.size).reshape(n, height * width)
