"""Triplets and dense tables: the matrix, or the keyword that settles it. And fuzzing."""

import io
import re
from pathlib import Path

import numpy as np
import pytest
import scipy.io
import scipy.sparse as sp
from hypothesis import given, settings
from hypothesis import strategies as st

from xbm_estimator import load_matrix

from . import matrix_files
from .matrix_files import petsc, written
from .test_files import BOEING, CLEAN, SAVED_AS

load, save = matrix_files.load, matrix_files.save

A = np.array([[1234.5, -1.25, 0, 0], [2, 3, -2500, 0], [0, 8, 12345.678, 0.5], [0, 0, 6, 7]])
DENSE = [[f"{value:.10g}" for value in row] for row in A]
NAMES = ["ux", "uy", "uz", "rx"]


def entries(base):
    return [[str(i + base), str(j + base), DENSE[i][j]] for i, j in np.argwhere(A)]


def indexed(rows, labels=None):
    return [[str(label), *row] for label, row in zip(labels or range(99), rows, strict=False)]


def joined(rows, delimiter=","):
    return "".join(delimiter.join(row) + "\n" for row in rows)


TABLES = {
    "from 0": entries(0),
    "from 1": entries(1),
    "backwards": entries(1)[::-1],
    "named": [["row", "col", "value"], *entries(1)],
    "named otherwise": [["a", "b", "c"], *entries(0)],
    "reordered": [
        ["Value", "Column", "Row"],
        ["N/m", "-", "-"],
        *(row[::-1] for row in entries(1)),
    ],
    "indexed": indexed(entries(1)),
    "indexed and named": [["id", "i", "j", "v"], *indexed(entries(1))],
    "size line": [["4", "4", "10"], *entries(1)],
    "short size line": [["4", "4"], *entries(0)],
    "dense": DENSE,
    "dense, sized": [["4"], *DENSE],
    "dense, named": [NAMES, *DENSE],
    "dense, numbered": [list("0123"), *DENSE],
    "dense, indexed": indexed(DENSE),
    "dense, labelled": indexed(DENSE, NAMES),
    "pandas": [["", *"0123"], *indexed(DENSE)],
    "pandas, labelled": [["", *NAMES], *indexed(DENSE, NAMES)],
    "r": [NAMES, *indexed(DENSE, "1234")],
    "corner": [["dof", *"1234"], *indexed(DENSE, "1234")],
    "sorted otherwise": [["dof", *NAMES], *indexed(DENSE, NAMES)[::-1]],
    "nodes": [["", "10", "30", "20", "40"], *sorted(indexed(DENSE, [10, 30, 20, 40]))],
}


@pytest.mark.parametrize("rows", TABLES.values(), ids=TABLES)
def test_every_delimiter_with_and_without_a_title(load, rows):
    for delimiter in (",", ";", "\t", " ", ", ", "   "):
        for title in ("", "Stiffness of beam 7\n\n", "# K\n", "Exported,2024-01-05\n"):
            text = title + joined(rows, delimiter)
            np.testing.assert_array_equal(load(text), A, text)


def grouped(rows, form):
    return [[form(f"{float(field):,.10g}") for field in row] for row in rows]


WRITTEN = {
    "quoted": lambda rows: joined([f'"{field}"' for field in row] for row in rows),
    "thousands": lambda rows: joined(grouped(rows, '"{}"'.format)),
    "german": lambda rows: joined(grouped(rows, lambda x: x.translate({44: 46, 46: 44})), ";"),
    "french": lambda rows: joined(grouped(rows, lambda x: x.translate({44: 160, 46: 44})), "\t"),
    "swiss": lambda rows: joined(grouped(rows, lambda x: x.replace(",", "'")), ";"),
    "decimal comma": lambda rows: joined(rows, " ").replace(".", ","),
    "fortran": lambda rows: joined([f"{float(x):+.9E}".replace("E", "D") for x in r] for r in rows),
    "savetxt": lambda rows: written(np.savetxt, np.array(rows, float), header="K"),
    "offset": lambda rows: ",,,,,\n" + joined(["", *row, ""] for row in rows) + ",,,,,\n",
    "some trailing": lambda rows: joined(rows).replace("\n", ",\n", 2),
    "spaced": lambda rows: joined(rows, " ; "),
    "separator line": lambda rows: "sep=;\n" + joined(rows, ";"),
    "remarks": lambda rows: "```\n" + joined(rows).replace("\n", " # a, 1\n% 2,2,2\n") + "```",
    "minus sign": lambda rows: joined(rows).replace("-", "\u2212"),
}


@pytest.mark.parametrize("write", WRITTEN.values(), ids=WRITTEN)
def test_however_it_was_written(load, write):
    for rows in (DENSE, entries(1)):
        np.testing.assert_array_equal(load(write(rows)), A)


@pytest.mark.parametrize("saved", SAVED_AS.values(), ids=SAVED_AS)
def test_however_it_was_saved(load, saved):
    octave = "# name: K\n# type: matrix\n# rows: 4\n# columns: 4\n" + joined(DENSE, " ")
    abaqus = joined([i, "1", j, "1", value] for i, j, value in entries(1))
    for text in (
        "Café\n" + joined(TABLES["pandas"]),
        joined(TABLES["named"], "\t"),
        octave,
        abaqus,
    ):
        np.testing.assert_array_equal(load(saved(text)), A)


def test_complex_tables(load):
    matrix = np.array([[2, 1 - 3j], [1 + 3j, -4]])
    for text in (
        written(np.savetxt, matrix, delimiter=","),
        written(np.savetxt, matrix),
        "2+0i,1-3i\n1+3i,-4\n",
        "i j value\n0 0 2\n0 1 (1-3j)\n1 0 (1+3j)\n1 1 -4\n",
        "imag,row,col,real\n0,1,1,2\n-3,1,2,1\n3,2,1,1\n0,2,2,-4\n",
    ):
        np.testing.assert_array_equal(load(text), matrix)


THREE, LOWER = "1 1 2\n2 2 3\n3 3 4\n", "1 1 2\n2 1 3\n2 2 4\n3 3 5\n"
FIVE = "".join(f"{node},1,{node},1,7\n" for node in range(1, 6))


@pytest.mark.parametrize(
    ("text", "keywords", "expected"),
    [
        (THREE, {"layout": "triplets"}, np.diag([2, 3, 4])),
        (THREE, {"layout": "dense"}, [[1, 1, 2], [2, 2, 3], [3, 3, 4]]),
        (FIVE, {"layout": "abaqus"}, 7 * np.eye(5)),
        ("1 1 2 0\n1 2 0 1\n2 1 0 -1\n2 2 3 0\n", {"layout": "triplets"}, [[2, 1j], [-1j, 3]]),
        (LOWER, {"symmetry": "symmetric"}, [[2, 3, 0], [3, 4, 0], [0, 0, 5]]),
        (LOWER, {"symmetry": "general"}, [[2, 0, 0], [3, 4, 0], [0, 0, 5]]),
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
    ("rows", "old", "new", "message"),
    [
        (entries(1), "1234.5", "12O4.5", "line 1: '12O4.5' is not a finite number"),
        (entries(1), "1,1,1234.5", "1,l,n/a", "line 1: 'l'"),
        (entries(1), "1,1,1234.5", "1 1-1234.5", "line 1: "),
        (entries(1), "1,1,1234.5", "#N/A,1,1", "line 1: '#N/A'"),
        (entries(1), "1,1,1234.5", "1,1", "line 1: .*header_lines=1"),
        (entries(1), "2,2,3", "2,2.5,3", "line 4: .*not both indices"),
        (entries(1), "2,2,3", "2,2,3,4", "line 4: .*4 fields where 3 belong"),
        (entries(1), "2,2,3", "2,2,30%", "line 4: '30%'"),
        (entries(1), "2,2,3", "2,2,1e999", "line 4: .*finite"),
        (entries(1), "2,2,3", "2,99999999999,3", "line 4: .*limit"),
        (entries(1), "\n", ",ok\n", "line 1: 'ok' is not a number"),
        (entries(1), "2,2,3", "****,2,3", r"line 4: '\*\*\*\*'"),
        (entries(1), "2,2,3", "###,2,3", "line 4: '###'"),
        (entries(1), "2,2,3", "#NV,2,3", "line 4: '#NV'"),
        (DENSE, "1234.5,-1.25,0,0", "NA,NA,NA,NA", "line 2: .*3 lines of 4 numbers"),
        (DENSE, ",0\n", ",\n", "line 1: "),
        (DENSE + DENSE, "7\n1", "7\n# M\n1", "line 1: "),
        ([row[::-1] for row in entries(1)], "", "", "line 1: "),
        (DENSE, "2,3,", "2,,", "line 2: field 2 .* is empty"),
        (DENSE, "6,7\n", "6", "line 4: .*3 fields where 4 belong"),
        (DENSE, "8", "nan", "line 3: 'nan'"),
        (TABLES["pandas, labelled"], "6,7\n", "6,7\nTotal,1,2,3,4\n", "line 6: .*totals"),
        (TABLES["size line"], "4,4,7\n", "", "line 1: .*size, although 9 entries follow"),
        (
            [["row", "col", "value"], ["1", "1", ""]] + [["2", "2", ""]] * 2,
            "",
            "",
            "'value' is empty",
        ),
    ],
    ids=lambda _: "",
)
def test_faults_name_the_line_and_the_cause(load, rows, old, new, message):
    with pytest.raises(ValueError, match=rf"case\.mtx: .*{message}"):
        load(joined(rows).replace(old, new))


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


SEEDS = [
    *(joined(rows, gap).encode() for rows in TABLES.values() for gap in ", "),
    *[b"-1,1, -1,1, 2.\n1,1, -1,1, 3.\n1,1, 1,1, 4.\n1,2, 1,2, 5e3\n", petsc(A), petsc(A, ">i8")]
    * 6,
    *[
        (Path(__file__).parents[1] / "data" / "octave.txt").read_bytes(),
        CLEAN.encode(),
        BOEING.encode(),
    ]
    * 6,
]
PIECES = [
    *(bytes([octet]) for octet in b'\n\r\t ,;"#%:.-+eDj()019x\0\xa0\xff'),
    b"",
    b"9" * 20,
    b"e308",
]
KEYWORDS = [
    *[{}] * 6,
    *({"layout": layout} for layout in ("dense", "triplets", "abaqus")),
    *({"name": name} for name in ("Z", "P", "I", "C", "model.K")),
    {"symmetry": "hermitian"},
    {"index_column": True},
    {"header_lines": 2},
    {"decimal": ","},
]
EDITS = st.lists(
    st.tuples(st.floats(0, 1), st.sampled_from([0, 1, 2, 9, 999]), st.sampled_from(PIECES)),
    max_size=5,
)
# These faults belong to no one line.
WHOLE_FILE = (
    "it holds|is empty|does not apply|PETSc|add up|is not from 0|must be (finite|square)|codec"
)


@settings(max_examples=600)
@given(st.sampled_from([b"", *SEEDS]), EDITS, st.sampled_from(KEYWORDS))
def test_any_input_gives_a_matrix_or_a_cause(save, seed, edits, keywords):
    content = bytearray(seed)
    for share, length, piece in edits:
        start = int(share * len(content))
        content[start : start + length] = piece
    outcome = None
    try:
        matrix = load_matrix(save(bytes(content)), **keywords)
    except ValueError as error:
        outcome = str(error)
    if outcome is None:
        matrix.check_format()
        assert np.isfinite(matrix.data).all()
    else:
        assert re.search(rf"case\.mtx: (line [1-9]\d*: \S|.*({WHOLE_FILE}))", outcome)
