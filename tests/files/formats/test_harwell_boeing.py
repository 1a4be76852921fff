"""Harwell-Boeing files."""

import io

import numpy as np
import pytest
import scipy.io
import scipy.sparse as sp

from benchmarks.problems import band

from ...support import T
from ..samples import BOEING
from ..writers import harwell_boeing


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


@pytest.mark.parametrize(
    "integers",
    [("(1X,8I9)", 8, " ", "{:9}"), ("(2X,3I2)", 3, "  ", "{:2}")],
)
@pytest.mark.parametrize(
    "values",
    [
        ("(1X,1P,3E10.3)", 3, " ", "{:10.3E}"),
        ("(1P3D10.3)", 3, "", "{:10.3E}"),
        ("(3(1X,1PE10.3))", 3, "", " {:10.3E}"),
        ("(2(2(F6.3)))", 4, "", "{:6.3f}"),
    ],
)
def test_formats_with_skips_scales_and_groups(load, integers, values):
    np.testing.assert_array_equal(load(harwell_boeing(-T, integers, values)), -T)


def test_a_scale_applies_only_where_there_is_no_exponent(load):
    text = harwell_boeing(T, values=("(2(1X,2PF8.2))", 2, "", " {:8.2f}"))
    np.testing.assert_array_equal(load(text), T / 100)


def test_no_number_is_passed_over(load):
    text = harwell_boeing(-abs(T), values=("(2X,3E10.3)", 3, "7 ", "{:10.3E}"))
    with pytest.raises(ValueError, match="line 8: a number stands outside"):
        load(text)
    with pytest.raises(ValueError, match="line 9: numbers follow"):
        load(BOEING + BOEING)
