"""Tables whose layout invites a wrong reading."""

import json
import re

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

from faisslsh import read_vectors
from faisslsh.io.base import FileError
from faisslsh.io.options import ReadOptions
from faisslsh.io.source import open_vectors

X = (np.random.default_rng(0).integers(-999, 999, (20, 12)) / 64).astype(np.float32)


@pytest.mark.parametrize("format", ["csv", "parquet"])
@pytest.mark.parametrize("place", [0, 2, 12])
@pytest.mark.parametrize("extra", [["umap_0", "umap_1"], ["x1", "y1"], ["top1"]])
def test_a_second_family_of_names_is_taken_with_a_warning(tmp_path, format, place, extra):
    table, path = pd.DataFrame(X).add_prefix("emb_"), tmp_path / f"a.{format}"
    for name in extra:
        table.insert(place, name, 0.5)
    getattr(table, f"to_{format}")(path, index=False)
    with pytest.warns(UserWarning, match=extra[0]) as caught:
        assert_array_equal(read_vectors(path), table)
    [family] = re.findall(r"--column (\S+)", str(caught[0].message))
    assert_array_equal(read_vectors(path, column=family), X)
    assert f"--column {family}" in open_vectors(path).summary()


@pytest.mark.parametrize(
    "names",
    [
        "x1,y1,x2,y2",
        "x1,x2,x3,y1,y2,y3",
        "pm10,pm25,no2,o3",
        ",".join([*(f"mfcc_{at}" for at in range(7)), *(f"chroma_{at}" for at in range(5))]),
        "1x1,1x2,1x3,2x1,2x2",
        ",".join(f"x{at},y{at}" for at in range(6)),
    ],
)
def test_names_that_are_plainly_one_vector(tmp_path, names):
    x = X[:, : names.count(",") + 1]
    pd.DataFrame(x, columns=names.split(",")).to_parquet(tmp_path / "a.parquet")
    assert_array_equal(read_vectors(tmp_path / "a.parquet"), x)


NAMES = [f"d{at}" for at in range(len(X))]


def ids_of(path, **options):
    blocks = open_vectors(path, ReadOptions(**options)).blocks()
    return [id for block in blocks if block.ids is not None for id in block.ids]


@pytest.mark.parametrize("orient", ["split", "columns", "index", "table", "records"])
@pytest.mark.parametrize("indent", [None, 2])
def test_every_orient_of_pandas(tmp_path, orient, indent):
    table, path = pd.DataFrame({"id": NAMES, "embedding": X.tolist()}), tmp_path / "a.json"
    for each in (table, table.set_index("id"))[: 1 + (orient != "records")]:
        each.to_json(path, orient=orient, indent=indent)
        assert_array_equal(read_vectors(path), X)
        assert_array_equal(read_vectors(path, column="embedding"), X)
        assert ids_of(path) == NAMES


def test_one_object_that_holds_all_rows(tmp_path):
    path, data = (
        tmp_path / "a.json",
        [{"index": at, "embedding": v} for at, v in enumerate(X.tolist())],
    )
    for document, ids in (
        ({"object": "list", "data": data}, []),
        (dict(zip(NAMES, X.tolist(), strict=True)), NAMES),
    ):
        path.write_text(json.dumps(document))
        assert_array_equal(read_vectors(path), X)
        assert ids_of(path) == ids
    assert_array_equal(read_vectors(path, column="d3"), X[3:4])

    path.write_text(json.dumps({"a": X[0].tolist(), "b": X[1].tolist()}))
    with pytest.raises(FileError, match=r"json: if its one record holds all the rows"):
        read_vectors(path)
    path.write_text(2 * (json.dumps({"custom_id": "a", "body": {"data": data[:2]}}) + "\n"))
    with pytest.raises(FileError, match="save a row for each, since --column"):
        read_vectors(path)
    path.write_text(2 * (pd.DataFrame(X).to_json(orient="split") + "\n"))
    with pytest.raises(FileError, match="whole table"):
        read_vectors(path)


def test_ids_of_mongoexport(tmp_path):
    rows = [{"_id": {"$oid": id}, "embedding": v} for id, v in zip(NAMES, X.tolist(), strict=True)]
    (tmp_path / "a.jsonl").write_text("\n".join(map(json.dumps, rows)))
    assert ids_of(tmp_path / "a.jsonl") == NAMES


def test_a_partition_column_is_listed_and_gives_ids(tmp_path):
    docs = ["a b"] * 10 + ["c"] * 10
    pd.DataFrame({"doc": docs, "embedding": list(X)}).to_parquet(
        tmp_path, partition_cols=["doc"], index=False
    )
    assert open_vectors(tmp_path).summary().endswith("left out 'doc'.")
    assert ids_of(tmp_path, id_column="doc") == docs


def test_names_that_are_sorted_as_text(tmp_path):
    table = pd.DataFrame(X).add_prefix("e").sort_index(axis=1)
    table.to_csv(tmp_path / "a.csv", index=False)
    with pytest.warns(UserWarning, match="sorted as text"):
        assert_array_equal(read_vectors(tmp_path / "a.csv"), table)
    in_order = ",".join(f"e{at}" for at in range(12))
    assert_array_equal(read_vectors(tmp_path / "a.csv", column=in_order), X)
    assert "sorted as text" in open_vectors(tmp_path / "a.csv").summary()


def test_errors_lead_to_the_fix(tmp_path):
    np.save(tmp_path / "embeddings.npy", X)
    for ids in (np.arange(len(X)), np.array(NAMES)):
        np.save(tmp_path / "ids.npy", ids)
        with pytest.raises(FileError, match="--ids"):
            read_vectors(tmp_path)
    pd.DataFrame(X).to_csv(tmp_path / "a.csv.tar.gz")
    (tmp_path / "a.safetensors").write_bytes(bytes(16))
    sparse = {"features": {"type": 0, "size": 99, "indices": [1, 5], "values": [0.5, 1.5]}}
    (tmp_path / "a.json").write_text(2 * (json.dumps(sparse) + "\n"))
    for suffix, fix in (("csv.tar.gz", "unpack"), ("safetensors", "np.save"), ("json", "Parquet")):
        with pytest.raises(FileError, match=fix):
            read_vectors(tmp_path / f"a.{suffix}")
