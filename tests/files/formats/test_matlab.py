"""MATLAB's files."""

import io
import re
import sys

import h5py
import numpy as np
import pytest
import scipy.io
import scipy.sparse as sp

from benchmarks.problems import data_file
from xbm_estimator import load_matrix

from ...support import T, needs_data
from ..samples import WIDE, written


def test_names_in_a_matlab_file(load):
    table = np.ones((4, 2))
    content = written(scipy.io.savemat, {"model": {"K": sp.csc_array(T), "n": 4}, "nodes": table})
    with pytest.raises(ValueError, match=r"2 matrices \['model.K', 'nodes'\]; pick one with name="):
        load(content)
    np.testing.assert_array_equal(load(content, name="model.K"), T)
    np.testing.assert_array_equal(load(content, name="nodes"), table)
    with pytest.raises(ValueError, match=r"no matrix named 'K', only .*'model.K'"):
        load(content, name="K")
    np.testing.assert_array_equal(load(written(scipy.io.savemat, {"a": {"b": {"K": T}}})), T)
    cell, parts = np.empty((1, 2), object), np.empty(2, [("K", object)])
    cell[0, 0], cell[0, 1], parts["K"][0], parts["K"][1] = "text", T, 2 * T, 3 * T
    content = written(scipy.io.savemat, {"c": cell, "parts": parts})
    np.testing.assert_array_equal(load(content, name="c{2}"), T)
    np.testing.assert_array_equal(load(content, name="parts(2).K"), 3 * T)


@needs_data
@pytest.mark.parametrize("kind", ["complex", "empty", "eye", "logical", "random", "zeros"])
def test_matlabs_own_files_agree(kind):
    old, new = (data_file("matrices", "exports", f"sparse-v{v}.mat") for v in ("7", "7.3"))
    expected = scipy.io.loadmat(old, spmatrix=False)[f"sparse_{kind}"].toarray()
    for path in (old, new):
        np.testing.assert_array_equal(load_matrix(path, name=f"sparse_{kind}").toarray(), expected)


def matlab_hdf5(fill):
    stream = io.BytesIO()
    with h5py.File(stream, "w", userblock_size=512) as file:
        fill(file)
    return b"MATLAB 7.3 MAT-file".ljust(512) + stream.getvalue()[512:]


def classed(node, kind, **attributes):
    node.attrs.update(MATLAB_class=np.bytes_(kind), **attributes)
    return node


def test_matlab_73(load, monkeypatch):
    def fill(file):
        def dense(path, values, kind="double"):
            return classed(file.create_dataset(path, data=values.T), kind).ref

        classed(file.create_group("model"), "struct")
        group = classed(file.create_group("model/K"), "double", MATLAB_sparse=np.uint64(2))
        columns = sp.csc_array(WIDE)
        group.update(data=columns.data, ir=columns.indices, jc=columns.indptr.astype(np.uint64))
        dense("D", WIDE)
        dense("Z", np.rec.fromarrays([WIDE, 2 * WIDE], names="real,imag"))
        dense("note", WIDE.astype(np.uint16), "char")
        references = np.array([[dense("#refs#/a", 3 * WIDE)], [dense("#refs#/b", 4 * WIDE)]])
        classed(file.create_dataset("c", data=references, dtype=h5py.ref_dtype), "cell")
        classed(file.create_group("s"), "struct").create_dataset(
            "K", data=references, dtype=h5py.ref_dtype
        )
        file["away"], file["model/self"] = h5py.ExternalLink("other.h5", "/"), file["model"]

    content = matlab_hdf5(fill)
    factors = {"D": 1, "Z": 1 + 2j, "c{1}": 3, "c{2}": 4, "model.K": 1, "s(1).K": 3, "s(2).K": 4}
    for name, factor in factors.items():
        np.testing.assert_array_equal(load(content, name=name), factor * WIDE)
    with pytest.raises(ValueError, match=re.escape(f"7 matrices {list(factors)}")):
        load(content)
    monkeypatch.setitem(sys.modules, "h5py", None)
    with pytest.raises(ImportError, match="pip install h5py"):
        load(content)


def test_matlab_73_reads_no_other_file_and_keeps_the_limits(load, save):
    outside = [(str(save(T.tobytes(), "outside.bin")), 0, T.nbytes)]
    for options, message in (
        ({"shape": (4, 4), "external": outside}, "another file"),
        ({"shape": (10**6, 10**6), "chunks": True}, "limit"),
    ):
        content = matlab_hdf5(
            lambda f, o=options: classed(f.create_dataset("K", dtype=float, **o), "double")
        )
        with pytest.raises(ValueError, match=message):
            load(content)
