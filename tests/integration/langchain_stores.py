"""Small LangChain stores. Call these only from tests marked `integration`."""

import zlib

import numpy as np

D = 16


def embeddings():
    from langchain_core.embeddings import Embeddings

    class Seeded(Embeddings):
        def embed_query(self, text):
            seed = zlib.crc32(ascii(text).encode())
            return np.random.default_rng(seed).normal(size=D).tolist()

        def embed_documents(self, texts):
            return [self.embed_query(text) for text in texts]

    return Seeded()


def store_on(index, numbers=range(60), **options):
    from langchain_community.docstore.in_memory import InMemoryDocstore
    from langchain_community.vectorstores import FAISS

    store = FAISS(embeddings(), index, InMemoryDocstore(), {}, **options)
    if numbers:
        add(store, numbers)
    return store


def add(store, numbers):
    metadata = [{"n": n, "odd": n % 2 == 1} for n in numbers]
    store.add_texts([f"text {n}" for n in numbers], metadata, [f"id{n}" for n in numbers])


def documents_of(store):
    return {
        row: (key, store.docstore.search(key)) for row, key in store.index_to_docstore_id.items()
    }
