"""A graph over the codes, searched and built by our own kernels. docs/graph.md explains it."""

from .backend import Graph

__all__ = ["Graph"]
