"""PETSc's binary files."""

import numpy as np
import pytest

from ...support import T
from ..samples import petsc


@pytest.mark.parametrize("integer", [">i4", ">i8"])
@pytest.mark.parametrize("scalar", ["float64", "complex128", "float32", "complex64"])
def test_petsc(load, integer, scalar):
    matrix = np.tril(T, 0)[:3] * (1 + 2j if "complex" in scalar else 1)
    kinds = integer, np.dtype(scalar).newbyteorder(">")
    keywords = {"dtype": scalar} if scalar in ("float32", "complex64") else {}
    vector = np.array([1211214, 2], integer).tobytes() + np.array([7, 8], kinds[1]).tobytes()
    index_set = np.array([1211218, 1, 0], integer).tobytes()
    sparse, dense = petsc(matrix, *kinds), petsc(2 * matrix, *kinds, dense=True)
    np.testing.assert_array_equal(load(vector + sparse + index_set, "A.mat", **keywords), matrix)
    np.testing.assert_array_equal(load(sparse + dense, name="Mat2", **keywords), 2 * matrix)
    assert load(sparse + vector, name="Vec1", **keywords).tolist() == [[7], [8]]
    with pytest.raises(ValueError, match=r"\['Mat1', 'Mat2'\]"):
        load(sparse + dense, **keywords)


@pytest.mark.parametrize("block", [1, 2])
def test_petscs_symmetric_type_leaves_out_the_lower_blocks(load, save, block):
    blocks = np.arange(4) // block
    stored = T * (blocks[:, None] <= blocks)
    with pytest.raises(ValueError, match=r"upper triangle.*symmetry="):
        load(petsc(stored))
    np.testing.assert_array_equal(load(petsc(stored), symmetry="symmetric"), T)
    np.testing.assert_array_equal(load(petsc(stored), symmetry="general"), stored)
    np.testing.assert_array_equal(load(petsc(T), like=save(petsc(stored), "K.bin")), T)
    np.testing.assert_array_equal(load(petsc(stored, dense=True), symmetry="symmetric"), T)
    with pytest.raises(ValueError, match=r"mtx: entry \(0, 1\) .*disagrees"):
        load(petsc(T + stored - np.tril(stored)), symmetry="symmetric")


def test_petscs_zeroed_rows_are_no_triangle(load):
    matrix = np.vstack([T[:3], [0, 0, 0, 1]])
    np.testing.assert_array_equal(load(petsc(matrix)), matrix)


def test_petsc_faults(load):
    content = petsc(T)
    for length in range(4, len(content)):
        with pytest.raises(ValueError, match=r"byte \d+: .*truncated.*dtype='float32'"):
            load(content[:length])
    for word, value, message in ((1, 2**30, "limit"), (4, 3, "add up"), (8, 4, "column 4")):
        with pytest.raises(ValueError, match=message):
            load(content[: 4 * word] + value.to_bytes(4, "big") + content[4 * word + 4 :])
