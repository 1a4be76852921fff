"""Encodings, line ends and compression change nothing."""

import re
from pathlib import Path

import numpy as np
import pytest

import xbm_estimator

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


def test_every_possessive_group_is_atomic():
    """Python 3.11.2 misreads the other kind, and these tests may never run on it."""
    checked = 0
    for path in Path(xbm_estimator.__file__).parent.glob("files/**/*.py"):
        for line in re.findall(r'rb?".*\)[*+]\+.*', path.read_text(encoding="utf-8")):
            opened = []
            for token in re.findall(r"\\.|\[.*?\]|\(\?>|\(|\)[*+]\+|\)", line):
                if token[0] == "(":
                    opened.append(token)
                elif token[0] == ")":
                    opener = opened.pop() if opened else None
                    checked += len(token) > 1
                    assert len(token) == 1 or opener == "(?>", (path.name, line)
    assert checked
