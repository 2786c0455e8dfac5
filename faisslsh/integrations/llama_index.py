"""A LlamaIndex vector store over an Index's text ids. docs/frameworks.md gives its file format."""

import json
import threading
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from .. import storage
from .._util import checks
from .._util.types import FilePath
from ..index import Index, load
from ..index.internal import Internals, Texts, restored_index

try:
    from fsspec.implementations.local import LocalFileSystem
    from llama_index.core.schema import BaseNode
    from llama_index.core.vector_stores.types import (
        BasePydanticVectorStore,
        MetadataFilters,
        VectorStoreQuery,
        VectorStoreQueryResult,
    )
except ImportError as error:
    raise ImportError(
        "this vector store needs LlamaIndex; install it with: pip install llama-index-core"
    ) from error

__all__ = ["FaisslshVectorStore"]

_ATTACHMENT = "llama_index"
_VERSION = 1


class _Nodes:
    """An index whose text ids are node ids, and each node's document. Hold `lock` to use it."""

    def __init__(self, index: Index) -> None:
        self.index, self.lock = index, threading.Lock()
        self.document_of: dict[str, str] = {}
        self.nodes_of: dict[str, set[str]] = {}
        self._every_node: list[str] | None = None  # the last filter that left nothing out

    def assign(self, document_of: dict[str, str]) -> None:
        self.forget(document_of)
        self.document_of.update(document_of)
        self._every_node = None
        for node, document in document_of.items():
            self.nodes_of.setdefault(document, set()).add(node)

    def forget(self, nodes: Iterable[str]) -> None:
        for node in nodes:
            if (document := self.document_of.pop(node, None)) is not None:
                self.nodes_of[document].remove(node)
                if not self.nodes_of[document]:
                    del self.nodes_of[document]

    def remove(self, nodes: list[str]) -> None:
        if nodes:
            self.index.remove_ids(Texts.packed(nodes, "node_ids"))
            self.forget(nodes)

    def allowed(self, nodes: list[str] | None, documents: list[str] | None) -> set[str] | None:
        # `as_retriever` lists every node in every query, which must not cost a filtered search.
        if nodes is not None and nodes == self._every_node:
            nodes = None
        chosen = None if nodes is None else set(nodes)
        if chosen is not None and self.document_of.keys() <= chosen:
            self._every_node, chosen = list(nodes or ()), None
        if documents is None:
            return chosen
        within = {node for document in documents for node in self.nodes_of.get(document, ())}
        return within if chosen is None else within & chosen

    def saved(self) -> storage.Saved:
        """Also needs the index held unchanging, until the result has been written."""
        if self.index.ntotal != len(self.document_of):
            raise ValueError("the store's index was changed directly; change it through the store")
        text = json.dumps({"version": _VERSION, "documents": self.document_of}).encode()
        return Internals(self.index).saved({_ATTACHMENT: np.frombuffer(text, np.uint8)})

    @classmethod
    def restored(cls, index: object, name: object) -> "_Nodes":
        if not isinstance(index, Index) or _ATTACHMENT not in Internals(index).attachments:
            raise ValueError(f"{name} was not written by FaisslshVectorStore.persist")
        with storage.interpreting(name):
            described = json.loads(Internals(index).attachments.pop(_ATTACHMENT).tobytes())
            version = checks.integer("version", described["version"], 1, 2**31)
        if version > _VERSION:
            raise ValueError(
                f"{name} has LlamaIndex nodes of version {version}, newer than the {_VERSION} that "
                "this faisslsh reads; upgrade faisslsh"
            )
        nodes = cls(index)
        with storage.interpreting(name):
            nodes.assign(dict(described["documents"]))
            if sorted(index.labels(index.ids)) != sorted(nodes.document_of):
                raise ValueError("its rows were changed without its LlamaIndex nodes")
        return nodes


def _id_list(name: str, ids: Iterable[str] | None) -> list[str] | None:
    if isinstance(ids, str):
        raise TypeError(f"{name} must be a list of ids, got the one text {ids!r:.60}")
    return ids if ids is None or isinstance(ids, list) else list(ids)


def _refuse_filters(filters: MetadataFilters | None) -> None:
    if filters is not None and filters.filters:
        raise ValueError(
            "FaisslshVectorStore keeps no metadata, so it takes no metadata filters; "
            "choose nodes by doc_ids or node_ids"
        )


def _refuse_remote(fs: Any) -> None:
    if fs is not None and not isinstance(fs, LocalFileSystem):
        raise ValueError(f"FaisslshVectorStore uses local files only, got fs={type(fs).__name__}")


class FaisslshVectorStore(BasePydanticVectorStore):  # type: ignore[misc]
    """Holds the embeddings of LlamaIndex's nodes. Their texts stay in its document store.

    Args:
        index: A trained, empty Index, such as `index_factory(d, "BOLSH512,RFP16", "cosine")`.
            From now on, change it only through the store.
    """

    stores_text: bool = False
    _nodes: _Nodes

    def __init__(self, index: Index) -> None:
        if not isinstance(index, Index):
            raise TypeError(f"index must be a faisslsh Index, got {type(index).__name__}")
        Internals(index).require_trained()
        if index.ntotal:
            raise ValueError(
                f"index must be empty, but holds {index.ntotal:,} vectors; reset() removes them "
                "and keeps its training, and from_persist_dir opens a saved store"
            )
        self._hold(_Nodes(index))

    def _hold(self, nodes: _Nodes) -> None:
        super().__init__()
        self._nodes = nodes

    @classmethod
    def class_name(cls) -> str:
        return "FaisslshVectorStore"

    @classmethod
    def from_persist_dir(
        cls, persist_dir: FilePath = "./storage", *, mmap: bool = False
    ) -> "FaisslshVectorStore":
        """The store that `StorageContext.persist` saved as its default one.

        Args:
            persist_dir: The folder that it was given.
            mmap: Whether to leave the rerank vectors on disk.
        """
        return cls.from_persist_path(Path(persist_dir) / "default__vector_store.json", mmap=mmap)

    @classmethod
    def from_persist_path(
        cls, persist_path: FilePath, *, mmap: bool = False
    ) -> "FaisslshVectorStore":
        """The store that `persist` wrote.

        Args:
            persist_path: Its file.
            mmap: Whether to leave the rerank vectors on disk.
        """
        store: FaisslshVectorStore = cls.__new__(cls)
        store._hold(_Nodes.restored(load(persist_path, mmap=mmap), persist_path))
        return store

    @property
    def client(self) -> Index:
        """The index. Read it and change its settings, but not its rows."""
        return self._nodes.index

    def add(self, nodes: Sequence[BaseNode], **kwargs: Any) -> list[str]:
        """Adds nodes, replaces those that are present, and returns their ids.

        Args:
            nodes: Nodes with embeddings. One without a source document is its own document.
            kwargs: Not used. LlamaIndex hands on its callers' further arguments.
        """
        latest = {node.node_id: node for node in nodes}
        for id, node in latest.items():
            if (size := len(node.embedding or ())) != self.client.d:
                raise ValueError(
                    f"node {id!r} has an embedding of {size:,} values, but the index takes "
                    f"{self.client.d:,}"
                )
        if latest:
            vectors = np.array([node.embedding for node in latest.values()])
            with self._nodes.lock:
                self.client.upsert(vectors, list(latest))
                self._nodes.assign({id: node.ref_doc_id or id for id, node in latest.items()})
        return [node.node_id for node in nodes]

    def delete(self, ref_doc_id: str, **delete_kwargs: Any) -> None:
        """Removes all nodes of one document.

        Args:
            ref_doc_id: The document's id. An unknown one removes nothing.
            delete_kwargs: Not used.
        """
        with self._nodes.lock:
            self._nodes.remove(list(self._nodes.nodes_of.get(ref_doc_id, ())))

    def delete_nodes(
        self,
        node_ids: list[str] | None = None,
        filters: MetadataFilters | None = None,
        **delete_kwargs: Any,
    ) -> None:
        """Removes nodes.

        Args:
            node_ids: Their ids. Unknown ones are skipped.
            filters: Must be None, as the store keeps no metadata.
            delete_kwargs: Not used.
        """
        _refuse_filters(filters)
        if (ids := _id_list("node_ids", node_ids)) is None:
            raise ValueError("delete_nodes needs node_ids; clear() removes every node")
        with self._nodes.lock:
            self._nodes.remove(ids)

    def clear(self) -> None:
        """Removes every node. The index keeps its training and settings."""
        with self._nodes.lock:
            self.client.reset()
            self._nodes.forget(list(self._nodes.document_of))

    def query(self, query: VectorStoreQuery, **kwargs: Any) -> VectorStoreQueryResult:
        """The nearest nodes, best first. A score is a similarity, or 1 / (1 + a distance).

        Args:
            query: Its embedding and `similarity_top_k` are used, and `doc_ids` and `node_ids`
                narrow the search. Metadata filters and modes other than the default are errors.
            kwargs: Settings for this search: `candidates`, `efSearch`, `nprobe` or `nflip`.
        """
        _refuse_filters(query.filters)
        if query.mode != "default":
            mode = getattr(query.mode, "value", query.mode)
            raise ValueError(f"FaisslshVectorStore has only the default query mode, got {mode!r}")
        if query.query_embedding is None or query.embedding_field is not None:
            raise ValueError("a query needs a query_embedding, and no embedding_field")
        node_ids, doc_ids = _id_list("node_ids", query.node_ids), _id_list("doc_ids", query.doc_ids)
        with self._nodes.lock:
            allow = self._nodes.allowed(node_ids, doc_ids)
        index = self.client
        k = min(query.similarity_top_k, max(1, index.ntotal))
        (scores,), (ids,) = index.search([query.query_embedding], k, allow=allow, **kwargs)
        labels = index.labels(ids)
        present = [label is not None for label in labels]  # neither padding, nor just removed
        if not Internals(index).descending:
            scores = 1 / (1 + np.maximum(scores, 0, dtype=np.float64))
        return VectorStoreQueryResult(
            similarities=scores[present].tolist(), ids=labels[present].tolist()
        )

    def persist(self, persist_path: FilePath, fs: Any = None) -> None:
        """Writes the store to one file, atomically and without pickle.

        Args:
            persist_path: The file. It is a faisslsh index file, whatever its ending.
            fs: None, or fsspec's local file system.
        """
        _refuse_remote(fs)
        Path(persist_path).parent.mkdir(parents=True, exist_ok=True)
        with self._nodes.lock, Internals(self.client).unchanging():
            storage.save(persist_path, self._nodes.saved())

    def __getstate__(self) -> dict[str, bytes]:
        # LlamaIndex's own would drop the nodes, because they have a lock.
        with self._nodes.lock, Internals(self.client).unchanging():
            return {"saved": storage.to_bytes(self._nodes.saved())}

    def __setstate__(self, state: dict[str, bytes]) -> None:
        index = restored_index(*storage.from_bytes(state["saved"]))
        self._hold(_Nodes.restored(index, "the pickled data"))
