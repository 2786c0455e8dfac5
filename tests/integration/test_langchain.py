"""LangChain's store on our index, against the same store on faiss's exact one."""

import faiss
import numpy as np
import pytest

import faisslsh
from faisslsh.integrations import langchain
from tests.integration.langchain_stores import D, add, documents_of, embeddings, store_on

pytestmark = [pytest.mark.integration, pytest.mark.usefixtures("offline")]


def exhaustive(backend="Flat", metric="l2"):
    """Reranks every row, so its answers are the exact ones."""
    index = faisslsh.index_factory(D, f"BOLSH128,{backend},RFlat", metric)
    index.candidates = 200
    if backend == "IVF2":
        index.train(np.random.default_rng(0).normal(size=(100, D)))
        index.nprobe = 2
    return index


def check_same_answers(ours, reference):
    assert documents_of(ours) == documents_of(reference)
    for query in ("text 3", "text 41", "something else"):
        for options in ({}, {"k": 150}, {"filter": {"odd": True}}, {"filter": {"n": {"$gt": 30}}}):
            got, want = (
                s.similarity_search_with_score(query, **options) for s in (ours, reference)
            )
            assert want and [hit[0] for hit in got] == [hit[0] for hit in want]
            np.testing.assert_allclose([hit[1] for hit in got], [hit[1] for hit in want], atol=1e-4)
            got, want = (
                s.max_marginal_relevance_search(query, **options) for s in (ours, reference)
            )
            assert want and got == want


@pytest.mark.parametrize("backend", ["Flat", "IVF2", "HNSW32"])
def test_add_delete_merge_save_and_load(backend, tmp_path):
    ours, reference = store_on(exhaustive(backend)), store_on(faiss.IndexFlatL2(D))
    check_same_answers(ours, reference)

    for store, index in ((ours, exhaustive(backend)), (reference, faiss.IndexFlatL2(D))):
        store.delete(["id3", "id0", "id59"])  # few enough to be masked, not yet compacted away
        add(store, range(60, 70))
        other = store_on(index, range(70, 90))
        other.delete(["id75"])
        store.merge_from(other)
        assert index.ntotal == 0
    check_same_answers(ours, reference)

    langchain.save(ours, tmp_path / "store")
    ours = langchain.load(tmp_path / "store", embeddings(), mmap=True)
    check_same_answers(ours, reference)

    for store in (ours, reference):
        store.delete([f"id{n}" for n in range(5, 40)])
        add(store, range(90, 95))
    langchain.save(ours, tmp_path / "store")
    check_same_answers(langchain.load(tmp_path / "store", embeddings()), reference)


def test_cosine_scores_thresholds_and_relevance(tmp_path):
    options = {"distance_strategy": "MAX_INNER_PRODUCT", "relevance_score_fn": lambda s: s}
    langchain.save(store_on(exhaustive(metric="cosine"), **options), tmp_path / "store")
    with pytest.warns(UserWarning, match="had a relevance_score_fn"):
        langchain.load(tmp_path / "store", embeddings())
    store = langchain.load(tmp_path / "store", embeddings(), relevance_score_fn=lambda s: s)

    rows = np.array(embeddings().embed_documents(["query", *(f"text {n}" for n in range(60))]))
    rows /= np.linalg.norm(rows, axis=1, keepdims=True)
    cosines = np.sort(rows[1:] @ rows[0])[::-1]
    hits = store.similarity_search_with_score("query", k=60, score_threshold=0.2)
    np.testing.assert_allclose([score for _, score in hits], cosines[cosines >= 0.2], atol=1e-5)
    hits = store.similarity_search_with_relevance_scores("query", k=3)
    np.testing.assert_allclose([score for _, score in hits], cosines[:3], atol=1e-5)


def test_normalize_l2_is_saved(tmp_path):
    langchain.save(store_on(exhaustive(), normalize_L2=True), tmp_path / "store")
    reference = store_on(faiss.IndexFlatL2(D), normalize_L2=True)
    check_same_answers(langchain.load(tmp_path / "store", embeddings()), reference)


@pytest.mark.parametrize("spec", ["SRP128", "SRP128,RAsym", "SRP128,MultiHash"])
def test_codes_alone_search_and_save_but_have_no_mmr(spec, tmp_path):
    store = store_on(faisslsh.index_factory(D, spec))
    store.delete(["id2"])
    langchain.save(store, tmp_path / "store")
    store = langchain.load(tmp_path / "store", embeddings())
    ((document, score),) = store.similarity_search_with_score("text 7", k=1)
    assert (document.id, score) == ("id7", 0)
    with pytest.raises(ValueError, match="needs stored vectors"):
        store.max_marginal_relevance_search("text 7")
