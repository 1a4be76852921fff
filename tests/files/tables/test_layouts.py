"""What a table means, or the keyword that settles it."""

import io

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from ...support import T
from ..samples import CLEAN, LOWER, TABLES, abaqus, joined, triplets, written


@pytest.mark.parametrize(("write", "file"), [(abaqus, "job.mtx"), (triplets, "job.sti")])
def test_an_export_that_is_cut_or_doubled(load, write, file):
    text = write(LOWER).rstrip()
    np.testing.assert_array_equal(load(text, file), T)
    for lost in range(1, len(text.split()[-1])):
        with pytest.raises(ValueError, match=f"line {len(LOWER)}: "):
            load(text[:-lost], file)
    with pytest.raises(ValueError, match=f"line {len(LOWER) + 1}: .*line 1, .*two matrices"):
        load(2 * write(LOWER), file)


THREE, TRIANGLE = "1 1 2\n2 2 3\n3 3 4\n", "1 1 2\n2 1 3\n2 2 4\n3 3 5\n"
FIVE = "".join(f"{node},1,{node},1,7\n" for node in range(1, 6))


@pytest.mark.parametrize(
    ("text", "keywords", "expected"),
    [
        (THREE, {"layout": "triplets"}, np.diag([2, 3, 4])),
        (THREE, {"layout": "dense"}, [[1, 1, 2], [2, 2, 3], [3, 3, 4]]),
        (FIVE, {"layout": "abaqus"}, 7 * np.eye(5)),
        ("1 1 2 0\n1 2 0 1\n2 1 0 -1\n2 2 3 0\n", {"layout": "triplets"}, [[2, 1j], [-1j, 3]]),
        (TRIANGLE, {"symmetry": "symmetric"}, [[2, 3, 0], [3, 4, 0], [0, 0, 5]]),
        (TRIANGLE, {"symmetry": "general"}, [[2, 0, 0], [3, 4, 0], [0, 0, 5]]),
        ("i,j,re,im\n1,1,2,0\n2,1,0,1\n", {"symmetry": "hermitian"}, [[2, -1j], [1j, 0]]),
        ("2 2 5\n3 3 6\n", {"index_base": 1}, np.diag([0, 5, 6])),
        ("2 2 5\n3 3 6\n", {"index_base": 0}, np.diag([0, 0, 5, 6])),
        ("1 3 5\n2 1 6\n", {"shape": (2, 3)}, [[0, 0, 5], [6, 0, 0]]),
        ("1,2\n3,4\n5,6\n", {"header_lines": 0}, [[1, 2], [3, 4], [5, 6]]),
        ("1,2\n3,4\n5,6\n", {"header_lines": 1}, [[3, 4], [5, 6]]),
        ("0,1,2\n0,0,5\n1,1,6\n0,0,1\n1,1,1\n", {"header_lines": 1}, np.diag([6, 7])),
        ("3 3 9\n1 1 5\n2 2 6\n3 3 7\n3 3 1\n", {"header_lines": 1}, np.diag([5, 6, 8])),
        ("0,0,0,2\n1,0,1,3\n2,1,0,4\n3,1,1,5\n", {"index_column": True}, [[2, 3], [4, 5]]),
        ("1,-2,3\n2,-4,5\n", {"index_column": True}, [[-2, 3], [-4, 5]]),
        ("1,-2,3\n2,-4,5\n", {"index_column": False}, [[1, -2, 3], [2, -4, 5]]),
        ("1.500;0\n0;2\n", {"decimal": ","}, np.diag([1500, 2])),
        ("1.500;0\n0;2\n", {"decimal": "."}, np.diag([1.5, 2])),
        ("5\n2\n3\n", {"layout": "dense"}, [[5], [2], [3]]),
        ("-1 0.5 3\n0.5 2 4\n", {"layout": "dense"}, [[-1, 0.5, 3], [0.5, 2, 4]]),
        ("# K\n1 1 2\n2 2 3\n# M\n1 1 4\n2 2 4\n", {"layout": "triplets"}, np.diag([6, 7])),
        (FIVE + FIVE, {"layout": "abaqus"}, 14 * np.eye(5)),
        ("1,500;0\n0;2\n", {"decimal": ","}, np.diag([1.5, 2])),
        ("1,500;0\n0;2\n", {"decimal": "."}, np.diag([1500, 2])),
    ],
    ids=lambda value: next(iter(value)) if isinstance(value, dict) else "",
)
def test_a_doubt_names_the_keyword_that_settles_it(load, text, keywords, expected):
    with pytest.raises(ValueError, match=rf"case\.mtx: line \d: .*pass.* {next(iter(keywords))}="):
        load(text)
    np.testing.assert_array_equal(load(text, **keywords), expected)


@pytest.mark.parametrize(
    "matrix",
    [
        [[5]],
        [[1, 2], [3, 4]],
        [[2, -1, 0], [-1, 2, -1], [0, -1, 2]],
        np.diag([1, 2, 3, 4]),
        np.triu(np.ones((4, 4))),
        np.arange(16).reshape(4, 4),
        np.eye(5),
    ],
    ids=lambda _: "",
)
def test_dense_tables_that_leave_no_doubt(load, matrix):
    np.testing.assert_array_equal(load(written(np.savetxt, matrix, delimiter=",")), matrix)


def test_a_scripts_repeated_entries_are_summed(load):
    assert load("# K\n1 1 2\n2 2 3\n1 1 4\n2 2 4\n").tolist() == [[6, 0], [0, 7]]


def test_a_dense_triangle_is_mirrored_on_request(load):
    assert load("1 0\n2 3\n", symmetry="symmetric").tolist() == [[1, 2], [2, 3]]


@pytest.mark.parametrize(
    ("text", "keywords", "message"),
    [
        (THREE, {"layout": "coo"}, "layout must be one of"),
        (THREE, {"shape": 3}, "shape must be"),
        (THREE, {"header_lines": -1}, "header_lines must be"),
        (THREE, {"dtype": "float32"}, "dtype= does not apply"),
        ("2 -1\n-1 2\n", {"index_base": 0}, "index_base= does not apply"),
        (CLEAN, {"symmetry": "general"}, "symmetry= does not apply"),
        (CLEAN, {"shape": (4, 4)}, r"shape= has \(4, 4\)"),
    ],
    ids=lambda _: "",
)
def test_no_keyword_is_ignored(load, text, keywords, message):
    with pytest.raises(ValueError, match=message):
        load(text, **keywords)


@settings(max_examples=100)
@given(st.data())
def test_any_triplets_come_back(load, data):
    index, value = st.integers(0, 11), st.floats(-1e300, 1e300)
    listed = data.draw(
        st.lists(st.tuples(index, index, value), min_size=1, unique_by=lambda x: x[:2])
    )
    gap = data.draw(st.sampled_from([",", ";", "\t", " ", " , ", "  "]))
    end = data.draw(st.sampled_from(["\n", "\r\n", " \n", "\n\n"]))
    form = data.draw(st.sampled_from(["{!r}", "{:.17e}", "{:30.17G}"]))
    expected, text = np.zeros((12, 12)), io.StringIO()
    for i, j, number in listed:
        expected[i, j] = number
        text.write(gap.join([str(i), str(j), form.format(number)]) + end)
    keywords = {"shape": (12, 12), "index_base": 0, "symmetry": "general", "header_lines": 0}
    np.testing.assert_array_equal(load(text.getvalue(), **keywords), expected)


def test_a_stated_layout_drops_nothing_on_a_guess(load):
    wide = [[1, 0.5, 3], [2, 4, 0.25]]
    for title in ("", "Stiffness matrix\n", "a b c\n"):
        assert load(title + "1 0.5 3\n2 4 0.25\n", layout="dense").tolist() == wide
    assert load("1,0.5,3\n2,4,0.25\n", layout="dense").tolist() == wide
    assert load("1,2\n0.5,3\n4,0.25\n", layout="dense").shape == (3, 2)
    assert load("1 1 2 1\n2 2 3 0\n", layout="triplets").tolist() == [[2 + 1j, 0], [0, 3]]
    with pytest.raises(ValueError, match="index_column="):
        load(joined(TABLES["indexed"]), layout="triplets")


@pytest.mark.parametrize("header", ["index,a,b", ",a,b", "node,a,b", "a,b", ",1,2"])
def test_a_header_still_marks_an_index_column(load, header):
    text = header + "\n1,0.5,3\n2,4,0.25\n"
    assert load(text, layout="dense").tolist() == [[0.5, 3], [4, 0.25]]
