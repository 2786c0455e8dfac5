"""Binary indexes over faiss: backends, ids, reranking, specs and files."""

from .core import Index
from .factory import index_factory, load

__all__ = ["Index", "index_factory", "load"]
