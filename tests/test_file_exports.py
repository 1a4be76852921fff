"""What finite-element programs export, files of several matrices, and mass beside stiffness."""

import gzip

import numpy as np
import pytest
import scipy.io
import scipy.sparse as sp

from benchmarks.problems import data_file
from xbm_estimator import load_matrix

from . import matrix_files
from .matrix_files import tarred, written, zipped
from .support import T, needs_data

load, save = matrix_files.load, matrix_files.save

DOFS = [(-1, 1), (2, 1), (2, 6), (10, 2)]
LOWER = np.argwhere(np.tril(T)).tolist()
FULL = np.argwhere(T).tolist()


def abaqus(places=LOWER, matrix=T, dofs=DOFS):
    return "".join(
        "{},{}, {},{}, {: .15e}\n".format(*dofs[i], *dofs[j], matrix[i, j]) for i, j in places
    )


def triplets(places=FULL, matrix=T, base=1):
    return "".join(f"{i + base} {j + base} {matrix[i, j]:20.13e}\n" for i, j in places)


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
    partly = abaqus([*LOWER, (0, 1)])
    with pytest.raises(ValueError, match=r"line 4: .*no mirror.*symmetry="):
        load(partly)
    np.testing.assert_array_equal(load(partly, symmetry="symmetric"), T)
    with pytest.raises(ValueError, match=r"line 2: entry \(node -1 dof 1, node 2 dof 1\)"):
        load(abaqus(FULL, matrix), symmetry="symmetric")


@pytest.mark.parametrize("file", ["job.sti", "JOB.MAS", "job.sti.gz"])
def test_the_suffix_of_calculix_settles_the_triangle(load, file):
    text = triplets([place[::-1] for place in LOWER])
    content = gzip.compress(text.encode()) if file.endswith("gz") else text
    np.testing.assert_array_equal(load(content, file), T)
    assert load("1 1 2\n1 2 1\n2 2 3\n", file).tolist() == [[2, 1], [1, 3]]
    with pytest.raises(ValueError, match=r"line 2: .*upper triangle; pass symmetry='symmetric'"):
        load(text, "job.txt")


@pytest.mark.parametrize("kept", [[1], [1, 2], [0, 1, 3], [1, 2, 3]])
@pytest.mark.parametrize(
    "write", [abaqus, triplets, lambda *given: triplets(*given, base=0)], ids=["dofs", "1", "0"]
)
def test_a_mass_file_that_leaves_rows_out(load, save, write, kept):
    mass = np.diag([(row + 2.5) * (row in kept) for row in range(4)])
    stiffness = save(write(FULL, T), "stiffness.mtx")
    np.testing.assert_array_equal(load(write(np.argwhere(mass), mass), like=stiffness), mass)


def test_like_takes_any_format_and_the_callers_keywords(load, save):
    mass = np.diag([0, 2, 0, 3.0])
    text = triplets(np.argwhere(mass), mass)
    both = save(written(scipy.io.savemat, {"K": T, "M": mass}), "both.mat")
    three = save(written(scipy.io.savemat, {"K": T, "B": np.eye(2)}), "three.mat")
    for like in (both, (three, "K"), save(triplets(LOWER), "lower.txt")):
        np.testing.assert_array_equal(load(text, like=like), mass)
    np.testing.assert_array_equal(load_matrix(both, name="M", like=both).toarray(), mass)
    with pytest.raises(ValueError, match=r"like=.*three\.mat: .*like=\(path, name\)"):
        load(text, like=three)
    short = save("1 1 1\n2 2 1\n3 3 1\n", "short.txt")
    assert load("2 2 5\n", like=short, layout="triplets").diagonal().tolist() == [0, 5, 0]


@pytest.mark.parametrize(
    ("mass", "stiffness", "message"),
    [
        ("2,1, 2,1, 1.\n2,2, 2,2, 1.\n", abaqus(), "line 2: node 2 dof 2 has no row"),
        ("1 1 1\n5 5 1\n", triplets(), r"line 2: entry \(5, 5\) has no place"),
        ("0 0 1\n1 1 1\n", triplets(), "line 1: .*counted from 1"),
        (triplets(), abaqus(), "one format"),
        (abaqus(), triplets(), "one format"),
        (written(np.save, np.eye(3)), triplets(), r"\(3, 3\), but like= has \(4, 4\)"),
    ],
    ids=lambda value: "",
)
def test_a_mass_file_of_another_model(load, save, mass, stiffness, message):
    with pytest.raises(ValueError, match=rf"case\.mtx: .*{message}"):
        load(mass, like=save(stiffness, "stiffness.mtx"))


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


def test_names_in_numpy_files_and_where_there_are_none(load):
    np.testing.assert_array_equal(load(written(np.savez, K=T, M=2 * T), name="M"), 2 * T)
    for content in (triplets(), written(np.save, T), written(sp.save_npz, sp.csr_array(T))):
        with pytest.raises(ValueError, match="has no name"):
            load(content, name="K")


@pytest.mark.parametrize("pack", [zipped, tarred])
def test_names_in_archives(load, pack):
    upper = [place[::-1] for place in LOWER]
    content = pack({"job/job.sti": triplets(upper), "job/job.mas": triplets(upper, 2 * T)})
    with pytest.raises(ValueError, match=r"\['job/job.mas', 'job/job.sti'\]; pick one with name="):
        load(content)
    np.testing.assert_array_equal(load(content, name="job.mas"), 2 * T)
    np.testing.assert_array_equal(load(content, name="job/job.sti"), T)
    with pytest.raises(ValueError, match="name='job' does not pick one"):
        load(content, name="job")
    np.testing.assert_array_equal(load(pack({"K.csv": triplets(), "README.txt": "a"})), T)
    np.testing.assert_array_equal(load(pack({"K.csv": triplets(), "M.csv": ""}), name="K"), T)


def test_what_a_zip_may_hold(load):
    both = written(scipy.io.savemat, {"K": T, "M": 2 * T})
    for files, name in (
        ({"a/K.mtx": written(scipy.io.mmwrite, T), "__MACOSX/a/._K.mtx": "x", "a/": ""}, None),
        ({"K.mtx.gz": gzip.compress(abaqus().encode())}, None),
        ({"K.npz": written(sp.save_npz, sp.csr_array(T))}, None),
        ({"stiffness": triplets()}, None),
        ({"model.mat": both}, "K"),
        ({"model.mat": both, "other.mat": both}, "model.mat/K"),
    ):
        np.testing.assert_array_equal(load(zipped(files), name=name), T)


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


@needs_data
@pytest.mark.parametrize("kind", ["complex", "empty", "eye", "logical", "random", "zeros"])
def test_matlabs_own_files_agree(kind):
    old, new = (data_file("matrices", "exports", f"sparse-v{v}.mat") for v in ("7", "7.3"))
    expected = scipy.io.loadmat(old, spmatrix=False)[f"sparse_{kind}"].toarray()
    for path in (old, new):
        np.testing.assert_array_equal(load_matrix(path, name=f"sparse_{kind}").toarray(), expected)
