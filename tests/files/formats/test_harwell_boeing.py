"""Harwell-Boeing files."""

import io

import numpy as np
import pytest
import scipy.io
import scipy.sparse as sp

from benchmarks.problems import band

from ..samples import BOEING


def test_harwell_boeing_variants(load):
    matrix, stream = sp.csc_array(band(3, kind="general").real), io.StringIO()
    scipy.io.hb_write(stream, matrix)
    np.testing.assert_array_equal(load(stream.getvalue()), matrix.toarray())
    header = (
        "title\n 3 1 1 1{}\n{} 2 2 2 0\n(3I2) (2I2) (4F4.1)\n{} 1 3 3\n 1 2\n 1.0 0.0 2.0 3.0\n"
    )
    assert load(header.format("", "cha", "")).tolist() == [[1, 2 - 3j], [2 + 3j, 0]]
    assert load(header.format(" 1", "PSA", "F 1 0\n")).tolist() == [[1, 1], [1, 0]]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (BOEING.replace("3             3             0", "4 3 0"), "line 3: .*square"),
        (BOEING.replace("RSA", "RSE"), "line 3: .*elements"),
        (BOEING.replace("133", "143"), "line 6: row 4"),
        (BOEING.replace(" 1 3 3 4", " 1 3 2 4"), "line 5: .*pointers"),
        (BOEING.replace("40.00", "4O.00"), "line 8: '4O.00'"),
        (BOEING.replace("40.00", " 4000"), "line 8: .*decimal point"),
        (BOEING.replace("    40.00\n", ""), "line 7: .*truncated"),
    ],
)
def test_faults_name_the_file_the_line_and_the_cause(load, text, message):
    with pytest.raises(ValueError, match=rf"case\.mtx: .*{message}"):
        load(text)
