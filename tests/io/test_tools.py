"""Files as NumPy, Arrow, Hugging Face, deltalake, Spark, OpenAI and the packers write them."""

import base64
import json
import lzma
import re
import shutil
import subprocess
import sys
import warnings

import deltalake
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from numpy.testing import assert_array_equal

from faisslsh._util.containers import as_array
from faisslsh.ingest.fields import read_fields
from faisslsh.io import read_vectors
from faisslsh.io.base import FileError
from faisslsh.io.id_file import read_ids
from faisslsh.io.options import ReadOptions
from faisslsh.io.source import open_vectors
from tests.io.writers import batch_output, json_lines, parquet, read_with_ids, vectors, write

X = vectors()
IDS = [f"d{at}" for at in range(len(X))]


def fields_of(path, *names):
    return read_fields(open_vectors(path, ReadOptions(fields=names)), {}).at(slice(None))


@pytest.mark.parametrize("name", ["license", "_shard", "readme_lang"])
def test_no_partition_is_skipped(tmp_path, name):
    table = pa.table({"id": range(40), name: ["a b", "c%20"] * 20, "embedding": list(X)})
    deltalake.write_deltalake(tmp_path / "delta", table[:20], partition_by=[name])
    pq.write_to_dataset(table[20:], tmp_path / "hive", partition_cols=[name])
    found, ids = read_with_ids(tmp_path)
    assert sorted(ids) == list(range(40))
    assert_array_equal(found, X[ids])
    assert fields_of(tmp_path, name)[name] == table[name].take(ids).to_pylist()


@pytest.mark.parametrize(
    "name", ["licenses.npy", "license/a.npy", "README.npy", "licenses.txt", "readmes/a.txt"]
)
def test_data_that_is_named_like_a_note_is_read(tmp_path, name):
    for note in ("README.txt", "readme.txt", "LICENSE-MIT.txt", "LICENSES/MIT.txt"):
        (tmp_path / note).parent.mkdir(exist_ok=True)
        (tmp_path / note).write_text("Some words.")
    (path := tmp_path / name).parent.mkdir(exist_ok=True)
    save = np.save if path.suffix == ".npy" else np.savetxt
    save(tmp_path / f"contracts{path.suffix}", X[:25])
    save(path, X[25:])
    assert_array_equal(read_vectors(tmp_path), X)


def test_delta_files_and_partitions_come_from_the_log(tmp_path):
    table = pa.table({"id": range(40), "zip": ["1010", None] * 20, "embedding": list(X)})
    deltalake.write_deltalake(tmp_path, table, partition_by=["zip"])
    # Spark can put the files under random prefixes, and no name needs a suffix.
    [log] = tmp_path.glob("_delta_log/*.json")
    actions = [json.loads(line) for line in log.read_text().splitlines()]
    for at, add in enumerate(action["add"] for action in actions if "add" in action):
        (tmp_path / f"x{at}").mkdir()
        (tmp_path / add["path"]).rename(tmp_path / f"x{at}" / "rows")
        add["path"] = f"x{at}/rows"
    json_lines(log, actions)
    found, ids = read_with_ids(tmp_path)
    assert len(ids) == 40
    assert_array_equal(found, X[ids])
    assert fields_of(tmp_path, "zip")["zip"] == table["zip"].take(ids).to_pylist()
    (tmp_path / "x0" / "rows").unlink()
    with pytest.raises(FileError, match="'x0/rows', which is not in this folder"):
        read_vectors(tmp_path)


def test_the_advice_on_deletion_vectors_works(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    table, settings = (
        pa.table({"id": range(40), "v": list(X)}),
        {"delta.enableDeletionVectors": "true"},
    )
    deltalake.write_deltalake("table", table, configuration=settings)
    deltalake.DeltaTable("table").delete("id < 10")
    with pytest.raises(FileError, match="deletionVectors") as refusal:
        read_vectors("table")
    advice = re.search("as with (.*)", str(refusal.value))[1]
    exec(advice, {"DeltaTable": deltalake.DeltaTable, "folder": "table"})
    found, ids = read_with_ids("live.parquet")
    assert sorted(ids) == list(range(10, 40))
    assert_array_equal(found, X[ids])


@pytest.mark.parametrize("suffix", ["snappy.parquet", "json"])
def test_only_what_spark_streaming_committed_is_read(tmp_path, suffix):
    def part(name, rows):
        path = tmp_path / "lang=a b" / f"part-00000-{name}.c000.{suffix}"
        path.parent.mkdir(exist_ok=True)
        if suffix == "json":
            json_lines(path, ({"v": row} for row in rows.tolist()))
        else:
            parquet(path, v=list(rows))
        return json.dumps({"path": f"s3a://out/lang=a%20b/{path.name}", "action": "add"})

    logs = tmp_path / "_spark_metadata"
    logs.mkdir()
    first, second, third = part("a", X[:10]), part("b", X[10:20]), part("c", X[20:])
    part("failed", X[20:])
    write(logs / "8", f"v1\n{first}")
    write(logs / "9.compact", f"v1\n{first}\n{second}")
    write(logs / "10", f"v1\n{third}")
    write(logs / ".10.crc", b"\xff")
    for folder in (tmp_path, tmp_path / "lang=a b"):
        assert_array_equal(read_vectors(folder), X)
    with pytest.raises(FileError, match=r"failed.*give the table's folder"):
        open_vectors(sorted(tmp_path.glob("lang=*/*")))
    write(logs / "11", "v1\n{")
    with pytest.raises(FileError, match="its log cannot be read"):
        read_vectors(tmp_path)


def ipc_stream(table, path):
    with pa.ipc.new_stream(path, table.schema) as stream:
        stream.write_table(table, max_chunksize=16)


ARROW_WRITERS = {
    "pandas.feather": lambda table, path: table.to_pandas().to_feather(path),
    "polars.ipc": lambda table, path: pl.from_arrow(table).write_ipc(path, compression="zstd"),
    "no suffix": lambda table, path: pl.from_arrow(table).write_ipc(path),
    "stream.arrow": ipc_stream,
}


@pytest.mark.parametrize("name", ARROW_WRITERS)
def test_arrow_files(tmp_path, name, small_blocks):
    langs, path = ["de", "en"] * 20, tmp_path / name
    table = pa.table({"lang": pa.array(langs).dictionary_encode(), "v": list(X), "id": IDS})
    ARROW_WRITERS[name](table, path)
    found, ids = read_with_ids(path)
    assert_array_equal(found, X, strict=True)
    assert ids == read_ids(path).tolist() == IDS
    assert fields_of(path, "lang") == {"lang": langs}
    with pytest.raises(FileError, match="damaged, cut off or not Arrow"):
        read_vectors(write(path, path.read_bytes()[:-100]))


def test_damaged_offsets_in_an_arrow_file_are_not_followed(tmp_path):
    ipc_stream(pa.table({"v": list(X[:3])}), path := tmp_path / "a.arrow")
    offsets, damaged = np.int32([0, 6, 12, 18]).tobytes(), np.int32([0, 2**30, 12, 18]).tobytes()
    with pytest.raises(FileError, match="damaged"):
        read_vectors(write(path, path.read_bytes().replace(offsets, damaged)))


@pytest.mark.integration
def test_a_saved_hugging_face_data_set(tmp_path):
    import datasets

    datasets.Dataset.from_dict({"id": IDS, "v": list(X)}).save_to_disk(tmp_path, num_shards=2)
    datasets.load_from_disk(tmp_path).map(lambda row: {"size": len(row["id"])})
    assert any(tmp_path.glob("cache-*.arrow"))
    found, ids = read_with_ids(tmp_path)
    assert_array_equal(found, X)
    assert ids == IDS


@pytest.mark.parametrize("order", [[0, 1, 2], [0, 2, 1], [2, 0, 1]])
@pytest.mark.parametrize(("name", "save"), [("a.parquet", pq.write_table), ("a.arrow", ipc_stream)])
def test_tensors_with_a_permutation(tmp_path, order, name, save):
    kind = pa.fixed_shape_tensor(pa.float32(), [2, 3, 4], permutation=order)
    stored = pa.FixedSizeListArray.from_arrays(vectors(5, 24).ravel(), 24)
    tensors = pa.ExtensionArray.from_storage(kind, stored)
    save(pa.table({"v": tensors}), tmp_path / name)
    # As Arrow's specification says. pyarrow's own view of a cycle of three axes repeats values.
    meant = np.array([row.reshape(2, 3, 4).transpose(order) for row in vectors(5, 24)])
    assert_array_equal(read_with_ids(tmp_path / name)[0], meant.reshape(5, 24))
    assert ("from_numpy_ndarray" in open_vectors(tmp_path / name).summary()) == (order[0] == 2)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        assert_array_equal(as_array(tensors), meant.reshape(5, 24))
    assert ["from_numpy_ndarray" in str(w.message) for w in caught] == [True] * (order[0] == 2)
    pictures = np.asarray(vectors(5, 6).reshape(5, 2, 3).transpose(0, 2, 1))
    save(pa.table({"v": pa.FixedShapeTensorArray.from_numpy_ndarray(pictures)}), tmp_path / name)
    assert_array_equal(read_vectors(tmp_path / name), pictures.reshape(5, 6))


@pytest.mark.filterwarnings("ignore:.*[Ff]eather")
def test_the_first_version_of_feather_is_named(tmp_path):
    pd.DataFrame(X, columns=[f"f{at}" for at in range(X.shape[1])]).to_feather(
        tmp_path / "a.feather", version=1
    )
    with pytest.raises(FileError, match="Feather's old version 1"):
        read_vectors(tmp_path / "a.feather")


def test_fractions_are_no_row_numbers(tmp_path):
    table = pd.DataFrame({"x": [0.5, 2, 1], "y": [3, 1.5, 2], "index": [1.33, 1.52, 1.47]})
    table.to_csv(tmp_path / "a.csv", index=False)
    table.to_parquet(tmp_path / "a.parquet")
    for name in ("a.csv", "a.parquet"):
        found, ids = read_with_ids(tmp_path / name)
        assert_array_equal(found.astype(np.float32), table.to_numpy(np.float32))
        assert ids is None
    table.assign(index=[7, 3, 5]).to_csv(tmp_path / "a.csv", index=False)
    assert read_with_ids(tmp_path / "a.csv")[1] == [7, 3, 5]


@pytest.mark.parametrize("header", [True, False])
def test_air_pressures_are_no_arxiv_ids(tmp_path, header):
    table = pd.DataFrame({"hpa": [1005.3, 1008.1, 1011.25], "wind": [0.5, 2, 1.5]})
    table.to_csv(tmp_path / "a.csv", index=False, header=header)
    assert_array_equal(read_vectors(tmp_path / "a.csv"), table.to_numpy(np.float32))


@pytest.mark.parametrize("header", ["MiniLM embeddings", '40 6\nthe "large, 2nd\n\nrun', ""])
@pytest.mark.parametrize("delimiter", [" ", ",", "\t"])
@pytest.mark.parametrize("d", [2, 6])
def test_comments_of_savetxt(tmp_path, header, delimiter, d):
    with (path := tmp_path / "a.txt").open("w") as file:
        np.savetxt(file, X[:20, :d], delimiter=delimiter, header=header, footer="end")
        np.savetxt(file, X[20:, :d], delimiter=delimiter, header="more", footer="1 2", comments="#")
    assert_array_equal(np.loadtxt(path, np.float32, delimiter=delimiter), X[:, :d])
    assert_array_equal(read_vectors(path), X[:, :d])


def test_names_in_a_comment_still_count(tmp_path):
    rows = np.column_stack([X[:3, :2], [7, 3, 5]])
    np.savetxt(tmp_path / "a.txt", rows, "%.9g", header="Run of 3 May\nx y id", footer="end")
    found, ids = read_with_ids(tmp_path / "a.txt")
    assert_array_equal(found, X[:3, :2])
    assert ids == [7, 3, 5]


def test_rows_that_start_with_a_hash_are_no_comments(tmp_path):
    path = tmp_path / "a.csv"
    for ids in (["#cat", "# of dogs", "#"], ["7", "8", "#9"]):
        write(path, "id,x,y\n" + "".join(f"{id},0.5,1.5\n" for id in ids))
        assert read_with_ids(path)[1] == ids
    with pytest.raises(FileError, match=r"row 2.*#N/A"):
        read_vectors(write(path, "0.5 1.5\n2.5 3.5\n#N/A 1.5\n4.5 0.5\n"))
    write(path, "id,text,x,y\n" + '1,"1 a\n# 2 b",0.5,1.5\n2,c,2.5,3.5\n')
    assert fields_of(path, "text") == {"text": ["1 a\n# 2 b", "c"]}


ENCODINGS = {"float": np.ndarray.tolist, "base64": lambda row: base64.b64encode(row).decode()}


def reply(rows, encoding="float"):
    return batch_output("", *map(ENCODINGS[encoding], rows))["response"]["body"]


@pytest.mark.parametrize("indent", [None, 2])
def test_a_reply_of_seven_megabytes(tmp_path, indent):
    x = vectors(220, 1536)
    path = write(tmp_path / "a.json", json.dumps(reply(x), indent=indent))
    assert path.stat().st_size > 6.9e6
    assert_array_equal(read_vectors(path), x)


@pytest.mark.parametrize("encoding", ENCODINGS)
def test_replies_are_read_in_the_order_of_their_inputs(tmp_path, encoding, small_blocks):
    replies = [reply(rows, encoding) for rows in (X[:1], X[1:25], X[25:])]
    replies[1]["data"].reverse()
    for some, expected in ((replies, X), (replies[:1], X[:1]), (replies[1:2], X[1:25])):
        found, ids = read_with_ids(path := json_lines(tmp_path / "a.jsonl", some))
        assert_array_equal(found, expected)
        assert ids is None
        assert_array_equal(open_vectors(path).sample(99), expected)


@pytest.mark.parametrize("encoding", ENCODINGS)
def test_a_batch_with_several_inputs_a_request(tmp_path, encoding):
    rows = list(map(ENCODINGS[encoding], X))
    requests = [
        batch_output("a", *rows[:2]),
        batch_output("b", rows[2]),
        batch_output("c", *rows[3:5]),
    ]
    found, ids = read_with_ids(path := json_lines(tmp_path / "a.jsonl", requests))
    assert_array_equal(found, X[:5])
    assert ids == ["a:0", "a:1", "b", "c:0", "c:1"]
    assert read_with_ids(json_lines(path, requests[:1]))[1] == ["a:0", "a:1"]
    for faulty in (batch_output("d", "not base64"), batch_output("d") | {"response": None}):
        with pytest.raises(FileError, match=r"row 5 \(line 4\)"):
            read_vectors(json_lines(path, [*requests, faulty]))


@pytest.mark.skipif(not shutil.which("zstd"), reason="needs the zstd command")
def test_zstd_with_a_long_window(tmp_path, monkeypatch):
    text = json.dumps(X.tolist()).encode()
    packed = subprocess.check_output(["zstd", "--long=31"], input=text)
    assert_array_equal(read_vectors(path := write(tmp_path / "a.json.zst", packed)), X)
    for module in ("compression.zstd", "backports.zstd"):
        monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(
        FileError, match=r"window too long for pyarrow; pip install backports\.zstd"
    ):
        read_vectors(path)


def test_xz_with_a_large_dictionary(tmp_path):
    filters = [{"id": lzma.FILTER_LZMA2, "dict_size": 192 * 2**20, "mf": lzma.MF_HC3}]
    packed = lzma.compress(json.dumps(X.tolist()).encode(), filters=filters)
    assert_array_equal(read_vectors(write(tmp_path / "a.json.xz", packed)), X)
