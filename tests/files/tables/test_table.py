"""Titles, headers, delimiters and spellings in tables."""

import numpy as np
import pytest

from ..samples import DENSE, TABLES, A, entries, joined, written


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
