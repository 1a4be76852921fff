"""Fortran's formats."""

import pytest

from xbm_estimator.files.fortran import parse_format, split_formats


def columns(fields):
    return [(field.start, field.stop) for field in fields]


@pytest.mark.parametrize(
    ("text", "first", "others"),
    [
        ("(2I5)", [(0, 5), (5, 10)], None),
        ("(1X,2I9)", [(1, 10), (10, 19)], None),
        ("( 2 (1x, i3.3) )", [(1, 4), (5, 8)], None),
        ("(1P2E20.12E3)", [(0, 20), (20, 40)], None),
        ("(2(2(ES4.1),TR2))", [(0, 4), (4, 8), (10, 14), (14, 18)], None),
        ("(T3,SP,D9.2,G7.1)", [(2, 11), (11, 18)], None),
        # A new line starts again from the last outer group.
        ("(2X,2(F4.1))", [(2, 6), (6, 10)], [(0, 4), (4, 8)]),
        (
            "(I2,(I3),2(I4),I1)",
            [(0, 2), (2, 5), (5, 9), (9, 13), (13, 14)],
            [(0, 4), (4, 8), (8, 9)],
        ),
    ],
)
def test_where_the_fields_stand(text, first, others):
    (items,) = split_formats(text.encode())
    found = parse_format(items)
    assert (columns(found.first), columns(found.others)) == (first, others or first)


def test_a_scale_holds_until_the_next():
    found = parse_format(b"F4.1,2P,F4.1,(F4.1,-1P)")
    assert [field.scale for field in found.first + found.others] == [0, 2, 2, -1]


@pytest.mark.parametrize(
    "items", [b"", b"3X", b"I0", b"4A8", b"I5/I5", b"9999I9", b"9999(9999(9999(1X)))"]
)
def test_what_cannot_be_read_is_refused(items):
    with pytest.raises(ValueError, match="format"):
        parse_format(items)
