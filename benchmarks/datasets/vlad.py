"""VLAD (Jégou, Douze, Schmid and Pérez) of picture tiles: 500 centres × 128, of unit length."""

from __future__ import annotations

from collections.abc import Iterator
from pathlib import Path

import faiss
import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array

from benchmarks.datasets.sift import picture_features
from benchmarks.datasets.sources import Split, require_enough

CENTRES = 500
# Tiles overlap, like partial views of one scene. Small disjoint tiles give vectors that are all
# nearly orthogonal, with no neighbours to find.
_TILE = 512  # pixels a side
_STRIDE = 128
_FEWEST_KEYPOINTS = CENTRES


def build_vlad(rows: int, queries: int, pictures: Path | None, max_pictures: int | None) -> Split:
    features = list(picture_features(pictures, max_pictures))
    found = [(descriptors, tile) for places, descriptors in features for tile in tiles(places)]
    require_enough(len(found), rows, queries, f"tiles with {_FEWEST_KEYPOINTS:,} keypoints")
    centres = _vocabulary(np.concatenate([descriptors for _, descriptors in features]))
    vectors = np.empty((queries + rows, centres.size), np.float16)
    for row, chosen in enumerate(np.random.default_rng(0).permutation(len(found))[: len(vectors)]):
        descriptors, tile = found[chosen]
        vectors[row] = vlad(descriptors[tile], centres)
    return vectors[queries:], vectors[:queries]


def tiles(positions: NDArray[np.float32]) -> Iterator[NDArray[np.intp]]:
    """The rows of ``positions`` (n, 2) inside each tile that has enough; no set twice."""
    cells = positions // _STRIDE
    span = _TILE // _STRIDE
    across, down = (max(1, int(last) + 2 - span) for last in cells.max(axis=0, initial=0))
    seen = set()
    for corner in np.ndindex(across, down):
        inside = np.flatnonzero(((cells >= corner) & (cells - span < corner)).all(axis=1))
        if len(inside) >= _FEWEST_KEYPOINTS and inside.tobytes() not in seen:
            seen.add(inside.tobytes())
            yield inside


def vlad(descriptors: NDArray[np.uint8], centres: NDArray[np.float32]) -> NDArray[np.float32]:
    """Each centre's sum of residuals of the descriptors nearest to it, flat and of unit length."""
    points = descriptors.astype(np.float32)
    nearest = np.argmin((centres**2).sum(axis=1) / 2 - points @ centres.T, axis=1)
    members = csr_array(
        (np.ones(len(points), np.float32), (nearest, np.arange(len(points)))),
        shape=(len(centres), len(points)),
    )
    sums = members @ (points - centres[nearest])
    return np.asarray(sums.ravel() / (np.linalg.norm(sums) or 1), np.float32)


def _vocabulary(descriptors: NDArray[np.uint8]) -> NDArray[np.float32]:
    kmeans = faiss.Kmeans(descriptors.shape[1], CENTRES, niter=20, min_points_per_centroid=1)
    kmeans.train(descriptors.astype(np.float32))
    return np.asarray(kmeans.centroids, np.float32)
