"""A table gives its vectors or an error: never other columns, fewer cells or fewer rows."""

import base64
import json
import re

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from faisslsh.io import read_vectors
from faisslsh.io.base import FileError
from tests.io import details, tables
from tests.io.tables import CONTAINERS, NAMES, READ_TEXTS, eighths, spellings, write_csv
from tests.io.writers import hdf5, read_with_ids, vectors, write


@pytest.mark.parametrize("container", CONTAINERS)
def test_any_spelling_is_read_or_named(tmp_path, container):
    rng, path = np.random.default_rng(0), tmp_path / container
    found, read = spellings(container)
    for spelling, spell in found.items():
        for name in ("embedding", str(rng.choice(NAMES))):
            x, ids, columns = tables.table(rng, spell, name)
            CONTAINERS[container](path, columns)
            case = f"{spelling} of {x.shape} in {list(columns)}"
            try:
                vectors_read, ids_read = read_with_ids(path)
            except FileError as error:
                assert re.search(rf"'{name}\b.*--column|, row \d", str(error)), (case, error)
                if spelling in read:
                    assert name != "embedding", (case, error)
                    offered = re.findall(rf"'({name}\b[^']*)'", str(error))[0]
                    assert_array_equal(read_vectors(path, column=offered), x, case)
            else:
                assert_array_equal(vectors_read, x, case)
                assert ids_read == ids, case


@pytest.mark.parametrize("container", ["a.csv", "a.jsonl", "a.parquet"])
@pytest.mark.parametrize("decoy", ["box", "input_ids", *"ax"])
def test_short_vectors_do_not_give_way_to_wider_details(tmp_path, container, decoy):
    rng, path = np.random.default_rng(3), tmp_path / container
    x = eighths(rng, 8, 3)
    if decoy in details.LISTS:
        others = {decoy: list(map(details.LISTS[decoy], range(8)))}
    else:
        names = "abcdef" if decoy == "a" else "xyz"
        others = {name: eighths(rng, 8).tolist() for name in names}
    for spelling in ("tuple", "numpy repr", "base64", "libsvm", "json object"):
        CONTAINERS[container](path, others | {"out": [*map(spellings(container)[0][spelling], x)]})
        try:
            assert_array_equal(read_vectors(path), x, spelling)
        except FileError as error:
            assert "'out'" in str(error)


@pytest.mark.parametrize("container", CONTAINERS)
@pytest.mark.parametrize("gap", [None, "failed"])
def test_mostly_missing_vectors_are_no_reason_to_take_other_columns(tmp_path, container, gap):
    rng, path = np.random.default_rng(1), tmp_path / container
    for spelling, spell in spellings(container)[0].items():
        if gap and "as such" in spelling and container == "a.parquet":
            continue  # a column has one type
        x = eighths(rng, 12, 16)
        cells = [spell(row) if at % 4 == 3 else gap for at, row in enumerate(x)]
        price, weight = eighths(rng, 2, 12).tolist()
        CONTAINERS[container](path, {"price": price, "weight": weight, "out": cells})
        with pytest.raises(FileError, match=r"'out\b|row 0"):
            read_vectors(path)


@pytest.mark.parametrize("between", ["\t", ",", ";", "|", " ", ":", "=", ": ", " - ", "\x01", "^"])
@pytest.mark.parametrize("suffix", [".csv", ".txt"])
def test_no_number_is_lost_to_the_label(tmp_path, between, suffix):
    rng = np.random.default_rng(2)
    words = ["cat", "dog", "hen", "owl", "fox"]
    for spelling, spell in READ_TEXTS.items():
        for labels, is_first in ((words, True), (words, False), (["7", "3", "12", "5", "9"], True)):
            x = eighths(rng, 5, rng.choice([2, 3, 6]))
            cells = [spell(row).replace("\n", "") for row in x]
            pairs = zip(labels, cells, strict=True) if is_first else zip(cells, labels, strict=True)
            text = "".join(between.join(pair) + "\n" for pair in pairs)
            try:
                found, ids = read_with_ids(write(tmp_path / f"a{suffix}", text))
            except FileError as error:
                assert re.search(r"--\w|line \d", str(error)), (text, error)
                assert not (between == "\t" and is_first), (spelling, error)
            else:
                assert_array_equal(found, x, text)
                if between == "\t" and is_first:
                    assert list(map(str, ids)) == labels


FAILED_CELLS = [
    *([word] * 3 for word in ("error", "oops", "N/A", "-", "", "None", "RateLimitError")),
    ["oops", "bad", "worse"],
    ["timed out", "", ""],
    ["0.5", "oops", "bad"],
]


@pytest.mark.parametrize(
    "header", ["id,x,y,z", "name,x,y,z", ",x,y,z", ",0,1,2", "id,f0,f1,f2", ""]
)
@pytest.mark.parametrize("label", ["d{}", "id_{}", "{}0", "word"])
def test_no_failed_row_is_dropped(tmp_path, header, label):
    words = ["apple", "pear", "plum", "fig", "lime", "kiwi"]
    labels = words if label == "word" else [label.format(at + 1) for at in range(6)]
    for cells in FAILED_CELLS:
        for failed in ([0], [1], [0, 1], [5]):
            if (
                not header
                and label == "word"
                and cells == ["oops", "bad", "worse"]
                and failed == [0]
            ):
                continue  # nothing tells this line from one of names
            rows = [cells if at in failed else ["0.5", "1.5", "2.25"] for at in range(6)]
            lines = [",".join([name, *row]) for name, row in zip(labels, rows, strict=True)]
            text = "\n".join([header, *lines]).lstrip("\n")
            with pytest.raises(FileError, match=r"line \d|--\w"):
                read_vectors(write(tmp_path / "a.csv", text))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("id,x,y\nd1,error,error\nd2,1.5,2\nd3,3.5,4", r"row 0 \(line 2\).*'error'.*--skip-rows 2"),
        ("x,y\noops,oops\n1.5,2\n3.5,4", r"row 0 \(line 2\)"),
        ("id,x,y\n,error,error\nd2,1.5,2", r"row 0 \(line 2\)"),
        ("x,y\n0.5,1\n,\n1.5,2", "line 3: all its cells are empty"),
        ("x,y\n,\n0.5,1\n1.5,2", "line 2: all its cells are empty"),
        ('v\n"[1, 2]"\n""\n"[1, 2]"', "line 3: all its cells are empty"),
        ("id,x,y\nd1,m,kg\nd2,1.5,2", r"row 0 \(line 2\)"),
        ("cat\t1,2\ndog\t4,5", "one number or two.*--decimal ,"),
        ("failed\n[1 2]\n[3 4]", r"row 0 \(line 1\)"),
        ("f0,f1,f2\n0.5,1,error\n1.5,1,error\n2.5,1,3", "'f2' seems to be a dimension"),
        ("x,y,z\n0.5,1,np.float32(0.5)\n1.5,1,np.float32(2.5)", "'z' seems to be a dimension"),
        ("a,b,embedding\n0.5,1,pending\n1.5,2,pending", "'embedding' seems to hold"),
        ("f0,f1,f2,box\n0.5,1,2,[1 2]\n1.5,2,3,[3 4]", "--column box .*--column f0:f2"),
        ("7,0.5;1.5;2.5\n8,0.5;1.5;3.5", "--delimiter"),
        ("word d0,d1,d2\ncat 0.5,1.5,2\ndog 2.5,1.5,3", "'cat 0.5'.*--delimiter"),
        ("cat 1,2,3\ndog 4,2,3", "'cat 1'.*--delimiter"),
        ("id,0,1\na,0.5,1\nid,0,1\nb,2,3", "line 3: it repeats the line of names"),
        ('"id","0","1"\n"a",5,1\n"id","0","1"\n"b",2,3', "line 3: it repeats the line of names"),
        ("0,1,2,3\n0.5,1,2,3\n0,1,2,3\n1.5,1,2,3", "line 3: it repeats the line of names"),
        ("_c0,_c1,_c2\n1005,0.5,0.25\n1007,0.75,0.5", "'_c0' .*looks like ids"),
        ("V1,V2,V3\n1,0.5,0.25\n2,0.75,0.5\n3,0.1,0.2", "'V1' .*looks like ids"),
        ("id,x,y\nd1,m,m\ndoc-0,1.5,2\ndoc-1,2.5,3", r"row 0 \(line 2\)"),
        ("f0,f1,f2\n0.5,ERR,1\n1.5,ERR,2", "'f1' seems to be a dimension.*--column f0,f2"),
        ("f0,f1,f2,bbox\n0.5,1,2,[1 2 3 4]", "--column bbox .*--column f0:f2"),
        ("a,b,embedding\n0.5,1,\n1.5,2,", "'embedding' seems to hold.*--column a:b"),
        ("cat|1,0.5,0.25\ndog|0,0.75,0.5", "--delimiter"),
        ("x,y,id\n?,?,d0\n1.5,2.5,d1\n3.5,4.5,d2", r"row 0 \(line 2\)"),
        ("x,y,id\n-,-,d0\n1.5,2.5,d1\n3.5,4.5,d2", r"row 0 \(line 2\)"),
        ("title,x,y\n,n/a,n/a\nb,1.5,2.5\nc,3.5,4.5", r"row 0 \(line 2\)"),
        ("[1],0.5,1.5\n[2],2.5,3.5", "--column 0 .*--column 1:2"),
        ("2103.10001,0.5,1.5\n2111.00342,2.5,3.5\n1901.02860,1,2", "looks like ids"),
        ("a 10,20,30\nb 40,50,60", "--delimiter space"),
        ("sample,400.5,402.5,404.5\ns1,0.11,0.52,0.33\ns2,0.41,0.25,0.64", "--header"),
        ("0.5,1,1.5,2,2.5,3,3.5,4\n3,1,4,1,5,9,2,6.5", "--header"),
        ('id,refs\na,"[1, 2, 3]"\nb,"[4, 5]"', "row 1.* in column 'refs'.*--column"),
        ("0 1:0.5 2:1.5\n1 1:2.5 2:3.5", "LIBSVM"),
        ("a,a,b,b\n0,1,0,1\n0.5,1,2,3", "line 2: .*second line of names"),
        (",v,v\n,0,1\na,0.5,1", "line 2: .*second line of names"),
        ("900 9 66\n907 78 2\n914 51 70\n921 3 9", "looks like ids"),
        ('f0,f1,f2,f3,f4,out\n1,1,2,3,4,"(0.5, 1.5, ..., 2.5)"', "'out'"),
    ],
)
def test_stops_where_something_would_be_lost(tmp_path, text, message):
    with pytest.raises(FileError, match=message):
        read_vectors(write(tmp_path / "a.csv", text))


SMALL_NUMBERS = {
    "float16": lambda x: x.astype("f2"),
    "int8": lambda x: (x * 30).astype("i1"),
    "uint8": lambda x: (x * 30 + 128).astype("u1"),
}


@pytest.mark.parametrize("d", [4, 6, 32, 64])
@pytest.mark.parametrize("number_type", SMALL_NUMBERS)
def test_short_bytes_of_small_numbers_are_no_digests(tmp_path, number_type, d):
    rng = np.random.default_rng(4)
    rows = [row.tobytes() for row in SMALL_NUMBERS[number_type](rng.standard_normal((20, d)))]
    others = dict(zip(("price", "weight"), eighths(rng, 2, 20).tolist(), strict=True))
    for container, cells in (
        ("a.parquet", rows),
        ("a.csv", [row.hex() for row in rows]),
        ("a.csv", [base64.b64encode(row).decode() for row in rows]),
    ):
        CONTAINERS[container](tmp_path / container, others | {"out": cells})
        with pytest.raises(FileError, match=r"'out'.*frombuffer"):
            read_vectors(tmp_path / container)


def test_vectors_that_start_late_do_not_give_way_to_a_short_list(tmp_path):
    columns = {"pos": [[1.5, 2.5]] * 301, "embedding": [None] * 300 + [[0.5] * 8]}
    CONTAINERS["a.jsonl"](tmp_path / "a.jsonl", columns)
    with pytest.raises(FileError, match="'embedding' seems to hold"):
        read_vectors(tmp_path / "a.jsonl")


def test_the_advice_names_the_likeliest_column(tmp_path):
    x, path = eighths(np.random.default_rng(6), 8, 16), tmp_path / "a.parquet"
    CONTAINERS["a.parquet"](path, {"sort": x[:, :2].tolist(), "v": x.tolist()})
    with pytest.raises(FileError, match="as in --column v"):
        read_vectors(path)
    CONTAINERS["a.parquet"](path, {"bbox": x[:, :4].tolist(), "clip": list(map(bytes, x))})
    with pytest.raises(FileError, match=r"'clip' seems to hold.*elsewhere, set --column bbox"):
        read_vectors(path)


@pytest.mark.parametrize(("stem", "d"), [("emb_", 8), ("f", 24)])
def test_a_list_does_not_silently_come_before_likelier_columns(tmp_path, stem, d):
    x, path = eighths(np.random.default_rng(8), 8, 24), tmp_path / "a.parquet"
    columns = {f"{stem}{at}": x[:, at].tolist() for at in range(d)}
    CONTAINERS["a.parquet"](path, columns | {"history": x[:, :12].tolist()})
    with pytest.raises(FileError, match=f"--column history .*--column {stem}0:"):
        read_vectors(path)


def test_ground_truth_without_distances_is_not_read_as_floats(tmp_path):
    np.array([2, 3, 7, 8, 9, 4, 5, 6], "<i4").tofile(tmp_path / "gt.fbin")
    assert read_vectors(tmp_path / "gt.fbin").tolist() == [[7, 8, 9], [4, 5, 6]]


def test_two_whole_numbers_after_a_word_are_no_decimal(tmp_path):
    with pytest.raises(FileError, match="one number or two"):
        read_vectors(write(tmp_path / "a.txt", "cat\t1,0\ndog\t0,1\n"))


WHOLE_SPELLINGS = {
    "libsvm": lambda row: " ".join(f"{at}:{value}" for at, value in enumerate(row) if value),
    "map": lambda row: json.dumps(dict(enumerate(row))),
    "column": lambda row: str([[value] for value in row]),
    "underscores": lambda row: "_".join(map(str, row)),
    "bits": lambda row: "".join(str(int(value > 0)) for value in row),
    "hex": lambda row: bytes(row).hex(),
    "hex of 0.0 and 1.0": lambda row: (np.array(row) > 0).astype("f4").tobytes().hex(),
    "texts": lambda row: list(map(str, row)),
}


@pytest.mark.parametrize("container", ["a.csv", "a.jsonl", "a.parquet"])
@pytest.mark.parametrize("spelling", WHOLE_SPELLINGS)
def test_whole_numbers_in_any_spelling_are_named(tmp_path, container, spelling):
    rng = np.random.default_rng(7)
    x = rng.integers(256, size=(12, 16)) * (rng.random((12, 16)) < 0.5)
    others = dict(zip(("price", "weight"), eighths(rng, 2, 12).tolist(), strict=True))
    cells = list(map(WHOLE_SPELLINGS[spelling], x.tolist()))
    CONTAINERS[container](tmp_path / container, others | {"out": cells})
    with pytest.raises(FileError, match="'out' seems to hold the vectors"):
        read_vectors(tmp_path / container)


def test_a_column_of_a_json_table_is_no_vector(tmp_path):
    table = {"year": [1999, 2001, 2004], "embedding": [[0.5, 1.5]] * 3}
    assert read_vectors(write(tmp_path / "a.json", json.dumps(table))).shape == (3, 2)
    table["embedding"][0] = "error"
    with pytest.raises(FileError, match="row 0"):
        read_vectors(write(tmp_path / "a.json", json.dumps(table)))


def test_a_number_in_every_word_is_no_dimension(tmp_path):
    with pytest.raises(FileError, match="part of the word"):
        read_vectors(write(tmp_path / "a.vec", "room 101 0.5 1.5\nroom 102 2.5 3.5\n"))


def test_a_sparse_row_does_not_pass_for_a_dense_one(tmp_path):
    dense, sparse = {"values": [0.5, 1.5]}, {"size": 9, "indices": [2, 7], "values": [0.5, 1.5]}
    CONTAINERS["a.jsonl"](tmp_path / "a.jsonl", {"features": [dense] * 300 + [sparse]})
    with pytest.raises(FileError, match=r"row 300 .*'features' is a sparse vector"):
        read_vectors(tmp_path / "a.jsonl")


def test_a_second_line_of_names_is_settled_as_advised(tmp_path):
    path = write(tmp_path / "a.csv", "v,v\n0,1\n0.5,1.5\n")
    with pytest.raises(FileError, match=r"--skip-rows 1 .*for names.*--skip-rows 0"):
        read_vectors(path, header=True)
    assert read_vectors(path, header=True, skip_rows=1).tolist() == [[0.5, 1.5]]
    assert read_vectors(path, header=True, skip_rows=0).tolist() == [[0, 1], [0.5, 1.5]]


@pytest.mark.parametrize("container", ["a.jsonl", "a.parquet"])
def test_a_field_for_each_dimension_is_read_as_advised(tmp_path, container):
    x = eighths(np.random.default_rng(5), 4, 12)
    cells = [{f"field_{at}": value for at, value in enumerate(row)} for row in x.tolist()]
    CONTAINERS[container](tmp_path / container, {"emb": cells})
    with pytest.raises(FileError, match=r"--column emb\.field_0:emb\.field_11"):
        read_vectors(tmp_path / container)
    assert_array_equal(read_vectors(tmp_path / container, column="emb.field_0:emb.field_11"), x)


def test_rows_of_numbers_are_no_words(tmp_path):
    path = write(tmp_path / "a.vec", "0.5 1.5 2.5\n3.5 4.5 5.5\n")
    with pytest.raises(FileError, match="--format csv"):
        read_vectors(path)
    assert read_vectors(path, format="csv").shape == (2, 3)


def test_a_list_of_ids_in_one_cell_stays_an_id(tmp_path):
    write_csv(tmp_path / "a.csv", {"id": ["1 2 3", "4 5 6"], "x": [0.5, 1.5], "y": [2.5, 3.5]})
    assert read_with_ids(tmp_path / "a.csv")[1] == ["1 2 3", "4 5 6"]


def test_arrays_that_are_not_read_do_not_give_way(tmp_path):
    x, boxes = vectors(), vectors(40, 4)
    rows = np.empty(40, object)
    rows[:] = list(x)
    np.savez(tmp_path / "a.npz", embeddings=rows, boxes=boxes)
    hdf5(tmp_path / "a.h5", table=x.view([("v", "f4", 6)]), boxes=boxes)
    for name, array in (("a.npz", "embeddings"), ("a.h5", "table")):
        with pytest.raises(FileError, match=f"'{array}'.*--column"):
            read_vectors(tmp_path / name)
        assert_array_equal(read_vectors(tmp_path / name, column="boxes"), boxes)


def test_parts_do_not_choose_different_columns(tmp_path):
    write(tmp_path / "1.csv", "a,b,v\n0.5,1.5,[1 2]\n")
    write(tmp_path / "2.csv", "a,b,v\n0.5,1.5,oops\n2.5,1.5,oops\n")
    with pytest.raises(FileError, match=r"2\.csv: .*'a', 'b'.*'v'.*--column"):
        read_vectors(tmp_path)
