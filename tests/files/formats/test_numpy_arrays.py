"""NumPy's and SciPy's files."""

import numpy as np
import pytest
import scipy.io
import scipy.sparse as sp

from ...support import T
from ..samples import MATRIX, triplets, written


@pytest.mark.parametrize(
    "content",
    [
        written(np.save, MATRIX),
        written(np.savez_compressed, stiffness=MATRIX, load=np.ones(3)),
        *(
            written(sp.save_npz, sp.csr_array(MATRIX).asformat(name))
            for name in ("csr", "csc", "coo", "dia", "bsr")
        ),
        written(scipy.io.savemat, {"K": sp.csc_array(MATRIX), "f": np.ones(3), "note": "text"}),
        written(
            scipy.io.savemat,
            {"Problem": {"A": sp.csc_array(MATRIX), "b": np.eye(3)}},
            do_compression=True,
        ),
        written(scipy.io.savemat, {"K": MATRIX}, format="4"),
    ],
    ids=lambda _: "",
)
def test_binary_formats_and_their_truncations(load, content):
    np.testing.assert_array_equal(load(content, "case.mat"), MATRIX)
    with pytest.raises(ValueError, match=r"case\.mat: "):
        load(content[: len(content) // 2], "case.mat")


def test_names_in_numpy_files_and_where_there_are_none(load):
    np.testing.assert_array_equal(load(written(np.savez, K=T, M=2 * T), name="M"), 2 * T)
    for content in (triplets(), written(np.save, T), written(sp.save_npz, sp.csr_array(T))):
        with pytest.raises(ValueError, match="has no name"):
            load(content, name="K")
