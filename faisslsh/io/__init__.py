"""Readers of vector files, one per family of formats."""

from .whole import read_vectors

__all__ = ["read_vectors"]
