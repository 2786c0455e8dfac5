"""What `build` took from a table binds the later commands."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

import faisslsh

BUILD = "-o i.lsh --spec SRP16,RFlat"
URLS = [f"p{at}" for at in range(40)]


@pytest.fixture(params=["parquet", "csv", "jsonl"])
def save(request, run):
    def save(table, stem):
        name = f"{stem}.{request.param}"
        if request.param == "jsonl":
            table.to_json(name, orient="records", lines=True, double_precision=15)
        else:
            getattr(table, f"to_{request.param}")(name, index=False)
        return name

    return save


def test_add_takes_the_columns_of_build(run, refused, save, x):
    docs = [f"D{at // 4}" for at in range(40)]
    table = pd.DataFrame(
        {"id": URLS, "doc_id": docs, "embedding": x[:40].tolist(), "body_vec": x[40:80].tolist()}
    )
    run(f"build {save(table, 'a')} --id-column doc_id --column body_vec {BUILD}")
    new = save(table[:1].assign(body_vec=x[99:100].tolist()), "b")
    assert "Added 1 vector in place of 4" in run(f"add i.lsh {new} --replace").out
    assert_array_equal(faisslsh.load("i.lsh").reconstruct("D0"), x[99])
    assert "--column" in refused(f"search i.lsh {new}")
    assert run(f"search i.lsh {new} --column body_vec -k 1").rows[0]["id"] == "D0"
    for gone, flag in (("body_vec", "--column embedding"), ("doc_id", "--id-column id")):
        other = save(table[:2].drop(columns=gone), "c")
        message = refused(f"add i.lsh {other} --replace")
        assert gone in message and flag.split()[0] in message
        run(f"add i.lsh {other} --replace {flag}")


def test_add_takes_the_number_columns_and_the_lack_of_ids(run, refused, x):
    pd.DataFrame(x[:40]).add_prefix("f").assign(umap_0=0.5, id=range(40)).to_csv(
        "a.csv", index=False
    )
    run(f"build a.csv --column f0:f11 --id-column none {BUILD}")
    assert "--id-column" in refused("add i.lsh a.csv --replace")
    run("add i.lsh a.csv")
    assert_array_equal(faisslsh.load("i.lsh").reconstruct(79), x[39])


def test_a_foreign_key_replaces_nothing_until_it_is_named(run, refused, save, x):
    table = pd.DataFrame({"url": URLS, "user_id": ["u1", "u2"] * 20, "embedding": x[:40].tolist()})
    old, new = save(table, "a"), save(table[:1], "b")
    assert "--id-column" in run(f"build {old} {BUILD}").err
    assert "'url'" in refused(f"add i.lsh {new} --replace")
    assert "in place of 20" in run(f"add i.lsh {new} --replace --id-column user_id").out
    assert "--id-column" not in run(f"build {old} --id-column user_id {BUILD}").err
    assert "in place of 20" in run(f"add i.lsh {new} --replace").out


def test_the_chunks_of_a_document_raise_no_doubt(run, save, x):
    texts = [f"some words on {url}" for url in URLS]
    table = pd.DataFrame({"text": texts, "doc_id": ["a", "b"] * 20, "embedding": x[:40].tolist()})
    run(f"build {save(table, 'a')} {BUILD}")
    assert "in place of 20" in run(f"add i.lsh {save(table[:1], 'b')} --replace").out


@pytest.mark.parametrize("format", ["parquet", "csv"])
def test_a_leftover_index_replaces_nothing(run, refused, x, format):
    table = pd.DataFrame({"url": URLS, "embedding": x[:40].tolist()})
    getattr(table.iloc[np.random.default_rng(0).permutation(40)], f"to_{format}")(f"a.{format}")
    getattr(table.iloc[[1, 2, 5]], f"to_{format}")(f"b.{format}")
    assert "--id-column" in run(f"build a.{format} {BUILD}").err
    assert "--id-column" in refused(f"add i.lsh b.{format} --replace")
    getattr(table, f"to_{format}")(f"a.{format}", index=False)
    getattr(table.iloc[[3]], f"to_{format}")(f"b.{format}")
    run(f"build a.{format} {BUILD}")
    assert "'url'" in refused(f"add i.lsh b.{format} --replace")


def test_the_summary_offers_a_column_of_distinct_texts(run, save, x):
    name = save(pd.DataFrame({"sku": URLS, "embedding": x[:40].tolist()}), "a")
    assert "To take 'sku' as ids, name it with --id-column." in run(f"build {name} {BUILD}").out
    assert "--id-column" not in run(f"build {name} --id-column none {BUILD}").out


@pytest.mark.parametrize("format", ["parquet", "csv"])
def test_ids_from_a_wider_table(run, refused, x, format):
    table, meta = pd.DataFrame({"url": URLS[:5], "id": list("abcde"), "n": 1}), f"m.{format}"
    getattr(table, f"to_{format}")(meta, index=False)
    for flag, column in (("", "id"), ("--id-column url", "url")):
        run(f"build q.npy --ids {meta} {flag} {BUILD}")
        index = faisslsh.load("i.lsh")
        assert index.labels(index.ids).tolist() == table[column].tolist()
    getattr(table.drop(columns="id"), f"to_{format}")(meta, index=False)
    assert "--id-column" in refused(f"build q.npy --ids {meta} {BUILD}")


@pytest.mark.parametrize("skus", [range(100, 140), URLS])
def test_a_named_index_that_other_ids_come_before_is_pointed_out(run, x, skus):
    table = pd.DataFrame({"sku": skus, "seller_id": range(40, 0, -1), "v": x[:40].tolist()})
    table.set_index("sku").to_parquet("a.parquet")
    printed = run(f"build a.parquet {BUILD}")
    assert "left out 'sku'" in printed.out and "'sku' may be what tells" in printed.err
