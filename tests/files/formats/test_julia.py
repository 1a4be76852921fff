"""Julia's writedlm, and complex numbers written as pairs."""

import numpy as np
import pytest

HERMITIAN = [[4, 1 - 0.5j], [1 + 0.5j, 3]]


@pytest.mark.parametrize("gap", ["\t", ",", ";", " ", ", "])
@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("4.0 + 0.0im|1.0 - 0.5im\n1.0 + 0.5im|3.0 + 0.0im\n", HERMITIAN),
        ("4 + 0i|1 - 0.5i\n1 + 0.5i|3 + 0i\n", HERMITIAN),
        ("4.0+0.0im|1.0-0.5im\n1.0+0.5im|3.0-0.0im\n", HERMITIAN),
        ("4.0f0 + 0.0f0im|1.0f0 - 5.0f-1im\n1.0f0 + 0.5f0im|3.0f0 + 0.0f0im\n", HERMITIAN),
        ("4//1 + 0//1*im|1//1 - 1//2*im\n1//1 + 1//2*im|3//1 + 0//1*im\n", HERMITIAN),
        ("1|1|4.0 + 0.0im\n2|1|1.0 + 0.5im\n1|2|1.0 - 0.5im\n2|2|3.0 + 0.0im\n", HERMITIAN),
        (
            "4 + 100im|1.0e-10 - 2.0e20im\n0 + 0im|-1 - 1im\n",
            [[4 + 100j, 1e-10 - 2e20j], [0, -1 - 1j]],
        ),
        ("Float16(1.5) - Float16(2.0)im\n", [[1.5 - 2j]]),
        ("1.5|2.0f-10\n-1.0f7|3.0\n", [[1.5, 2e-10], [-1e7, 3]]),
        ("1//3|-2//7\n0//1|5//1\n", [[1 / 3, -2 / 7], [0, 5]]),
        ("true|false\nfalse|true\n", np.eye(2)),
        ("(4,0)|(1,-0.5)\n(1,0.5)|(3,0)\n", HERMITIAN),
        (" ( 4.0, 0.0)|( 1.0,-.5D0)\n ( 1.0, +.5)|( 3.0, 0.0)\n", HERMITIAN),
        ("0|0|(4,0)\n0|1|(1,-0.5)\n1|0|(1,0.5)\n1|1|(3,0)\n", HERMITIAN),
    ],
    ids=lambda _: "",
)
def test_each_spelling(load, text, expected, gap):
    np.testing.assert_array_equal(load(text.replace("|", gap)), expected)


@pytest.mark.parametrize(
    "field",
    ["NaN", "-Inf", "NaN32", "missing", "NaN + NaN*im", "1.0 + Inf*im", "1//0", "1.5 - 103"],
)
@pytest.mark.parametrize("line", [1, 2])
@pytest.mark.parametrize("column", [0, 1])
def test_what_is_no_finite_number_is_refused(load, field, line, column):
    rows = [["4.0 + 0.0im", "1.0 - 0.5im", "2.0 + 0.0im"] for _ in range(3)]
    rows[line - 1][column] = field
    for keywords in ({}, {"layout": "dense"}):
        with pytest.raises(ValueError, match=f"line {line}: "):
            load("".join("\t".join(row) + "\n" for row in rows), **keywords)
