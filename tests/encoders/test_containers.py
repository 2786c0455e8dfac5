"""Vectors as people hold them: columns, Arrow arrays, object arrays, bfloat16 and tensors."""

import tracemalloc

import ml_dtypes
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

import faisslsh
from faisslsh import SRP, BilinearSRP, evaluation
from faisslsh._util.rows import as_rows
from tests.support import assert_same_results, filled, gaussian, run_python

X = gaussian(40, 6).astype(ml_dtypes.bfloat16).astype(np.float32)  # exact in every type below
FLOATS, FIXED = pa.list_(pa.float32()), pa.list_(pa.float32(), 6)


class Tensor:
    """Refuses NumPy where PyTorch's does. PyTorch itself is too large to install for a test."""

    def __init__(self, values, dtype="torch.bfloat16", requires_grad=True):
        self.values, self.dtype, self.requires_grad = values, dtype, requires_grad
        self.shape, self.ndim = np.shape(values), np.ndim(values)

    def detach(self):
        return Tensor(self.values, self.dtype, False)

    def cpu(self):
        return self

    def float(self):
        return Tensor(self.values, "torch.float32", self.requires_grad)

    def __getitem__(self, which):
        return Tensor(self.values[which], self.dtype, self.requires_grad)

    def __len__(self):
        return len(self.values)

    def __array__(self, dtype=None, copy=None):
        if self.requires_grad:
            raise RuntimeError("the tensor requires grad")
        if self.dtype == "torch.bfloat16":
            raise TypeError("unsupported type BFloat16")
        return np.asarray(self.values, dtype)


def objects(rows):
    return np.fromiter(rows, object, len(rows))


def sliced(rows, kind):
    """What is cut off would be refused."""
    return pa.array([None, [None] * 6, *rows, None], kind)[2:-1]


def chunked(rows, kind):
    return pa.chunked_array([sliced(part, kind) for part in ([], rows[:3], rows[3:9], rows[9:])])


ANY_LENGTH = {
    "lists": list,
    "objects": objects,
    "pandas": lambda rows: pd.Series(rows, index=range(len(rows), 0, -1), dtype=object),
    "pandas frame": lambda rows: pd.DataFrame({"v": objects(rows)}),
    "pandas from Arrow": lambda rows: pa.array(rows, FLOATS).to_pandas(),
    "pandas on Arrow": lambda rows: pd.Series(rows, dtype=pd.ArrowDtype(FLOATS)),
    "polars": lambda rows: pl.Series(rows, dtype=pl.List(pl.Float32)),
    "Arrow": lambda rows: pa.array(rows, pa.large_list(pa.float64())),
    "Arrow sliced": lambda rows: sliced(rows, FLOATS),
    "Arrow chunked": lambda rows: chunked(rows, FLOATS),
}
COLUMNS = ANY_LENGTH | {
    "polars array": lambda rows: pl.Series(rows, dtype=pl.Array(pl.Float32, 6)),
    "Arrow fixed": lambda rows: sliced(rows, FIXED),
    "Arrow fixed, chunked": lambda rows: chunked(rows, FIXED),
    "Arrow tensors": lambda rows: pa.ExtensionArray.from_storage(
        pa.fixed_shape_tensor(pa.float32(), [6]), pa.array(rows, FIXED)
    ),
}
HOLDERS = COLUMNS | {
    "bfloat16": lambda rows: np.array(rows, ml_dtypes.bfloat16),
    "bfloat16 rows": lambda rows: pd.Series(list(np.array(rows, ml_dtypes.bfloat16))),
    "tensor": Tensor,
    "tensors": lambda rows: [Tensor(row) for row in rows],
    "column of tensors": lambda rows: objects([Tensor(row) for row in rows]),
}


@pytest.mark.parametrize("name", HOLDERS)
def test_every_holder_gives_what_the_array_does(name):
    held, spec = HOLDERS[name](X.tolist()), "SignRFF32(pca=4),IVF2,RFP16"
    index, expected = faisslsh.index_factory(6, spec), filled(spec, X)
    index.train(held)
    index.add(held)
    assert_same_results(index.search(held, 3), expected.search(X, 3))
    assert_same_results(index.range_search(held, 5), expected.range_search(X, 5))
    np.testing.assert_array_equal(index.encoder.margins(held), expected.encoder.margins(X))
    truth = faisslsh.ground_truth(X, X, 2)
    assert_same_results(faisslsh.ground_truth(held, held, 2), truth)
    assert faisslsh.evaluate(index, held, truth, R=1).recall == {1: 1}


@pytest.mark.parametrize("name", ["pandas", "Arrow chunked", "bfloat16"])
def test_tuning_and_comparing_take_them_too(name):
    def results(x):
        index = faisslsh.build_index(x, k=2, metric="cosine")
        compared = evaluation.compare(["SRP8", "faiss:LSH8r"], x, x, R=2, n=2, seeds=1)
        recalls = [compared.mean(label).recall[2] for label in compared.reports]
        return *index.search(X, 2), recalls, evaluation.angle_mse(SRP(6, 8), x)

    assert_same_results(results(HOLDERS[name](X.tolist())), results(X))


def check_refused(name, row, value, message):
    rows, index = X.tolist(), filled("SRP8,RFlat", X)
    rows[row] = value
    with pytest.raises(ValueError, match=message):
        index.add(COLUMNS[name](rows))
    assert index.ntotal == len(X)


@pytest.mark.parametrize("row", [0, 11])
@pytest.mark.parametrize("name", COLUMNS)
def test_a_null_row_or_value_is_named(name, row):
    check_refused(name, row, None, f"row {row} is null")
    check_refused(name, row, [1, 2, None, 4, 5, 6], f"row {row} holds (a null|NaN) in column 2")


@pytest.mark.parametrize("row", [0, 11])
@pytest.mark.parametrize("name", ANY_LENGTH)
def test_a_ragged_row_is_named(name, row):
    check_refused(name, row, [1.0] * 5, rf"row {row} has shape \(5,\) and row \d has \(6,\)")
    check_refused(name, row, [], rf"row {row} has shape \(0,\)")


def test_lengths_that_add_up_are_still_ragged():
    with pytest.raises(ValueError, match=r"row 1 has shape \(3,\)"):
        SRP(2, 8).encode(pa.array([[1, 2], [3, 4, 5], [6], [7, 8]]))


@pytest.mark.parametrize(
    ("x", "error", "message"),
    [
        (pd.Series([[1, 2], np.nan]), ValueError, "row 1 is null"),
        (pd.Series([[1, 2], pd.NA]), ValueError, "row 1 is null"),
        (pd.Series([None, None]), ValueError, "row 0 is null"),
        (pd.Series([[1, 2], 3]), ValueError, r"row 1 has shape \(\)"),
        (pd.Series([[1, 2], "[3, 4]"]), TypeError, "row 1 is text"),
        (pd.Series(["[1, 2]", "[3, 4]"]), TypeError, "real numbers"),
        (pd.DataFrame([[1, 2], [3, None]], dtype="Int64"), ValueError, "row 1 holds"),
        (pl.Series([[1, 2], [3, None]], dtype=pl.Array(pl.Int8, 2)), ValueError, "row 1 holds"),
        (pl.Series([[True, False], [True, None]]), ValueError, "row 1 holds"),
        (pa.array([["1", "2"]]), TypeError, "real numbers"),
        (pa.array([[1, 2, 3]]), ValueError, r"\(n, 2\), got \(1, 3\)"),
        (pa.array([[[1], [2]], [[3], []]]), ValueError, "row 1 holds lists of different"),
        (np.array([[1, 2], [np.inf, 4]], ml_dtypes.bfloat16), ValueError, "row 1 holds infinity"),
        (np.zeros((1, 2), "V2"), TypeError, "real numbers"),
    ],
)
def test_other_faults(x, error, message):
    with pytest.raises(error, match=message):
        SRP(2, 8).encode(x)


def test_a_fault_in_a_later_block_of_the_base_is_placed():
    with pytest.raises(ValueError, match="starts at row 40: row 1 is null"):
        faisslsh.ground_truth(iter([X, pd.Series([X[0], None])]), X, 1)


@pytest.mark.parametrize("name", [name for name in COLUMNS if name != "pandas frame"])
def test_no_rows_and_one_row(name):
    encoder, column = SRP(6, 64), COLUMNS[name](X.tolist())
    assert encoder.encode(column[:0]).shape == (0, 8)
    for one in (column[4:5], getattr(column, "iloc", column)[4]):
        np.testing.assert_array_equal(encoder.encode(one), encoder.encode(X[4]))


def test_columns_of_matrices():
    encoder, matrices = BilinearSRP((2, 3), 64), X.reshape(-1, 2, 3)
    for column in (pd.Series(list(matrices)), pa.array(matrices.tolist())):
        np.testing.assert_array_equal(encoder.encode(column), encoder.encode(X))


def test_arrow_is_read_in_place_and_bytes_stay_bytes():
    codes = np.arange(60, dtype=np.uint8)
    data = as_rows(pa.FixedSizeListArray.from_arrays(codes, 6)[2:]).data
    assert data.dtype == np.uint8 and data[0, 0] == 12 and np.shares_memory(data, codes)


def test_bfloat16_is_not_widened_whole(set_threads):
    set_threads(1)
    x, encoder = np.ones((50_000, 128), ml_dtypes.bfloat16), SRP(128, 8)
    tracemalloc.start()
    encoder.encode(x)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < x.nbytes


def test_none_of_the_libraries_is_imported():
    code = """
        import sys, numpy, faisslsh
        faisslsh.SRP(2, 8).encode(numpy.fromiter([[1, 2], [3, 4]], object))
        print({"pandas", "polars", "pyarrow", "ml_dtypes", "torch"} & set(sys.modules))
    """
    assert run_python(code).stdout == "set()\n"
