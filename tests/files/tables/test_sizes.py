"""A stated size or count is honoured, and a contradiction is refused."""

import numpy as np
import pytest

ENTRIES = "0 0 4\n0 3 -1\n3 0 -1\n3 3 3\n1 1 2\n"
DENSE = "4 -1 0.5\n-1 3 0\n0.5 0 2\n"
SIZES = [
    "% size {n} {n}",
    "% Size = {n} {n}",
    "# size: {n}",
    "# shape=({n},{n})",
    "# {n}x{n}",
    "# {n} {n}",
    "# {n} by {n} sparse matrix",
    "// nrows={n} ncols={n}",
    "! number of rows: {n}\n! number of columns: {n}",
    "# rows cols nnz: {n} {n} 5",
    "# nnz = 5, {n} × {n}",
    "# n = {n}, m = {n}",
    "Matrix size {n} {n}",
    "size {n} {n}",
]


@pytest.mark.parametrize("line", SIZES)
def test_a_plain_size(load, line):
    assert load(line.format(n=6) + "\n" + ENTRIES).shape == (6, 6)
    for text, keywords in (
        (line.format(n=3) + "\n" + ENTRIES, {}),
        (line.format(n=6) + "\n" + ENTRIES, {"shape": (5, 5)}),
        (line.format(n=4) + "\n" + DENSE, {}),
        (line.format(n=4) + "\n" + DENSE, {"layout": "dense"}),
    ):
        with pytest.raises(ValueError, match=r"line \d: (?!.*header_lines)"):
            load(text, **keywords)
    skipped = line.count("\n") + 1
    assert load(line.format(n=3) + "\n" + ENTRIES, header_lines=skipped).shape == (4, 4)


@pytest.mark.parametrize(
    "line", ["# nnz={}", "% Non Zeros {}", "# {} entries", "Written by a script, nonzeros: {}"]
)
def test_a_plain_count(load, line):
    assert load(line.format(5) + "\n" + ENTRIES).shape == (4, 4)
    with pytest.raises(ValueError, match=r"line 1: .*1,005 entries, but the file has 5"):
        load(line.format("1,005") + "\n" + ENTRIES)


def test_a_statement_below_the_numbers(load):
    assert load(ENTRIES + "# size 6 6\n").shape == (6, 6)
    with pytest.raises(ValueError, match=r"line 6: .*7 entries"):
        load(ENTRIES + "# 7 entries\n")


@pytest.mark.parametrize(
    "line", ["# n = 6", "6", "6 5", "Cantilever, 6 x 6", "# 6x6 stiffness matrix of the beam"]
)
def test_what_may_be_the_size_is_asked_about(load, line):
    with pytest.raises(ValueError, match=r"line 1: .*pass shape=\(6, 6\)"):
        load(line + "\n" + ENTRIES)
    assert load(line + "\n" + ENTRIES, shape=(6, 6)).shape == (6, 6)


@pytest.mark.parametrize(
    "line",
    [
        "Stiffness of beam 7",
        "# Laplacian on a 10 x 10 grid",
        "# mesh size 32 32",
        "# block size 2",
        "# n = 100 steps",
        "# dimension 2",
        "# element size 0.5",
        "# 2024-12-21 10:30",
        "# 7 entries per row",
        "Matrix 12",
        "# shape (5, 3)",
        "# 5 rows",
        "# 1 1 7",
    ],
)
def test_other_numbers_are_no_size(load, line):
    assert load(line + "\n" + ENTRIES).shape == (4, 4)


def test_a_stated_size_settles_an_oblong_table(load):
    for line in ("# size 2 3", "2 3"):
        assert load(line + "\n-1 0.5 3\n0.5 2 4\n").shape == (2, 3)


def test_no_layout_opens_a_sized_table_that_lost_a_row(load):
    for line in ("3", "3 3"):
        with pytest.raises(ValueError, match=r"line 1: .*truncated"):
            load(line + "\n4 -1 0.5\n-1 3 0\n", layout="dense")


def test_skipping_a_size_line_as_advised_keeps_the_size(load):
    text = "6 6 4\n3 3 3\n0 3 -1\n3 0 -1\n0 0 4\n"
    with pytest.raises(ValueError, match="header_lines=1"):
        load(text)
    assert load(text, header_lines=1).shape == (6, 6)


@pytest.mark.parametrize("first", ["6 6 7", "3 3 4", "1 1 4O", "1 1 4 % the first of the entries"])
def test_skipping_is_not_advised_where_it_could_lose_a_size_or_an_entry(load, first):
    with pytest.raises(ValueError, match=r"line 1: (?!.*header_lines=1)"):
        load(first + "\n1 2 -1\n2 1 -1\n2 2 3\n4 4 2\n")


def test_a_title_is_no_header_of_diagonal_triplets(load):
    text = "Lumped mass\n1 1 4\n2 2 5\n3 3 6\n4 4 7\n"
    np.testing.assert_array_equal(load(text), np.diag([4, 5, 6, 7]))
