"""What deal.II prints."""

from functools import partial

import numpy as np
import pytest

from ...support import T
from ..samples import SAVED_AS
from ..writers import dealii_across, dealii_arrays, dealii_print

PRINTED = "(0,0) 4\n(0,1) -1\n(1,0) -1\n(1,1) 3\n"
WRITERS = [dealii_print, dealii_across, dealii_arrays, partial(dealii_arrays, order=(0, 1, 2))]


@pytest.mark.parametrize(
    "text",
    [
        PRINTED,
        "System matrix:\n" + PRINTED,
        " 0,0:4 0,1:-1 1,1:3 1,0:-1\n",
        "4 -1 3 -1 \n0 0 1 1 \n0 1 1 0 \n",
        "0 0 1 1\n0 1 0 1\n4 -1 -1 3\n",
    ],
)
def test_each_form(load, text):
    assert load(text).tolist() == [[4, -1], [-1, 3]]


@pytest.mark.parametrize("saved", SAVED_AS.values(), ids=SAVED_AS)
def test_however_it_was_saved(load, saved):
    for write in WRITERS:
        np.testing.assert_array_equal(load(saved(write(T))), T)


@pytest.mark.parametrize("write", WRITERS)
def test_a_triangle_is_not_mirrored_unasked(load, write):
    np.testing.assert_array_equal(load(write(np.tril(T))), np.tril(T))
    np.testing.assert_array_equal(load(write(np.tril(T)), symmetry="symmetric"), T)


@pytest.mark.parametrize("write", WRITERS)
def test_an_oblong_matrix_needs_its_shape(load, write):
    with pytest.raises(ValueError, match=r"shape=\(3, 4\)"):
        load(write(T[:3]))
    np.testing.assert_array_equal(load(write(T[:3]), shape=(3, 4)), T[:3])


def test_three_lines_stay_a_table_on_request(load):
    assert load(dealii_arrays(T), layout="dense").shape == (3, 10)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (PRINTED + "(1,2\n", r"line 5: '\(1,2' is not an entry"),
        (PRINTED.replace("3", "nan"), "line 4: 'nan'"),
        ("K = " + PRINTED, r"line \d: "),
        (PRINTED + PRINTED, "line 5: .*file of its own"),
        (PRINTED + "(99999999999,0) 1\n", "line 5: .*limit"),
        ("% size 1 1\n" + PRINTED, r"line 3: entry \(0, 1\) has no place"),
        ("(1,1) 4\n(2,2) 3\n", "line 1: .*no index is 0"),
        ("   (1,1)        4\n   (2,2)        3\n", "screen"),
        ("Block (0, 0)\n" + PRINTED, "BlockSparseMatrix"),
    ],
    ids=lambda _: "",
)
def test_faults(load, text, message):
    with pytest.raises(ValueError, match=message):
        load(text)
