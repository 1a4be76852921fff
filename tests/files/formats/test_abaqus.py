"""Abaqus's exports."""

import numpy as np
import pytest

from benchmarks.problems import data_file
from xbm_estimator import load_matrix
from xbm_estimator.files.load import load_vector

from ...support import T, needs_data
from ..samples import FULL, LOWER, abaqus, triplets


@pytest.mark.parametrize(
    "text",
    [
        abaqus(),
        abaqus(LOWER[::-1]),
        abaqus([place[::-1] for place in LOWER]),
        abaqus([place[:: 1 if at % 3 else -1] for at, place in enumerate(LOWER, 2)]),
        abaqus(FULL),
        abaqus(dofs=[(-(10**9), 1), (5, 3), (5, 11), (999_999_999, 1)]),
        "** Stiffness\n*MATRIX INPUT, NAME=K\n" + abaqus(),
        triplets(),
    ],
    ids=["lower", "reversed", "upper", "mixed", "full", "far apart", "keyword", "coordinate"],
)
def test_abaqus(load, text):
    np.testing.assert_array_equal(load(text), T)


def test_abaqus_unsymmetric(load):
    matrix = T + np.tril(T, -1)
    matrix[3, 0] = 7
    np.testing.assert_array_equal(load(abaqus(np.argwhere(matrix), matrix)), matrix)
    np.testing.assert_array_equal(load(abaqus(), symmetry="general"), np.tril(T))
    declared = "*Matrix Input, name=K,\n type=UNSYMMETRIC\n" + abaqus()
    np.testing.assert_array_equal(load(declared), np.tril(T))
    partly = abaqus([*LOWER, (0, 1)])
    with pytest.raises(ValueError, match=r"line 4: .*no mirror.*symmetry="):
        load(partly)
    np.testing.assert_array_equal(load(partly, symmetry="symmetric"), T)
    with pytest.raises(ValueError, match=r"line 2: entry \(node -1 dof 1, node 2 dof 1\)"):
        load(abaqus(FULL, matrix), symmetry="symmetric")


@needs_data
def test_the_abaqus_beam():
    paths = [data_file("matrices", "exports", f"beam_{kind}1.mtx") for kind in ("STIF", "MASS")]
    dofs = [(-1, 1), (-1, 2), *((node, dof) for node in (1, 2) for dof in range(1, 7))]
    for path in paths:
        expected = np.zeros((14, 14))
        for *pairs, value in np.loadtxt(path, delimiter=","):
            i, j = dofs.index(tuple(pairs[:2])), dofs.index(tuple(pairs[2:]))
            expected[i, j] = expected[j, i] = value
        np.testing.assert_array_equal(load_matrix(path, like=paths[0]).toarray(), expected)


def test_loads_take_the_rows_of_the_stiffness_file(save):
    stiffness, text = save(abaqus(), "K.mtx"), "** Step 1\n*CLOAD, REAL\n10, 2, 5.\n2, 1, -1.\n"
    assert load_vector(save(text), 4, like=stiffness).tolist() == [0, -1, 0, 5]
    with pytest.raises(ValueError, match="line 4: node 2 dof 3 has no row"):
        load_vector(save(text.replace("2, 1,", "2, 3,")), 4, like=stiffness)
    with pytest.raises(ValueError, match=r"line 2: .*stiffness file"):
        load_vector(save(text), 4)
