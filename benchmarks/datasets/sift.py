"""OpenCV SIFT descriptors of the photographs in Debian's wallpaper packages (not TEXMEX SIFT1M)."""

from __future__ import annotations

import logging
import subprocess
from collections.abc import Iterator
from pathlib import Path
from types import ModuleType

import numpy as np
from numpy.typing import NDArray

from benchmarks.datasets.sources import MissingSourceError, Split, pip_module, shuffled_split

WALLPAPER_PACKAGES = (
    "plasma-workspace-wallpapers",
    "mate-backgrounds",
    "lomiri-wallpapers-16.04",
    "ukui-wallpapers",
)
_SMALLEST_WALLPAPER = 300_000  # bytes; smaller JPEGs are previews and flat artwork
_LONGEST_SIDE = 3_000
_MOST_KEYPOINTS = 60_000

Features = tuple[NDArray[np.float32], NDArray[np.uint8]]


def build_sift(rows: int, queries: int, pictures: Path | None, max_pictures: int | None) -> Split:
    found = [descriptors for _, descriptors in picture_features(pictures, max_pictures)]
    return shuffled_split(np.concatenate(found), rows, queries)


def picture_features(folder: Path | None, max_pictures: int | None) -> Iterator[Features]:
    """`features` of each picture under ``folder``, or of each Debian wallpaper."""
    paths = (_wallpapers() if folder is None else _pictures_under(folder))[:max_pictures]
    for number, path in enumerate(paths, 1):
        logging.getLogger(__name__).info("picture %d of %d: %s", number, len(paths), path)
        yield features(path)


def features(path: Path) -> Features:
    """Keypoint positions (n, 2), in pixels, and their descriptors (n, 128)."""
    cv2 = _opencv()
    picture = cv2.imread(str(path), cv2.IMREAD_GRAYSCALE)
    if picture is None:
        raise ValueError(f"{path} cannot be read as a picture")
    scale = _LONGEST_SIDE / max(picture.shape)
    if scale < 1:
        picture = cv2.resize(picture, None, fx=scale, fy=scale, interpolation=cv2.INTER_AREA)
    detector = cv2.SIFT_create(nfeatures=_MOST_KEYPOINTS, contrastThreshold=0.02)
    keypoints, descriptors = detector.detectAndCompute(picture, None)
    if not keypoints:
        return np.empty((0, 2), np.float32), np.empty((0, 128), np.uint8)
    return np.array([point.pt for point in keypoints], np.float32), descriptors.astype(np.uint8)


def _opencv() -> ModuleType:
    return pip_module("cv2", "opencv-python-headless")


def _pictures_under(folder: Path) -> list[Path]:
    paths = sorted(p for p in folder.rglob("*") if p.suffix.lower() in (".jpg", ".jpeg", ".png"))
    if not paths:
        raise ValueError(f"{folder} must be a folder with JPEG or PNG pictures; found none")
    return paths


def _wallpapers() -> list[Path]:
    try:
        listing = subprocess.run(
            ["dpkg-query", "--listfiles", *WALLPAPER_PACKAGES],
            capture_output=True,
            text=True,
            check=True,
        ).stdout
    except (OSError, subprocess.CalledProcessError) as error:
        raise MissingSourceError(
            "the wallpapers are missing; give --pictures FOLDER, or run: "
            f"apt-get install --no-install-recommends {' '.join(WALLPAPER_PACKAGES)}"
        ) from error
    jpegs = {Path(line).resolve() for line in listing.splitlines() if line.endswith(".jpg")}
    return sorted(p for p in jpegs if p.is_file() and p.stat().st_size > _SMALLEST_WALLPAPER)
