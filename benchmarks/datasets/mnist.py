"""MNIST (LeCun, Cortes and Burges) and Fashion-MNIST (Zalando Research), as rows of 784 pixels."""

from __future__ import annotations

from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from benchmarks.datasets.sources import Split, debian_file, require_enough
from faisslsh.io import read_vectors

FASHION_FOLDER = Path("/usr/share/datasets/fashion-mnist")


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
    images = read_vectors(path)
    if images.dtype != np.uint8 or images.shape[1] != 28 * 28:
        raise ValueError(
            f"{path} must hold 28 × 28 uint8 images; got {images.dtype} of shape {images.shape}"
        )
    return images
