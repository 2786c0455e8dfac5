"""Indexes in many shard files, built and searched on a Dask cluster or in this process."""

from .build import build_shards
from .search import ShardedIndex

__all__ = ["ShardedIndex", "build_shards"]
