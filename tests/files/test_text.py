"""Encodings, line ends and compression change nothing."""

import numpy as np
import pytest

from .samples import BOEING, CLEAN, DENSE, MATRIX, SAVED_AS, TABLES, A, entries, joined


@pytest.mark.parametrize("saved", SAVED_AS.values(), ids=SAVED_AS)
@pytest.mark.parametrize("text", [CLEAN, BOEING], ids=["market", "boeing"])
def test_however_it_was_saved(load, text, saved):
    np.testing.assert_array_equal(load(saved(text)), MATRIX)


@pytest.mark.parametrize("saved", SAVED_AS.values(), ids=SAVED_AS)
def test_however_a_table_was_saved(load, saved):
    octave = "# name: K\n# type: matrix\n# rows: 4\n# columns: 4\n" + joined(DENSE, " ")
    abaqus = joined([i, "1", j, "1", value] for i, j, value in entries(1))
    for text in (
        "Café\n" + joined(TABLES["pandas"]),
        joined(TABLES["named"], "\t"),
        octave,
        abaqus,
    ):
        np.testing.assert_array_equal(load(saved(text)), A)
