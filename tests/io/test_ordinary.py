"""Ordinary tables need no option: the checks against misreading must not stop them."""

import csv
import zipfile

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

from faisslsh.io import read_vectors
from tests.io import details
from tests.io.tables import CONTAINERS, eighths, npy_bytes, write_csv
from tests.io.writers import read_with_ids, write

ROWS = 12
NUMBERED = ",".join(f"f{at}" for at in range(8))
IDS = [f"doc {at}" for at in range(ROWS)]


def pandas_csv(**options):
    return lambda path, columns: pd.DataFrame(columns).to_csv(path, **options)


WRITERS = {
    "pandas.csv": pandas_csv(),
    "excel.csv": pandas_csv(index=False, sep=";", decimal=",", encoding="utf-8-sig"),
    "r.csv": pandas_csv(quoting=csv.QUOTE_NONNUMERIC),
    "a.jsonl": CONTAINERS["a.jsonl"],
    "a.parquet": lambda path, columns: pd.DataFrame(columns).to_parquet(path),
}
DETAILS = details.TEXTS | details.SPELLED | details.NESTED


def forms(rng):
    """Vectors, and columns that hold them."""
    for name, d in (("embedding", 2), ("v", 3), ("features", 8)):
        x = eighths(rng, ROWS, d)
        yield x, {name: x.tolist()}
    for names in (["emb_0", "emb_1"], [f"f{at}" for at in range(8)], "xyz"):
        x = eighths(rng, ROWS, len(names))
        yield x, dict(zip(names, x.T.tolist(), strict=True))


@pytest.mark.parametrize("file", WRITERS)
def test_details_beside_the_vectors_are_left_out(tmp_path, file):
    rng, path = np.random.default_rng(0), tmp_path / file
    pool = DETAILS | (details.ARROW if file == "a.parquet" else {})
    for name, cell in pool.items():
        other = {name: list(map(cell, range(ROWS)))}
        found = list(forms(rng))
        found = found[:3] if file == "a.jsonl" else found  # keys are never joined unasked
        for at in rng.choice(len(found), 2, replace=False):
            x, vector = found[at]
            if name in vector or (name == "sparse_values" and "x" in vector):
                continue  # beside three numbers, the sparse ones may be the vectors
            WRITERS[file](path, {"id": IDS} | (other | vector if at % 2 else vector | other))
            vectors, ids = read_with_ids(path)
            assert_array_equal(vectors, x, f"{name} beside {list(vector)}")
            assert ids == IDS


@pytest.mark.parametrize("delimiter", ",\t")
@pytest.mark.parametrize("detail", ["etag", "mask", "polygon", "keypoints", "geometry"])
def test_without_names_a_plain_list_comes_before_digests_and_points(tmp_path, detail, delimiter):
    x = np.random.default_rng(0).integers(0, 255, (ROWS, 24 if detail == "geometry" else 4))
    columns = {"id": IDS, detail: list(map(DETAILS[detail], range(ROWS))), "v": x.tolist()}
    write_csv(tmp_path / "a.csv", columns, delimiter, header=False)
    vectors, ids = read_with_ids(tmp_path / "a.csv")
    assert_array_equal(vectors, x)
    assert ids == IDS


@pytest.mark.parametrize(
    "top",
    [
        "value,value\n",
        "emb,emb\n",
        "x,y\nscore,score\n",
        "error,timeout\nms,ms\n",
        "Exported,2024-01-02\nRows,2\n\nV1,V2\n",
        "Run 3, final\n\nd1,d2\ncm,cm\n",
    ],
)
def test_lines_above_rows_without_labels(tmp_path, top):
    path = write(tmp_path / "a.csv", top + "0.5,1.5\n2.5,3\n")
    assert read_vectors(path).tolist() == [[0.5, 1.5], [2.5, 3]]


def test_a_vocabulary_may_be_mostly_numbers(tmp_path):
    words = ["1999", "x:0.5", "a.b/1.5", "to", "3.5"]
    path = write(tmp_path / "a.vec", "".join(f"{word} 0.5 1.5\n" for word in words))
    assert read_with_ids(path)[1] == words


@pytest.mark.parametrize(
    "top",
    [
        "Error analysis of run 7\n",
        "Results,,\n",
        "Run 3, final\n\nname,V1,V2\n",
        "Exported,2024-01-02\nRows,3\n\n,x,y\n,cm,cm\n",
        "name,error,timeout\n",
        "name,x,y\nall,score,score\n",
        "Gene,value,value\n",
        "id,speed,load\nunit,furlongs,stone\n",
        "id,x,y\n-,score,score\n",
    ],
)
def test_lines_above_the_rows(tmp_path, top):
    path = write(tmp_path / "a.csv", top + "S1,0.5,1.5\nS2,2.5,3\nS3,4,5.5\n")
    assert read_vectors(path).tolist() == [[0.5, 1.5], [2.5, 3], [4, 5.5]]


@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("a.csv", "page 1,7,3\nchapter 2,7,5\npage 3,4,3\n"),
        ("a.csv", "a?v=1.5,7,3.0\nb?v=1.5,7,5.0\nc?v=1.5,4,3.0\n"),
        ("a.csv", "7,3.0,0.5 kg\n7,5.0,1.5 kg\n4,3.0,2.5 kg\n"),
        ("a.csv", "7,3,0.25 kg\n7,5,1.25 kg\n4,3,2.25 kg\n"),
        ("a.csv", "id,0,1,tags\na,7,3,10|12\nb,7,5,10|11|15\nc,4,3,10|17|11|19\n"),
        ("a.csv", "# made by hand\nid note 0 1\na x 7 3\nb y 7 5\nc z 4 3\n"),
        ("a.txt", "id\tnote\t0\t1\na\tx\t7\t3\nb\t\t7\t5\nc\t\t4\t3\n"),
        ("a.tsv", "# Exported today\n# Source: here\n\na\t7.0,3\nb\t7.0,5\nc\t4.0,3\n"),
        ("a.csv", "7,3,pending\n7,5,pending\n4,3,pending\n"),
        ("a.txt", "doc 10\t7\t3\ndoc 25\t7\t5\ndoc 12\t4\t3\n"),
    ],
)
def test_labels_with_numbers_hold_no_dimension(tmp_path, name, text):
    assert read_vectors(write(tmp_path / name, text)).tolist() == [[7, 3], [7, 5], [4, 3]]


@pytest.mark.parametrize("row", [[0.25, 0.5, 0.125], [23, 155, 169]])
@pytest.mark.parametrize(
    "ids",
    [
        ["TP53|7157", "EGFR|1956", "MYC|4609"],
        ["gi|7", "gi|3", "gi|9"],
        ["doc;1", "doc;2", "doc;3"],
        ["arXiv:2101.10000", "arXiv:2203.10007", "arXiv:2109.10002"],
        ["GPT 0.5", "GPT 1.5", "GPT 2.5"],
        ["12:00:00", "12:01:07", "13:20:05"],
    ],
)
def test_ids_that_end_in_numbers_stay_whole(tmp_path, ids, row):
    if ids[0] == "TP53|7157":
        row = [value + 0.5 for value in row]  # among whole numbers, 7157 could be a dimension
    write_csv(
        path := tmp_path / "a.csv",
        dict(enumerate([ids, *zip(*[row] * 3, strict=True)])),
        header=False,
    )
    vectors, found = read_with_ids(path)
    assert (vectors.tolist(), found) == ([row] * 3, ids)


@pytest.mark.parametrize("suffix", [".csv", ".txt"])
@pytest.mark.parametrize(
    "text",
    [
        "cat,[23, 155, 169]\ndog,[10, 200, 130]\n",
        "id,v\ncat,[23,155,169]\ndog,[10,200,130]\n",
        "cat, [23, 155, 169]\ndog, [10, 200, 130]\n",
        "cat [23, 155, 169]\ndog [10, 200, 130]\n",
        "cat  [ 23 155 169 ]\ndog  [ 10 200 130 ]\n",
        "cat\x0123,155,169\ndog\x0110,200,130\n",
        "cat\t23,155,169\ndog\t10,200,130\n",
        "cat\t23 155 169\ndog\t10 200 130\n",
    ],
)
def test_a_label_and_a_list_without_quotes(tmp_path, text, suffix):
    vectors, ids = read_with_ids(write(tmp_path / f"a{suffix}", text))
    assert (vectors.tolist(), ids) == ([[23, 155, 169], [10, 200, 130]], ["cat", "dog"])


def test_a_row_of_whole_numbers_may_equal_the_header(tmp_path):
    path = write(tmp_path / "a.csv", "0,1,2\n0,1,2\n3,4,9\n")
    assert read_vectors(path, header=True, id_column="none").tolist() == [[0, 1, 2], [3, 4, 9]]


@pytest.mark.parametrize("header", ["id,values", "name,score"])
def test_names_below_a_title_are_no_units(tmp_path, header):
    path = write(tmp_path / "a.csv", f'Run 3, final\n\n{header}\n7,"[0.5, 1]"\n3,"[2.5, 3]"\n')
    assert read_vectors(path, column=header.split(",")[1]).tolist() == [[0.5, 1], [2.5, 3]]


def test_a_token_gives_way_to_three_numbered_columns(tmp_path):
    x = eighths(np.random.default_rng(0), ROWS, 3)
    columns = {f"f{at}": x[:, at].tolist() for at in range(3)}
    write_csv(tmp_path / "a.csv", columns | {"ref": list(map(DETAILS["etag"], range(ROWS)))})
    assert_array_equal(read_vectors(tmp_path / "a.csv"), x)


@pytest.mark.parametrize(
    ("text", "options", "ids"),
    [
        ("Py 3.9,{0},{1},{2}\nPy 3.10,{0},{1},{2}\n", {}, ["Py 3.9", "Py 3.10"]),
        ("a 0.5,{0},{1},{2}\nb 1.5,{0},{1},{2}\n", {"delimiter": ","}, ["a 0.5", "b 1.5"]),
        ('"a 0.5",{0},{1},{2}\n"b 1.5",{0},{1},{2}\n', {}, ["a 0.5", "b 1.5"]),
        ("id x y z\n[1] {0} {1} {2}\n[2] {0} {1} {2}\n", {}, ["[1]", "[2]"]),
        (
            "id x y z\n1,2.03125,a {0} {1} {2}\n3,4.03125,a {0} {1} {2}\n",
            {},
            ["1,2.03125,a", "3,4.03125,a"],
        ),
    ],
)
def test_ids_that_could_pass_for_numbers(tmp_path, text, options, ids):
    row = [0.03125, 0.15625, 1.09375]
    vectors, found = read_with_ids(write(tmp_path / "a.csv", text.format(*row)), **options)
    assert (vectors.tolist(), found) == ([row] * 2, ids)


@pytest.mark.parametrize("form", [DETAILS["etag"], "{{1{:07}-89ab-4def-8123-456789abcdef}}".format])
def test_ids_that_are_random_bytes(tmp_path, form):
    x, ids = eighths(np.random.default_rng(0), ROWS, 3), list(map(form, range(ROWS)))
    write_csv(tmp_path / "a.csv", dict(enumerate([ids, *x.T.tolist()])), header=False)
    vectors, found = read_with_ids(tmp_path / "a.csv")
    assert (vectors.tolist(), found) == (x.tolist(), ids)


def test_the_extra_entries_of_a_macs_archive_are_passed_over(tmp_path):
    with zipfile.ZipFile(tmp_path / "a.zip", "w") as archive:
        archive.writestr("a.npy", npy_bytes(np.eye(2)))
        archive.writestr("__MACOSX/._a.npy", "x")
    assert_array_equal(read_vectors(tmp_path / "a.zip"), np.eye(2))


def test_a_comma_in_a_title_does_not_split_the_lists_below(tmp_path):
    path = write(tmp_path / "a.csv", "Run 3, final\n\n[0.5, 1.5]\n[2.5, 3]\n")
    assert read_vectors(path).tolist() == [[0.5, 1.5], [2.5, 3]]


def test_an_archive_of_another_format_is_no_shard(tmp_path):
    np.save(tmp_path / "vectors.npy", [[0.5, 1.5]])
    pd.DataFrame({"text": ["a"]}).to_csv(tmp_path / "source.csv.zip")
    assert read_vectors(tmp_path).tolist() == [[0.5, 1.5]]


@pytest.mark.parametrize(
    ("name", "text", "expected", "advice"),
    [
        ("a.jsonl", "[7, 0.5]\n[3, 1.5]\n[9, 2.5]", [[7, 0.5], [3, 1.5], [9, 2.5]], "like an id"),
        ("a.csv", "0.5,1.5,0\n2.5,3,1\n" * 6, [[0.5, 1.5, 0], [2.5, 3, 1]] * 6, "--column 0:1"),
        ("a.csv", f"{NUMBERED},w\n{'0.5,' * 8}[{'1.5 ' * 9}]", [[1.5] * 9], "--column f0:f7"),
        ("a.csv", "x,y,bbox\n0.5,1.5,[1 2 3 4]", [[1, 2, 3, 4]], "--column x:y"),
    ],
)
def test_a_doubtful_reading_is_warned_of(tmp_path, name, text, expected, advice):
    with pytest.warns(UserWarning, match=advice):
        assert read_vectors(write(tmp_path / name, text)).tolist() == expected
