"""Chooses an index design by measuring recall on the user's own rows."""

from .build import build_index

__all__ = ["build_index"]
