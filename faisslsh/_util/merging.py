"""Joins the results of searches over different rows."""

import numpy as np

from .types import Results


def best_of(parts: list[Results], k: int, descending: bool) -> Results:
    """The best k at most. Ties go to the earlier part, and padding stands last."""
    distances = np.concatenate([part[0] for part in parts], axis=1)
    ids = np.concatenate([part[1] for part in parts], axis=1)
    keys = np.where(ids < 0, np.nan, -distances if descending else distances)
    best = np.argsort(keys, axis=1, kind="stable")[:, :k]
    return np.take_along_axis(distances, best, 1), np.take_along_axis(ids, best, 1)
