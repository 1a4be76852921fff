"""Empty cells in a spreadsheet's table."""

import pytest

TEXT = "4,-1,\n-1,3,-1\n,-1,2\n"
MATRIX = [[4, -1, 0], [-1, 3, -1], [0, -1, 2]]


@pytest.mark.parametrize("gap", [",", ";", "\t", ", "])
@pytest.mark.parametrize(
    ("text", "expected"),
    [
        (TEXT, MATRIX),
        (TEXT.replace("\n", "\r\n"), MATRIX),
        ("Stiffness,,\n" + TEXT, MATRIX),
        ("ux,uy,uz\n" + TEXT, MATRIX),
        ('"4","-1",""\n"-1","3","-1"\n"","-1","2"\n', MATRIX),
        (",0,1,2\n0,4,-1,\n1,-1,3,-1\n2,,-1,2\n", MATRIX),
        (",a,b,c\na,,,\nb,,3,-1\nc,,-1,\n", [[0, 0, 0], [0, 3, -1], [0, -1, 0]]),
        ("4,,\n,3,\n,,2\n", [[4, 0, 0], [0, 3, 0], [0, 0, 2]]),
        ("4,,-1\n,,\n-1,,3\n", [[4, 0, -1], [0, 0, 0], [-1, 0, 3]]),
        (",,,\n,4,,1\n,,3,\n,1,,\n", [[0] * 4, [0, 4, 0, 1], [0, 0, 3, 0], [0, 1, 0, 0]]),
    ],
    ids=lambda _: "",
)
def test_blanks_are_zeros_only_in_a_stated_dense_table(load, text, expected, gap):
    with pytest.raises(ValueError, match=r"line \d: .*empty.*layout='dense'"):
        load(text.replace(",", gap))
    assert load(text.replace(",", gap), layout="dense").tolist() == expected


def test_a_margin_around_a_full_table(load):
    assert load(",,\n,4,-1\n,-1,3\n").shape == (2, 2)
    assert load(",,\n,4,-1\n,-1,3\n", layout="dense").shape == (3, 3)
    assert load(",,\n,4,0\n,0,3\n", layout="dense").shape == (2, 2)
    assert load("4,-1,\n-1,3,\n", layout="dense").shape == (2, 2)
    assert load("4,-1,\n-1,3,\n", layout="dense", shape=(2, 3)).shape == (2, 3)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (TEXT + ",,\n", r"margin; pass shape=\(4, 3\)"),
        (",6,-7\n6,3,8\n-7,8,1\n", "index_column=False"),
        (TEXT.replace("3", "x"), "line 2: 'x'"),
        ("4,-1\n-1,3,-1\n,-1,2\n", r"line \d: "),
    ],
)
def test_what_the_layout_does_not_settle(load, text, message):
    with pytest.raises(ValueError, match=message):
        load(text, layout="dense")


def test_a_list_with_a_gap_is_not_offered_the_dense_layout(load):
    with pytest.raises(ValueError, match=r"line 2: .*2 fields where 3 belong$"):
        load("1,1,4\n1,2,\n2,1,-1\n2,2,3\n")
