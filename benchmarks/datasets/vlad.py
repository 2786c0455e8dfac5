"""VLAD (Jégou, Douze, Schmid and Pérez) of picture tiles: 500 centres × 128, of unit length."""

from __future__ import annotations

from collections.abc import Iterator
from pathlib import Path

import faiss
import numpy as np
from numpy.typing import NDArray

from benchmarks.datasets.sift import picture_features
from benchmarks.datasets.sources import Split, require_enough

CENTRES = 500
_TILE = 128  # pixels a side; tiles do not overlap, so no two rows share a descriptor
_FEWEST_KEYPOINTS = 50


def build_vlad(rows: int, queries: int, pictures: Path | None, max_pictures: int | None) -> Split:
    found = [tile for pair in picture_features(pictures, max_pictures) for tile in tiles(*pair)]
    require_enough(len(found), rows, queries, f"tiles with {_FEWEST_KEYPOINTS} keypoints")
    chosen = [found[i] for i in np.random.default_rng(0).permutation(len(found))[: rows + queries]]
    centres = _vocabulary(np.concatenate(chosen[queries:]))
    vectors = np.empty((len(chosen), centres.size), np.float16)
    for row, tile in enumerate(chosen):
        vectors[row] = vlad(tile, centres)
    return vectors[queries:], vectors[:queries]


def tiles(
    positions: NDArray[np.float32], descriptors: NDArray[np.uint8]
) -> Iterator[NDArray[np.uint8]]:
    """The descriptors of each tile that has enough of them."""
    _, tile_of, counts = np.unique(
        positions // _TILE, axis=0, return_inverse=True, return_counts=True
    )
    for tile in np.flatnonzero(counts >= _FEWEST_KEYPOINTS):
        yield descriptors[tile_of.ravel() == tile]


def vlad(descriptors: NDArray[np.uint8], centres: NDArray[np.float32]) -> NDArray[np.float32]:
    """Each centre's sum of residuals of the descriptors nearest to it, flat and of unit length."""
    points = descriptors.astype(np.float32)
    nearest = np.argmin((centres**2).sum(axis=1) - 2 * points @ centres.T, axis=1)
    sums = np.zeros_like(centres)
    np.add.at(sums, nearest, points - centres[nearest])
    return np.asarray(sums.ravel() / (np.linalg.norm(sums) or 1), np.float32)


def _vocabulary(descriptors: NDArray[np.uint8]) -> NDArray[np.float32]:
    if len(descriptors) < 2 * CENTRES:
        raise ValueError(
            f"learning {CENTRES} centres needs {2 * CENTRES:,} descriptors, "
            f"but the base's tiles have {len(descriptors):,}; ask for more rows"
        )
    kmeans = faiss.Kmeans(descriptors.shape[1], CENTRES, niter=20, min_points_per_centroid=2)
    kmeans.train(descriptors.astype(np.float32))
    return np.asarray(kmeans.centroids, np.float32)
