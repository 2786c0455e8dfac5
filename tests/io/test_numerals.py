"""The compiled parser of numbers, against Python's own."""

import csv
from decimal import Context, Decimal, localcontext
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_array_equal

from faisslsh import _kernels
from faisslsh.io.numerals import is_number
from faisslsh.io.text.cells import cells_of, split_rows


def parsed(rows, delimiter=",", mark=".", targets=(0,)):
    out = np.zeros((len(rows), max(targets) + 1), np.float32)
    return out, _kernels.parse_numbers(rows, delimiter, mark, np.array(targets, np.int32), out)


def check_bits(texts):
    out, left = parsed(texts)
    assert left == []
    expected = np.array(list(map(float, texts))).astype(np.float32)
    assert_array_equal(out[:, 0].view(np.uint32), expected.view(np.uint32))


def any_float32(count):
    values = np.random.default_rng(0).integers(2**32, size=count, dtype=np.uint32).view(np.float32)
    return values[np.isfinite(values)]


@pytest.mark.parametrize("form", ["{!r}", "{:.9g}", "{:.18e}", "{:.3E}", "{:.60f}", "{:+030.8f}"])
def test_every_magnitude_gives_pythons_bits(form):
    check_bits([form.format(value) for value in any_float32(5000).tolist() if abs(value) < 3e38])


@pytest.mark.parametrize("digits", [15, 16, 17, 18, 19, 20, 40])
def test_numbers_halfway_between_two_floats_round_as_in_python(digits):
    low = any_float32(2000)
    halfway = (low.astype(np.float64) + np.nextafter(low, np.float32(0))) / 2
    with localcontext(Context(prec=digits)):
        near = [+Decimal(value) for value in halfway.tolist()]
        check_bits(
            [str(v) for value in near for v in (value, value.next_plus(), value.next_minus())]
        )


def test_edges():
    check_bits(["-0", "0e999999999999", "1e-999", "5.", ".5", "0" * 99 + "1", "3.4028235e38"])
    assert parsed(["3.4028236e38", "1e999999999999", "9" * 400])[1] == [0, 1, 2]


@settings(max_examples=500, deadline=None, derandomize=True, database=None)
@given(st.text("0123456789.eE+- \0x", max_size=7))
def test_only_numbers_pass(text):
    if is_number(text.strip(" ")) and abs(float(text)) < 3e38:
        check_bits([text])
    elif not is_number(text.strip(" ")):
        assert parsed([text])[1] == [0]


def test_cells_are_passed_over_or_must_be_blank():
    rows = ['"a,""b,",1,2,', 'é , "1" ,2, ', "a,1,2,x", "a,1,2", "a,1,2,,", '"a,1,2,']
    out, left = parsed(rows, targets=(-1, 1, 0, -2))
    assert out[:2].tolist() == [[2, 1]] * 2
    assert left == [2, 3, 4, 5]
    out, left = parsed(['"1,5",2', "1,5,2", "1.5,2"], ",", ",", (0, 1))
    assert (out[0].tolist(), left) == ([1.5, 2], [1, 2])
    out, left = parsed([" a \t1  2 ", "a 1-2", "a\xa0b 1 2"], " ", ".", (-1, 0, 1))
    assert (out[0].tolist(), left) == ([1, 2], [1, 2])


@pytest.mark.parametrize("delimiter", ",\t ")
def test_long_rows_with_any_one_letter_changed(delimiter):
    rng = np.random.default_rng(0)
    rows = []
    for _ in range(3000):
        cells = [f"{value:.{rng.integers(18)}f}" for value in rng.normal(0, 300, 20)]
        letters = list(delimiter.join(["name", *cells]))
        letters[rng.integers(len(letters))] = rng.choice([*"7.-e/:x\x7fé", delimiter])
        rows.append("".join(letters))
    out, left = parsed(rows, delimiter, ".", (-1, *range(20)))
    assert 500 < len(left) < 2800
    for at in set(range(len(rows))) - set(left):
        cells = rows[at].split(None if delimiter == " " else delimiter)[1:]
        assert out[at].tolist() == np.array(list(map(float, cells)), np.float32).tolist()


@settings(max_examples=500, deadline=None, derandomize=True, database=None)
@given(st.text('a,"  ', max_size=9))
def test_a_line_is_split_as_the_csv_module_does(line):
    rows = split_rows(Path("a.csv"), iter([(1, line)]), ",")
    try:
        [cells] = csv.reader([line.rstrip(" ")], skipinitialspace=True, strict=True)
    except csv.Error:
        with pytest.raises(ValueError, match="do not pair up"):
            next(rows)
    else:
        found = cells_of(next(rows)[1], ",")
        assert [cell.strip() for cell in found] == [cell.strip() for cell in cells or [""]]


def test_targets_outside_the_output_are_refused():
    with pytest.raises(ValueError, match="out of range"):
        _kernels.parse_numbers(["1"], ",", ".", np.array([1], np.int32), np.zeros((1, 1), "f4"))
