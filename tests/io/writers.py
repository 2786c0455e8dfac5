"""Writes vectors in every format, with the library that users would write it with."""

import bz2
import csv
import gzip
import json
import lzma
import struct

import h5py
import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
from faiss.contrib import vecs_io

from faisslsh.io.options import ReadOptions
from faisslsh.io.source import open_vectors


def vectors(n=40, d=6, seed=0):
    return np.random.default_rng(seed).standard_normal((n, d)).astype(np.float32)


def read_with_ids(paths, **options):
    blocks = list(open_vectors(paths, ReadOptions(**options)).blocks())
    ids = None if blocks[0].ids is None else [i for block in blocks for i in block.ids.tolist()]
    return np.concatenate([block.vectors for block in blocks]), ids


def write(path, content):
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return path


def big_ann(path, x):
    write(path, struct.pack("<II", *x.shape) + x.tobytes())


def bvecs(path, x):
    write(path, b"".join(struct.pack("<i", len(row)) + row.tobytes() for row in x))


def idx(path, x):
    code = {"u1": 0x08, "i1": 0x09, "i2": 0x0B, "i4": 0x0C, "f4": 0x0D, "f8": 0x0E}[x.dtype.str[1:]]
    header = struct.pack(f">HBB{x.ndim}I", 0, code, x.ndim, *x.shape)
    write(path, header + x.astype(x.dtype.newbyteorder(">")).tobytes())


def hdf5(path, attrs=None, storage=None, **arrays):
    with h5py.File(path, "w") as file:
        file.attrs.update(attrs or {})
        for name, array in arrays.items():
            file.create_dataset(name, data=array, **storage or {})
    return path


def parquet(path, **columns):
    pq.write_table(pa.table(columns), path, row_group_size=16)
    return path


def csv_lists(path, x):
    with path.open("w", newline="") as file:
        rows = ([f'a, "{at}"\nb', row.tolist()] for at, row in enumerate(x))
        csv.writer(file).writerows([["text", "embedding"], *rows])


def json_lines(path, records):
    return write(path, "".join(json.dumps(record) + "\n" for record in records))


def glove(x):
    return "".join(f"w{at} {' '.join(map(str, row))} \n" for at, row in enumerate(x))


def gzipped(writer, compress=gzip.compress):
    def write_gzipped(path, x):
        plain = path.with_name("." + path.stem)
        writer(plain, x)
        write(path, compress(plain.read_bytes()))

    return write_gzipped


def zstd(data):
    return pa.compress(data, "zstd", asbytes=True)


def word2vec(x, words=None, end=b"\n"):
    words = words or [f"w{at}" for at in range(len(x))]
    rows = (word.encode() + b" " + row.tobytes() + end for word, row in zip(words, x, strict=True))
    return b"%d %d\n" % x.shape + b"".join(rows)


SPARK_VECTOR = pa.struct(
    {
        "type": pa.int8(),
        "size": pa.int32(),
        "indices": pa.list_(pa.int32()),
        "values": pa.list_(pa.float64()),
    }
)


def spark_dense(row):
    return {"type": 1, "size": None, "indices": None, "values": row.tolist()}


def spark_sparse(row):
    places = np.flatnonzero(row)
    return {"type": 0, "size": len(row), "indices": places.tolist(), "values": row[places].tolist()}


def batch_output(name, *rows):
    """A line of the results of a batch of embedding requests."""
    data = [{"object": "embedding", "index": at, "embedding": row} for at, row in enumerate(rows)]
    body = {"object": "list", "data": data, "model": "small", "usage": {"total_tokens": 5}}
    response = {"status_code": 200, "request_id": f"req_{name}", "body": body}
    return {"id": f"batch_req_{name}", "custom_id": name, "response": response, "error": None}


def frame(x):
    return pd.DataFrame(x).add_prefix("f")


def fixed_lists(x):
    return pa.FixedSizeListArray.from_arrays(x.ravel(), x.shape[1])


FLOAT32_WRITERS = {
    "plain.npy": np.save,
    "fortran.npy": lambda path, x: np.save(path, np.asfortranarray(x)),
    "big-endian.npy": lambda path, x: np.save(path, x.astype(">f4")),
    "plain.npy.gz": gzipped(np.save),
    "plain.npz": np.savez,
    "packed.npz": lambda path, x: np.savez_compressed(path, x=x, ids=np.arange(len(x))),
    "fortran.npz": lambda path, x: np.savez_compressed(path, x=np.asfortranarray(x)),
    "faiss.fvecs": lambda path, x: vecs_io.fvecs_write(str(path), x),
    "faiss.fvecs.gz": gzipped(lambda path, x: vecs_io.fvecs_write(str(path), x)),
    "base.fbin": big_ann,
    "floats.idx": idx,
    "floats.idx.gz": gzipped(idx),
    "ann.hdf5": lambda path, x: hdf5(path, train=x, test=x[:1]),
    "packed.h5": lambda path, x: hdf5(path, storage={"compression": "gzip"}, **{"a/b": x}),
    "lists.parquet": lambda path, x: pd.DataFrame({"v": list(x), "t": "a"}).to_parquet(path),
    "fixed.parquet": lambda path, x: parquet(path, v=fixed_lists(x)),
    "tensor.parquet": lambda path, x: parquet(
        path, v=pa.FixedShapeTensorArray.from_numpy_ndarray(x)
    ),
    "columns.parquet": lambda path, x: frame(x).to_parquet(path),
    "pandas.csv": lambda path, x: pd.DataFrame(x).to_csv(path),
    "named.csv.gz": lambda path, x: frame(x).to_csv(path, index=False),
    "german.csv": lambda path, x: frame(x).to_csv(path, sep=";", decimal=","),
    "excel.tsv": lambda path, x: frame(x).to_csv(path, sep="\t", encoding="utf-16"),
    "quoted.csv": lambda path, x: frame(x).to_csv(path, quoting=csv.QUOTE_ALL),
    "savetxt.txt": lambda path, x: np.savetxt(path, x, header=" ".join(frame(x).columns)),
    "lists.csv": csv_lists,
    "lists.jsonl": lambda path, x: json_lines(path, x.tolist()),
    "objects.jsonl": lambda path, x: json_lines(path, ({"t": "a", "v": v} for v in x.tolist())),
    "rows.json": lambda path, x: write(path, json.dumps(x.tolist())),
    "records.json": lambda path, x: write(
        path, json.dumps([{"t": "]", "v": v} for v in x.tolist()], indent=2)
    ),
    "objects.json": lambda path, x: write(
        path, "".join(json.dumps({"v": v}, indent=2) + "\n" for v in x.tolist())
    ),
    "batch.jsonl": lambda path, x: json_lines(path, (batch_output("a", v) for v in x.tolist())),
    "nested.parquet": lambda path, x: parquet(path, a=[{"b": [{"embedding": v}]} for v in x]),
    "named.csv.zip": lambda path, x: frame(x).to_csv(path, index=False),
    "named.csv.bz2": lambda path, x: frame(x).to_csv(path, index=False),
    "plain.npy.xz": gzipped(np.save, lzma.compress),
    "faiss.fvecs.bz2": gzipped(lambda path, x: vecs_io.fvecs_write(str(path), x), bz2.compress),
    "lists.jsonl.zst": gzipped(lambda path, x: json_lines(path, x.tolist()), zstd),
    "word2vec.w2v": lambda path, x: write(path, word2vec(x)),
    "word2vec.w2v.gz": lambda path, x: write(path, gzip.compress(word2vec(x, end=b""))),
    "glove.txt": lambda path, x: write(path, glove(x)),
    "fasttext.vec": lambda path, x: write(path, f"{len(x)} {x.shape[1]}\n{glove(x)}"),
    "word2vec.txt": lambda path, x: write(path, f"{len(x)} {x.shape[1]}\n{glove(x)}"),
}
