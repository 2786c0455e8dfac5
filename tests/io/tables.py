"""Generated tables: vectors in some spelling, among columns that could pass for them."""

import base64
import csv
import io
import json
import pickle
import sys
from decimal import Decimal

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from tests.io.writers import SPARK_VECTOR, json_lines, spark_dense, spark_sparse, write


def joined(separator, form="{}"):
    return lambda row: form.format(separator.join(map(repr, row.tolist())))


def printed(show):
    def print_in_full(row):
        with np.printoptions(threshold=sys.maxsize, floatmode="unique"):
            return show(row)

    return print_in_full


def npy_bytes(row):
    file = io.BytesIO()
    np.save(file, row)
    return file.getvalue()


READ_TEXTS = {
    "list": joined(", ", "[{}]"),
    "postgres": joined(",", "{{{}}}"),
    "tuple": joined(", ", "({})"),
    "nested": joined(", ", "[[{}]]"),
    "commas": joined(","),
    "spaces": joined(" "),
    "semicolons": joined(";"),
    "bars": joined("|"),
    "numpy str": printed(str),
    "numpy repr": printed(repr),
    "numpy nested": printed(lambda row: str(row[None])),
    "numpy in a list": printed(lambda row: repr([row])),
    "numpy scalars": lambda row: str([np.float64(value) for value in row]),
    "torch": joined(", ", "tensor([{}], device='cuda:0', grad_fn=<SelectBackward0>)"),
    "tensorflow": lambda row: joined(" ", "tf.Tensor([{}], shape=(9,), dtype=float32)")(row),
    "pyspark": joined(", ", "DenseVector([{}])"),
    "scala": joined(", ", "WrappedArray({})"),
    "R": joined(", ", "c({})"),
    "julia": joined(", ", "Float32[{}]"),
}
OTHER_TEXTS = {
    "json object": joined(", ", '{{"model": "small", "values": [{}]}}'),
    "dataclass": joined(", ", "Embedding(embedding=[{}], index=0, object='embedding')"),
    "bigquery": lambda row: json.dumps({"list": [{"element": value} for value in row.tolist()]}),
    "prefixed": joined(" ", "values: {}"),
    "underscores": joined("_"),
    "quoted items": lambda row: json.dumps(list(map(repr, row.tolist()))),
    "decimal commas": lambda row: joined(" ")(row).replace(".", ","),
    "two vectors": lambda row: str([row.tolist(), row.tolist()]),
    "column vector": lambda row: str(row[:, None].tolist()),
    "shortened": lambda row: f"[{row[0]} {row[1]} ... {row[-1]}]",
    "spark sparse": lambda row: f"({len(row)},{list(range(len(row)))},{row.tolist()})",
    "pgvector sparse": lambda row: f"{dict(enumerate(row.tolist(), 1))}/{len(row)}",
    "libsvm": lambda row: " ".join(f"{at}:{value}" for at, value in enumerate(row.tolist())),
    "base64": lambda row: base64.b64encode(row.tobytes()).decode(),
    "base64 of float64": lambda row: base64.b64encode(row.astype("f8").tobytes()).decode(),
    "data uri": lambda row: "data:;base64," + base64.b64encode(row.tobytes()).decode(),
    "hex": lambda row: row.tobytes().hex(),
    "bytea": lambda row: "\\x" + row.tobytes().hex(),
    "printed bytes": lambda row: repr(row.tobytes()),
}
READ_VALUES = {
    "list": lambda row: row.tolist(),
    "nested list": lambda row: [row.tolist()],
    "record": lambda row: {"model": "small", "values": row.tolist()},
    "list of one record": lambda row: [{"values": row.tolist()}],
    "spark dense": spark_dense,
}
OTHER_VALUES = {
    "two lists": lambda row: [row.tolist(), row.tolist()],
    "two records": lambda row: [{"values": row.tolist()}, {"values": (-row).tolist()}],
    "list of texts": lambda row: list(map(repr, row.tolist())),
    "typed array": lambda row: {str(at): value for at, value in enumerate(row.tolist())},
    "entries": lambda row: [{"element": value} for value in row.tolist()],
    "sparse record": lambda row: {"indices": list(range(len(row))), "values": row.tolist()},
    "spark sparse": spark_sparse,
}
JSON_VALUES = {
    "quantized": lambda row: {"scale": 1 / 64, "data": (row * 64).astype(int).tolist()},
    "dynamodb": lambda row: {"L": [{"N": repr(value)} for value in row.tolist()]},
    "extended json": lambda row: [{"$numberDouble": repr(value)} for value in row.tolist()],
    "node buffer": lambda row: {"type": "Buffer", "data": list(row.tobytes())},
}
ARROW_VALUES = {
    "float32 bytes": lambda row: row.tobytes(),
    "float16 bytes": lambda row: row.astype("f2").tobytes(),
    "big-endian bytes": lambda row: row.astype(">f8").tobytes(),
    "bytes in a list": lambda row: [row.tobytes()],
    "bytes in a record": lambda row: {"dtype": "float32", "data": row.tobytes()},
    "npy bytes": npy_bytes,
    "pickle": pickle.dumps,
    "decimals": lambda row: [Decimal(value) for value in row.tolist()],
}
NAMES = ["features", "v", "output"]


def eighths(rng, *shape):
    """Numbers that every spelling keeps exactly, with a fraction in each."""
    return ((2 * rng.integers(-400, 400, shape) + 1) / 64).astype(np.float32)


def decoys(rng, n, with_lists):
    """Columns that a careless reader would fall back on."""
    choices = [
        {},
        {"price": eighths(rng, n), "weight": eighths(rng, n)},
        {"year": rng.integers(1990, 1993, n), "score": eighths(rng, n)},
        dict(zip("xyz", eighths(rng, 3, n), strict=True)),
    ]
    columns = {name: values.tolist() for name, values in choices[rng.integers(4)].items()}
    if with_lists and rng.random() < 0.3:
        columns["tags"] = rng.integers(9, size=(n, 2)).tolist()
    if rng.random() < 0.5:
        columns["note"] = [f"note {at}, in short" for at in range(n)]
    return columns


def write_csv(path, columns, delimiter=",", header=True):
    with path.open("w", newline="") as file:
        rows = list(zip(*columns.values(), strict=True))
        csv.writer(file, delimiter=delimiter).writerows([list(columns)] * header + rows)


def records(columns):
    return [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]


def write_parquet(path, columns):
    def array(values):
        is_spark = any(isinstance(value, dict) and "type" in value for value in values)
        return pa.array(values, SPARK_VECTOR if is_spark else None)

    pq.write_table(pa.table({name: array(values) for name, values in columns.items()}), path)


CONTAINERS = {
    "a.csv": write_csv,
    "a.tsv": lambda path, columns: write_csv(path, columns, "\t"),
    "semicolons.csv": lambda path, columns: write_csv(path, columns, ";"),
    "a.jsonl": lambda path, columns: json_lines(path, records(columns)),
    "a.json": lambda path, columns: write(path, json.dumps(records(columns))),
    "a.parquet": write_parquet,
}


def spellings(container):
    """Those that the container can hold, and the names of those that must be read."""
    found, read = READ_TEXTS | OTHER_TEXTS, set(READ_TEXTS)
    if not container.endswith("sv"):
        values = READ_VALUES | OTHER_VALUES
        values |= ARROW_VALUES if container == "a.parquet" else JSON_VALUES
        found |= {f"{name} as such": spell for name, spell in values.items()}
        read |= {f"{name} as such" for name in READ_VALUES}
    return found, read


def table(rng, spell, name):
    """The vectors, their ids, and the columns in a random order."""
    n, d = rng.choice([3, 8, 40]), rng.choice([3, 4, 6, 16, 48])
    x, ids = eighths(rng, n, d), [f"doc{at}" for at in range(n)]
    columns = {"id": ids, name: list(map(spell, x)), **decoys(rng, n, with_lists=True)}
    return x, ids, {key: columns[key] for key in rng.permutation(list(columns)).tolist()}
