"""No number is read in part."""

import re

import numpy as np
import pytest
import scipy.io
import scipy.sparse as sp
from hypothesis import given, settings
from hypothesis import strategies as st

from xbm_estimator import load_matrix

from .samples import joined, written


def test_a_long_table_whose_parts_differ(save):
    matrix = sp.coo_array(
        sp.random_array((10**5, 10**5), density=1e-5, rng=0) + sp.eye_array(10**5)
    )
    lines = written(scipy.io.mmwrite, matrix, symmetry="general").split(b"\n")[3:]
    lines[90_000] = lines[90_000].replace(b" ", b".0 ", 1) + b"\n"
    assert not (load_matrix(save(b"\r\n".join(lines))) != matrix).nnz
    lines[150_000] += b" 1"
    lines[150_001] = lines[150_001].partition(b" ")[2]
    with pytest.raises(ValueError, match=r"line 150002: .*4 fields"):
        load_matrix(save(b"\n".join(lines)))


@settings(max_examples=300)
@given(st.text("019.e-+", min_size=1, max_size=11), st.integers(0, 2), st.sampled_from(" ,\t"))
def test_no_token_is_ever_read_in_part(load, token, column, delimiter):
    rows = [["5", "6", "7"] for _ in range(3)]
    rows[1][column] = token
    try:
        # Fortran drops the letter before an exponent of three digits.
        value = float(re.sub(r"(\.\d+)([+-]\d{3})$", r"\1e\2", token))
        np.asarray_chkfinite(value)
    except ValueError:
        with pytest.raises(ValueError, match="line 2"):
            load(joined(rows, delimiter), layout="dense")
    else:
        assert load(joined(rows, delimiter), layout="dense")[1, column] == value
