"""Tables with blank cells of one width, as from deal.II's print_formatted."""

import numpy as np
import pytest

from ...support import T
from ..samples import written
from ..writers import dealii_formatted


@pytest.mark.parametrize(("form", "width"), [(".3e", 10), (".3f", 5), (".2f", 9), (".10e", 17)])
@pytest.mark.parametrize(
    "matrix", [T, 100 * T, np.diag([1.5, 2, 3])], ids=["T", "wide", "diagonal"]
)
def test_blanks_are_zeros(load, matrix, form, width):
    text = dealii_formatted(matrix, form, width)
    trimmed = "".join(line.rstrip() + "\n" for line in text.splitlines())
    for content in (text, text.replace("\n", "\r\n"), trimmed, "Stiffness:\n" + text + "   \n"):
        np.testing.assert_array_equal(load(content), matrix)


def test_an_oblong_table_needs_its_layout(load):
    np.testing.assert_array_equal(load(dealii_formatted(T[:3]), layout="dense"), T[:3])


def test_wide_gaps_between_columns_are_no_cells(load):
    listed = [[i, j, T[i, j]] for i, j in np.argwhere(T)]
    for width in range(10, 40):
        np.testing.assert_array_equal(load(written(np.savetxt, T, f"%{width}.3e")), T)
        np.testing.assert_array_equal(load(written(np.savetxt, listed, f"%{width}.3e")), T)


def test_a_ragged_triangle_is_not_taken_for_the_matrix(load):
    text = "".join(line.rstrip() + "\n" for line in dealii_formatted(np.tril(T)).splitlines())
    with pytest.raises(ValueError, match="line "):
        load(text)
