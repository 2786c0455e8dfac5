"""Coverage-guided fuzzing of the readers written here (not h5py's or pyarrow's parsers).

    pip install atheris
    python tests/fuzz/fuzz_readers.py SECONDS [--corpus FOLDER]

Fails on anything but a consistent result or a ValueError of the readers' own that names the file:
another exception, a warning, a hang, or a large allocation. A failing input is saved in the corpus
folder's `failures`; `--replay FILE` runs it again.
"""

import argparse
import gzip
import io
import struct
import sys
import tempfile
import tracemalloc
import warnings
import zipfile
from functools import partial
from pathlib import Path

import atheris
import numpy as np

with atheris.instrument_imports(include=["faisslsh.io"]):
    from faisslsh.io.base import FileError
    from faisslsh.io.options import ReadOptions
    from faisslsh.io.source import open_vectors
    from faisslsh.io.truth import read_truth
    from faisslsh.io.whole import read_all

MAX_ALLOCATION = 200 * 2**20

# An input is three bytes that pick from these tables, then the file's content.
NAMES = [
    *("a.npy", "a.npz", "a.fvecs", "a.bvecs", "a.ivecs", "a.fbin", "a.i8bin", "a.ibin", "a.idx"),
    *("a.csv", "a.jsonl", "a.vec", "a.txt"),
]
WRAPPINGS = ["plain", "plain", "plain", "gzip", "named .gz", "utf-16", "zip"]
OPTIONS = [
    *[{}] * 8,
    *({"column": column} for column in ("v", "1:", "x,y", 0)),
    *({"id_column": column} for column in ("none", "id", 0, 1)),
    *({"header": header} for header in (True, False)),
    *({"delimiter": delimiter} for delimiter in (";", "space", "|")),
    *({"encoding": encoding} for encoding in ("cp1252", "shift_jis", "utf-16")),
    {"decimal": ","},
    {"skip_rows": 1},
    {"skip_rows": 1, "header": True},
    {"column": "1", "id_column": "0"},
]
# Coverage cannot see into regular expressions, so the mutator is given what they look for.
TOKENS = [
    *',;\t|\n\r"[]{}#\ufeff−\xa0²٣\0',
    *("id", "label", "Total", "sep=", "# ", "0,1,2,3", "007", "nan", "n/a", "null", "true", "..."),
    *("1e999", "-1e308", "1,234", "9" * 20, "[1 2]", "np.float32(1)", "\\ud800", '"id":', '"v":'),
    *("True", "(0,)", "(3, 0)", "(1, 16777216)", "<U0", "|S3", "|O", "|b1", ">f2", "<f16", "<M8"),
]


def saved(save, *arrays, **named):
    file = io.BytesIO()
    save(file, *arrays, **named)
    return file.getvalue()


def seeds():
    x = np.array([[0.5, -1.25], [2.5, 3], [7, 0.125]], "<f4")
    rows = b"".join(struct.pack("<i", 2) + row.tobytes() for row in x)
    sizes = struct.pack("<II", 3, 2)
    texts = {
        "a.csv": [
            "id,x,y\n007,0.5,1e3\nb,-2,3\nTotal,-1.5,1003\n",
            "sep=;\nTitle\n\n;0;1;2;3\n0;0,5;1;2;3;\n1;2,5;3;4;5;\n",
            'text,v\n"a ""b""\nc","[0.5, 1]"\nd,"[2\n 3]"\n',
            "# f0 f1 label\n0.5 1.5 1\n2.5 3.5 1\n",
            "0.5\t1\n2\t3.5\n",
        ],
        "a.jsonl": ['{"id":1,"v":[0.5,1]}\n{"id":"a","v":[2,3e1]}\n', "[1,2]\n[3,4.5]\n"],
        "a.vec": ["2 2\na 0.5 1 \nb c 2.5 3 \n", "a 0.5 1\n. . . 2 3\n"],
    }
    found = {name: [text.encode() for text in some] for name, some in texts.items()} | {
        "a.npy": [saved(np.save, a) for a in (x, x.T, x[0], x.astype(">i2").reshape(3, 2, 1))],
        "a.npz": [
            saved(np.savez, v=x, id=["a", "b", "c"]),
            saved(np.savez_compressed, v=x.T, id=[5, 6]),
        ],
        "a.fvecs": [rows],
        "a.ivecs": [rows],
        "a.bvecs": [b"\2\0\0\0ab\2\0\0\0cd"],
        "a.fbin": [sizes + x.tobytes()],
        "a.i8bin": [sizes + b"abcdef"],
        "a.ibin": [sizes + bytes(24), sizes + bytes(48)],
        "a.idx": [struct.pack(">IIII", 0x803, 2, 1, 2) + b"abcd"],
    }
    for name, contents in found.items():
        for content in contents:
            for wrapping in ("plain", "gzip", "zip" if name == "a.npy" else "utf-16"):
                yield bytes([NAMES.index(name), WRAPPINGS.index(wrapping), 0]) + content
            yield bytes([NAMES.index("a.txt"), 0, 0]) + content
            yield bytes([NAMES.index(name), WRAPPINGS.index("named .gz"), 0]) + gzip.compress(
                content
            )


def wrapped(name, wrapping, content):
    """Packs after mutation, since checksums would stop nearly all mutated archives."""
    if wrapping == "gzip":
        return name + ".gz", gzip.compress(content, 1)
    if wrapping == "utf-16":
        return name, content.decode("latin-1").encode("utf-16")
    if wrapping == "zip":
        file = io.BytesIO()
        with zipfile.ZipFile(file, "w") as archive:
            archive.writestr(
                "v.npy", saved(np.save, np.ones((3, 2))) if name != "a.npy" else content
            )
            archive.writestr("id.npy", content if name != "a.npy" else saved(np.save, [1, 2, 3]))
        return "a.npz", file.getvalue()
    return name + ".gz" * (wrapping == "named .gz"), content


def read_every_way(path, options):
    source = open_vectors(path, options)
    x = read_all(source)
    assert x.shape == (source.count_rows(), source.d) and x.size and np.isfinite(x).all()
    assert np.array_equal(source.sample(2), x[source.sample_rows(2)])
    for block in source.blocks():
        assert np.array_equal(block.vectors, x[block.first_row :][: len(block.vectors)])
        if block.ids is not None:
            assert block.ids.shape == (len(block.vectors),)
            assert block.ids.dtype == np.int64 or all(i.encode() for i in block.ids)
    if x.dtype.kind in "iu":
        assert read_truth(path).min() >= -1


def run_one(folder, data):
    if len(data) < 3:
        return
    name, wrapping, options = (
        table[byte % len(table)]
        for table, byte in zip((NAMES, WRAPPINGS, OPTIONS), data, strict=False)
    )
    name, content = wrapped(name, wrapping, data[3:])
    path = folder / name
    path.write_bytes(content)
    before = tracemalloc.get_traced_memory()[0]
    tracemalloc.reset_peak()
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("error")
            read_every_way(path, ReadOptions(**options))
    except FileError as error:
        assert str(error).startswith(str(path)) and len(str(error).encode()) < 3000
    finally:
        path.unlink()
    peak = tracemalloc.get_traced_memory()[1] - before
    assert peak < MAX_ALLOCATION, f"{len(content)} bytes made the reader allocate {peak:,}"


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("seconds", type=int, nargs="?", default=60)
    parser.add_argument("--corpus", type=Path, help="keeps inputs between runs")
    parser.add_argument("--replay", type=Path, help="a saved failing input")
    arguments = parser.parse_args()
    if arguments.seconds < 1:
        parser.error("seconds must be 1 or more")
    home = arguments.corpus or Path(tempfile.mkdtemp(prefix="fuzz-readers-"))
    inputs, scratch, failures = (home / name for name in ("inputs", "scratch", "failures"))
    for folder in (inputs, scratch, failures):
        folder.mkdir(parents=True, exist_ok=True)
    tracemalloc.start()  # sees NumPy's allocations too, even those never touched
    if arguments.replay:
        run_one(scratch, arguments.replay.read_bytes())
        return
    for number, seed in enumerate(seeds()):
        (inputs / f"seed-{number}").write_bytes(seed)
    flags = [f"-max_total_time={arguments.seconds}", "-timeout=10", "-max_len=4096"]
    spelled = ("".join(f"\\x{byte:02x}" for byte in token.encode()) for token in TOKENS)
    (home / "tokens").write_text("".join(f'"{token}"\n' for token in spelled))
    flags += [f"-dict={home / 'tokens'}", f"-artifact_prefix={failures}/", "-print_final_stats=1"]
    atheris.Setup([sys.argv[0], *flags, str(inputs)], partial(run_one, scratch))
    atheris.Fuzz()


if __name__ == "__main__":
    main()
