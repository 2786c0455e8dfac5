"""Text files as people save them."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

from faisslsh.io import read_vectors
from tests.io.writers import read_with_ids, vectors, write

EXPECTED = np.array([[0.5, -1.25], [2.5, 3.0], [1e-3, 1234.5]], np.float32)
IDS = ["café", "007", "b"]
ROWS = "café,0.5,-1.25\n007,2.5,3\nb,1e-3,1234.5\n"
CLEAN = {
    "a.csv": "id,x,y\n" + ROWS,
    "lists.csv": 'id,v\ncafé,"[0.5, -1.25]"\n007,"[2.5, 3]"\nb,"[1e-3, 1234.5]"\n',
    "a.vec": "3 2\n" + ROWS.replace(",", " "),
    "glove.txt": ROWS.replace(",", " "),
    "a.jsonl": '{"id":"café","v":[0.5,-1.25]}\n{"id":"007","v":[2.5,3]}\n'
    '{"v":[1e-3,1234.5],"id":"b"}\n',
}
SAVES = {
    "bom": lambda text: text.encode("utf-8-sig"),
    "utf-16": lambda text: text.encode("utf-16"),
    "utf-16-be": lambda text: ("\ufeff" + text).encode("utf-16-be"),
    "utf-16 unmarked": lambda text: text.encode("utf-16-le"),
    "utf-32": lambda text: text.encode("utf-32"),
    "crlf": lambda text: text.replace("\n", "\r\n"),
    "cr": lambda text: text.replace("\n", "\r"),
    "empty rows": lambda text: "\n" + text.replace("\n", "\n\n  \n"),
    "no last line end": str.rstrip,
}
TABLES = {
    "no header": ROWS,
    "title": "My vectors, final\n\nid,x,y\n" + ROWS,
    "title without header": "My vectors\n" + ROWS,
    "padded title": "My vectors,,\n,,\nid,x,y\n" + ROWS + ",,\n",
    "export details": "Exported,2024-01-02\nRows,3\n\nid,x,y\n" + ROWS,
    "units": "id,x,y\n,m,kg\n" + ROWS,
    "no units": "id,x,y\n,-,-\n" + ROWS,
    "groups": "what,where,where\nid,x,y\n" + ROWS,
    "comment": "# id,x,y\n" + ROWS,
    "pandas' names": ",0,1\n" + ROWS,
    "id and pandas' names": "id,0,1\n" + ROWS,
    "title above pandas' names": "My vectors, final\n\nid,0,1\n" + ROWS,
    "R": "x,y\n" + ROWS,
    "sep line": "sep=|\nid|x|y\n" + ROWS.replace(",", "|"),
    "decimal commas": "id;x;y\n" + ROWS.replace(",", ";").replace(".", ","),
    "tabs and decimal commas": ROWS.replace(",", "\t").replace(".", ","),
    "quoted decimal commas": 'café,"0,5","-1,25"\n007,"2,5",3\nb,"0,001","1234,5"\n',
    "spaces": CLEAN["a.csv"].replace(",", " , "),
    "aligned": CLEAN["a.csv"].replace(",", "   "),
    "trailing delimiter": CLEAN["a.csv"].replace("\n", ",\n"),
    "trailing delimiter in rows": "id,x,y\n" + ROWS.replace("\n", ",\n"),
    "text column": "id,x,y,note\n" + ROWS.replace("\n", ',"a; 1,\n2"\n'),
    "minus sign": "id,x,y\n" + ROWS.replace("-", "−"),
    "lists without brackets": ROWS.replace(",", "\t").replace("5\t", "5,").replace("3\t", "3,"),
    "title above lists": 'My vectors,\n\ncafé,"[0.5, -1.25]"\n007,[2.5 3]\nb,[1e-3 1234.5]\n',
    "bare lists": "id\tv\ncafé\t[0.5, -1.25]\n007\t{2.5,3}\nb\t[1e-3  1234.5 ]\n",
}


def check(path, **options):
    found, ids = read_with_ids(path, **options)
    assert_array_equal(found, EXPECTED, strict=True)
    assert ids == IDS


@pytest.mark.parametrize("name", CLEAN)
@pytest.mark.parametrize("save", SAVES)
def test_however_saved(tmp_path, name, save):
    check(write(tmp_path / name, SAVES[save](CLEAN[name])))


@pytest.mark.parametrize("table", TABLES)
def test_however_laid_out(tmp_path, table):
    check(write(tmp_path / "a.csv", TABLES[table]))


@pytest.mark.parametrize("name", CLEAN)
def test_code_page_matters_only_to_ids(tmp_path, name):
    path = write(tmp_path / name, CLEAN[name].encode("cp1252"))
    assert_array_equal(read_vectors(path), EXPECTED)
    with pytest.raises(ValueError, match=r"row 0 .*--encoding cp1252 \(encoding='cp1252'\)"):
        read_with_ids(path)
    check(path, encoding="cp1252")


@pytest.mark.parametrize(
    ("text", "flag", "options", "expected"),
    [
        ("0,5.5\n1,6.5\n2,7.5", "--id-column 0", {"id_column": 0}, [[5.5], [6.5], [7.5]]),
        ("7,5\n8,3", "--id-column none", {"id_column": "none"}, [[7, 5], [8, 3]]),
        ("doc,x\n815,0.5\n47,1.5", "--id-column doc", {"id_column": "doc"}, [[0.5], [1.5]]),
        ("007,5\n3,8", "--id-column 0", {"id_column": "0"}, [[5], [8]]),
        ("90210,5\n47110,8", "--id-column 0", {"id_column": 0}, [[5], [8]]),
        ("0,1\n5,3", "--header", {"header": True}, [[5, 3]]),
        ("0,1\n0,3", "--no-header", {"header": False}, [[0, 1], [0, 3]]),
        ("id,400,410\na,0.5,1.5", "--header", {"header": True}, [[0.5, 1.5]]),
        ("x;y\n1,250;2,500", "--decimal ,", {"decimal": ","}, [[1.25, 2.5]]),
        ("x;y\n1.250;2.500", "--decimal .", {"decimal": "."}, [[1.25, 2.5]]),
        ("label,x,y\n1,2,3\n1,4,5", "--column x:y", {"column": "x:y"}, [[2, 3], [4, 5]]),
        ("age,f0,f1\n1.5,2,3", "--column f0:f1", {"column": "f1,f0"}, [[3, 2]]),
        ("w,note,x,y\n1.5,a,2,3", "--column x:y", {"column": "x:"}, [[2, 3]]),
        ("a,b\n[1 2],[3 4]", "--column a", {"column": "b"}, [[3, 4]]),
        ("a,b,c,d\n0.5,1.5", "--skip-rows 1", {"skip_rows": 1}, [[0.5, 1.5]]),
        ("0.5:1.5\n2.5:3.5", "--delimiter", {"delimiter": ":"}, [[0.5, 1.5], [2.5, 3.5]]),
    ],
)
def test_doubt_names_the_option_that_settles_it(tmp_path, text, flag, options, expected):
    path = write(tmp_path / "a.csv", text)
    with pytest.raises(ValueError, match=f"a.csv.*{flag} "):
        read_vectors(path)
    assert read_vectors(path, **options).tolist() == expected


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("1,2,3\n4,5,6", [[1, 2, 3], [4, 5, 6]]),
        ("0.5\n1.5", [[0.5], [1.5]]),
        ("0.5,0.25", [[0.5, 0.25]]),
        ("0,1,2,3\n0.5,1.5,2,3", [[0.5, 1.5, 2, 3]]),
        ("f0,f1\n1,0.5\n2,0.5", [[1, 0.5], [2, 0.5]]),
        (",Unnamed: 0,x\n0,0,0.5", [[0.5]]),
        ("[0.5, 1]\n[2, 3]", [[0.5, 1], [2, 3]]),
        ('v\n"[np.float32(0.5), np.float32(1.0)]"', [[0.5, 1]]),
    ],
)
def test_no_doubt_about_plain_tables(tmp_path, text, expected):
    assert read_vectors(write(tmp_path / "a.csv", text)).tolist() == expected


def test_doubt_about_ids_stops_only_those_who_want_them(tmp_path):
    path = write(tmp_path / "a.csv", "user_id,doc_id,x\n1,2,0.5\n")
    assert read_vectors(path).tolist() == [[0.5]]
    with pytest.raises(ValueError, match="--id-column user_id"):
        read_with_ids(path)
    assert read_with_ids(path, id_column="doc_id")[1] == [2]


@pytest.mark.parametrize("row", [0, 1, 300])
@pytest.mark.parametrize("header", ["", "id,x,y,z\n"])
@pytest.mark.parametrize(
    ("bad", "cause"),
    [
        ("a,0.5,0.5", "3 cells"),
        ("a,0.5,0.5,0.5,0.5", "5 cells"),
        ("a,0.5,,0.5", "is empty"),
        ("a,0.5,0.5,", "is empty"),
        ("a,n/a,n/a,n/a", "'n/a'"),
        ("a,oops,0.5,0.5", "'oops'"),
        ("a,0.5,1e39,0.5", "too large"),
        ('a,0.5,"1,234.5",0.5', "thousands"),
        (",0.5,0.5,0.5", "id is empty"),
    ],
)
def test_bad_row_is_named(tmp_path, row, header, bad, cause):
    good = "b,0.5,1.5,2.5\n"
    path = write(tmp_path / "a.csv", f"{header}{good * row}{bad}\n{good * 5}")
    line = row + 1 + bool(header)
    with pytest.raises(ValueError, match=rf"a.csv, row {row} \(line {line}\): .*{cause}"):
        read_with_ids(path)


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        ("a.csv", "id,x\na,1.5\nb,2\nTotal,3.5", "row 2 .*total"),
        ("a.csv", 'x,note\n0.5,"a\n1.5,b\n', "line 2: its quotes"),
        ("a.csv", "id,x,y\n", "no vectors"),
        ("a.csv", "v\n[1 2]\n[1 2 3]\n[1 2]", "row 1 .*3 numbers"),
        ("a.csv", "id,v\na,[1 2]\nb,\nc,[1 2]", "row 1 .*a list"),
        ("a.csv", "id,v\na,failed\nb,[1 2]\nc,[1 2]", "row 0 .*a list"),
        ("a.csv", "name,v\na,failed\nb,[1 2]\nc,[1 2]", "row 0 .*a list"),
        ("a.csv", "v\n[1 2 ... 3 4]", "NumPy shortened"),
        ("a.vec", "3 2\na 0.5 0.5\nb 0.5 0.5\n", "row 2: .*cut off"),
        ("a.vec", "1 2\na 0.5 0.5\nb 0.5 0.5\n", "row 1 .*goes on"),
        ("a.txt", "a 0.5 0.5\nb 0.5\nc 0.5 0.5\n", "row 1 .*1 numbers"),
        ("a.txt", "a 0.5 0.5\nb 0.5 0.5 0.5\nc 0.5 0.5\n", "row 1 .*3 numbers"),
        ("a.tsv", "about 0.5\t1.5\n2.5\t3.5\n4.5\t5.5", "row 0 .*'about 0.5'"),
        ("a.tsv", "\t1.5\t2.5\n2.5\t3.5\t4.5", "row 0 .*is empty"),
        ("a.json", "[[1, 2],\n[3, 4]", r"row 2 \(line 2\): .*cut off"),
        ("a.json", "[[1, 2],\n[3, 4", r"row 1 \(line 2\): .*cut off"),
        ("a.json", "[[1, 2]\n[3, 4]]", r"row 1 \(line 2\): .*comma"),
        ("a.json", "[[1, 2], [3, 4]] [[5, 6]]", "row 2 .*goes on"),
        ("a.json", "[[1, 2], null, [3, 4]]", "row 1 .*None"),
        ("a.json", "[[7, 0.5], [8, 1.5], [3, 2.5]]", "looks like an id.*--id-column none"),
        ("a.json", '{"embeddings": [[0.5, 1], [2.5, 3]]}\n' * 2, "'embeddings' seems to hold"),
        ("a.json", "[]", "no vectors"),
        ("a.jsonl", '{"v": ["0.5"]}', "row 0 .*'0.5'"),
        ("a.jsonl", "[1, 2]\n[1, true]", "row 1 .*True"),
        ("a.jsonl", '[1, 2]\n[1, "2"]', "row 1 .*'2'"),
        ("a.jsonl", "[1, 2]\n\n[1]", r"row 1 \(line 3\).*1 numbers"),
        ("a.jsonl", "[1, 2]\n[1, 2", "row 1 .*not JSON"),
        ("a.jsonl", f"[1, {10**400}]", "row 0 .*finite"),
        ("a.jsonl", '{"v": null}\n{"v": [1]}', "row 0 .*None"),
        ("a.jsonl", '{"v": [1]}\n{"w": 1}', "row 1 .*no 'v'"),
    ],
)
def test_faults(tmp_path, name, text, message):
    with pytest.raises(ValueError, match=f"{name}.*{message}"):
        read_vectors(write(tmp_path / name, text))


@pytest.mark.parametrize("sizes", ["", "12 2\n"])
def test_any_word_comes_back(tmp_path, sizes):
    words = [
        "the",
        ",",
        '"',
        "1999",
        ". . .",
        "route 66",
        "\xa0",
        "\x85",
        "nan",
        "#",
        "=1",
        "total",
    ]
    path = write(tmp_path / "a.txt", sizes + "".join(f"{word} 0.5 -1.5\n" for word in words))
    found, ids = read_with_ids(path)
    assert ids == words
    assert found.tolist() == [[0.5, -1.5]] * len(words)


def test_pandas_column_of_arrays(tmp_path):
    x = np.round(vectors(5, 40) * 16) / 16  # NumPy prints these in full, over several lines
    pd.DataFrame({"text": "a", "embedding": list(x)}).to_csv(tmp_path / "a.csv")
    assert_array_equal(read_vectors(tmp_path / "a.csv"), x)


def test_list_longer_than_the_csv_modules_limit(tmp_path):
    x = vectors(2, 10_000)
    pd.DataFrame({"v": x.tolist()}).to_csv(tmp_path / "a.csv")
    assert_array_equal(read_vectors(tmp_path / "a.csv"), x)


@pytest.mark.parametrize("space", ["\f", "\v", "\x1c", "\x85", "\u2003", "\u3000"])
@pytest.mark.parametrize("delimiter", " ,")
def test_a_line_of_any_white_space_is_empty(tmp_path, space, delimiter):
    text = f"\t{space}\n0.5{delimiter}1.5\n{space}\n2.5{delimiter}3.5\n"
    assert read_vectors(write(tmp_path / "a.csv", text)).tolist() == [[0.5, 1.5], [2.5, 3.5]]
