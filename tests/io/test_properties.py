"""Whatever is written is read back, and whatever is damaged gives a result or a clear error."""

import csv
import io
import tempfile
from contextlib import contextmanager
from pathlib import Path

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import array_shapes, arrays
from numpy.testing import assert_array_equal

from faisslsh.io import read_vectors
from faisslsh.io.base import FileError
from tests.io.writers import FLOAT32_WRITERS, read_with_ids, vectors, write

quick = settings(max_examples=100, deadline=None, derandomize=True, database=None)
matrices = arrays(
    np.float32,
    array_shapes(min_dims=2, max_dims=2, min_side=2, max_side=9),
    elements=st.floats(allow_nan=False, allow_infinity=False, width=32),
)
OUR_FORMATS = [name for name in FLOAT32_WRITERS if not name.endswith(("5", "parquet"))]


@contextmanager
def scratch(name):
    with tempfile.TemporaryDirectory() as folder:
        yield Path(folder) / name


@quick
@given(st.sampled_from(list(FLOAT32_WRITERS)), matrices)
def test_any_float32_survives_any_format(name, x):
    with scratch(name) as path:
        FLOAT32_WRITERS[name](path, x)
        assert_array_equal(read_vectors(path, decimal="," if "german" in name else None), x)


@quick
@given(
    st.lists(
        st.text(st.characters(exclude_categories=["Cs", "Cc", "Cf"]) | st.sampled_from('\n",;'))
        .map(str.strip)
        .filter(bool),
        min_size=1,
        max_size=6,
    ),
    st.sampled_from(",;\t|"),
    st.sampled_from(["utf-8", "utf-8-sig", "utf-16"]),
    st.sampled_from(["\n", "\r\n"]),
)
def test_any_id_survives_csv(ids, delimiter, encoding, line_end):
    x = vectors(len(ids), 3)
    text = io.StringIO()
    rows = [[name, *row] for name, row in zip(ids, x.tolist(), strict=True)]
    csv.writer(text, delimiter=delimiter, lineterminator=line_end).writerows(
        [["id", *"xyz"], *rows]
    )
    with scratch("a.csv") as path:
        found, found_ids = read_with_ids(write(path, text.getvalue().encode(encoding)))
    assert_array_equal(found, x)
    assert list(map(str, found_ids)) == ids


@quick
@given(
    st.lists(st.integers(0, 10**9), min_size=1, max_size=30, unique=True),
    st.sampled_from(["", "doc,x,y,z", "id,x,y,z"]),
)
def test_ids_are_never_a_dimension(ids, header):
    x = vectors(len(ids), 3)
    with scratch("a.csv") as path:
        np.savetxt(path, np.column_stack([ids, x]), "%d,%.9g,%.9g,%.9g", header=header, comments="")
        try:
            assert_array_equal(read_vectors(path), x)
        except FileError as error:
            assert "--id-column" in str(error)
            assert not header.startswith("id")


@settings(quick, max_examples=200)
@given(
    st.sampled_from(OUR_FORMATS),
    st.lists(st.tuples(st.floats(0, 1), st.integers(0, 9), st.binary(max_size=4)), max_size=3),
)
def test_damage_gives_a_result_or_a_clear_error(name, edits):
    with scratch(name) as path:
        FLOAT32_WRITERS[name](path, vectors(4, 3))
        data = bytearray(path.read_bytes())
        for place, removed, inserted in edits:
            at = int(place * len(data))
            data[at : at + removed] = inserted
        try:
            found, ids = read_with_ids(write(path, bytes(data)))
        except FileError as error:
            assert str(error).startswith(str(path))
        else:
            assert found.ndim == 2 and found.size and np.isfinite(found).all()
            assert ids is None or len(ids) == len(found)
