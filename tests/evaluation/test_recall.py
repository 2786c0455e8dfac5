import numpy as np
import pytest

from faisslsh.evaluation import recall_at

FOUND = [[5, 1, 2, 9], [7, 8, 3, 4]]
TRUTH = [[1, 2, 3], [7, 6, 4]]


@pytest.mark.parametrize(
    ("R", "n", "expected"), [(1, 1, 1 / 2), (2, 1, 1), (2, 2, 1 / 2), (3, 2, 3 / 4), (4, 3, 2 / 3)]
)
def test_by_hand(R, n, expected):
    assert recall_at(FOUND, TRUTH, R, n) == pytest.approx(expected)
    pair = (np.zeros((2, 3)), np.array(TRUTH, np.uint32))
    assert recall_at((np.zeros((2, 4)), FOUND), pair, R, n) == pytest.approx(expected)


def test_a_repeated_id_counts_once():
    assert recall_at([[1, 1, 1]], [[1, 2, 3]], 3, 3) == pytest.approx(1 / 3)
    assert recall_at([[1, 8, 9]], [[1, 1, 3]], 3, 3) == 1 / 2


def test_padding_is_neither_a_hit_nor_a_neighbour():
    assert recall_at([[-1, -1]], [[4, -1]], 2, 2) == 0
    assert recall_at([[4, -1], [-1, -1]], [[4, -1], [-1, -1]], 2, 2) == 1


def test_tied_rows_stand_in_for_each_other_but_not_for_nearer_ones():
    truth = ([[1.0, 2, 2, 2, 3]], [[10, 11, 12, 13, 14]])
    assert recall_at([[10, 13]], truth, 2, 2) == 1 / 2
    assert recall_at([[10, 13]], truth, 2, 2, ties=True) == 1
    assert recall_at([[12, 13]], truth, 2, 2, ties=True) == 1 / 2
    assert recall_at([[10, 14]], truth, 2, 2, ties=True) == 1 / 2
    assert recall_at([[10, 11, 12, 13]], truth, 4, 2, ties=True) == 1


@pytest.mark.parametrize(
    ("change", "error", "message"),
    [
        ({"R": 5}, ValueError, "5 results a query, got 4"),
        ({"n": 4}, ValueError, "4 true neighbours a query, got 3"),
        ({"R": 1.5}, TypeError, "R must be an integer"),
        ({"truth": TRUTH[:1]}, ValueError, "1 rows, but there are 2 queries"),
        ({"truth": [[0.5], [1.5]]}, TypeError, "integer ids"),
        ({"truth": [[-1], [-1]]}, ValueError, "no neighbours"),
        ({"found": [1, 2]}, ValueError, "shape"),
        ({"found": [[1, 2], [3]]}, ValueError, "one length"),
        ({"ties": True}, ValueError, r"pair \(D, I\)"),
    ],
)
def test_bad_input(change, error, message):
    with pytest.raises(error, match=message):
        recall_at(**{"found": FOUND, "truth": TRUTH, "R": 1} | change)
