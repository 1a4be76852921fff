"""What finite-element programs export, files of several matrices, and mass beside stiffness."""

import gzip
import io
import re
import struct
import sys
from pathlib import Path

import h5py
import numpy as np
import pytest
import scipy.io
import scipy.sparse as sp

from benchmarks.problems import data_file
from xbm_estimator import load_matrix

from ..support import T, needs_data
from . import matrix_files
from .matrix_files import petsc, tarred, written, zipped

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
    declared = "*Matrix Input, name=K,\n type=UNSYMMETRIC\n" + abaqus()
    np.testing.assert_array_equal(load(declared), np.tril(T))
    partly = abaqus([*LOWER, (0, 1)])
    with pytest.raises(ValueError, match=r"line 4: .*no mirror.*symmetry="):
        load(partly)
    np.testing.assert_array_equal(load(partly, symmetry="symmetric"), T)
    with pytest.raises(ValueError, match=r"line 2: entry \(node -1 dof 1, node 2 dof 1\)"):
        load(abaqus(FULL, matrix), symmetry="symmetric")


@pytest.mark.parametrize("file", ["job.sti", "JOB.MAS", "job.con", "job.sti.gz"])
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


@pytest.mark.parametrize(("write", "file"), [(abaqus, "job.mtx"), (triplets, "job.sti")])
def test_an_export_that_is_cut_or_doubled(load, write, file):
    text = write(LOWER).rstrip()
    np.testing.assert_array_equal(load(text, file), T)
    for lost in range(1, len(text.split()[-1])):
        with pytest.raises(ValueError, match=f"line {len(LOWER)}: "):
            load(text[:-lost], file)
    with pytest.raises(ValueError, match=f"line {len(LOWER) + 1}: .*line 1, .*two matrices"):
        load(2 * write(LOWER), file)


def test_a_size_alone_does_not_settle_the_first_index(load, save):
    stiffness, text = save(written(np.save, T), "stiffness.npy"), "1 1 5\n2 2 6\n"
    with pytest.raises(ValueError, match=r"line 1: .*last row is unused.*index_base="):
        load(text, like=stiffness)
    assert load(text, like=stiffness, index_base=0).diagonal().tolist() == [0, 5, 6, 0]
    with pytest.raises(TypeError, match="like must be a path"):
        load(text, like=T)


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


# Written by Octave 7.3, with a variable of each kind.
OCTAVE = (Path(__file__).parents[1] / "data" / "octave.txt").read_text()
WIDE = np.array([[1, 2, 3], [4, 5, 6]])
SPARSE = np.array([[3, -1, 0], [-1, 3, -2], [0, -2, 4.5]])


@pytest.mark.parametrize(
    ("name", "expected"),
    {
        **dict.fromkeys(["D", "F", "I", "model.sub.M", "c{3}", "sa(1).K"], WIDE),
        **dict.fromkeys(["K", "model.K", "c{4}"], SPARSE),
        "B": np.eye(3),
        "C": WIDE + 1j,
        "E": 2 * np.eye(2, 3),
        "EC": 1j * np.eye(2),
        "G": [[1, 2], [3, 4]],
        "L": WIDE > 2,
        "P": np.eye(3)[:, [1, 2, 0]],
        "Z": SPARSE + np.diag([2j, 0], 1),
        "es": np.zeros((2, 2)),
        "last": [[9, 8], [7, 6]],
        "sa(2).K": 2 * WIDE,
    }.items(),
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_octave(load, name, expected):
    np.testing.assert_array_equal(load(OCTAVE, "case.mat", name=name), expected)


def test_octave_faults(load):
    with pytest.raises(ValueError, match=r"\['B', .*'model.K', .*name="):
        load(OCTAVE)
    with pytest.raises(ValueError, match="no matrix named 'X'"):
        load(OCTAVE, name="X")
    one = "# name: K\n# type: sparse matrix\n# nnz: 2\n# rows: 2\n# columns: 2\n1 1 3\n2 1 4\n"
    assert load(one.encode("utf-16"), "case.mat").tolist() == [[3, 0], [4, 0]]
    appended = one + one.replace("1 1 3", "1 1 5")
    assert [load(appended, name=name)[0, 0] for name in ("K@1", "K")] == [3, 5]
    for old, new, message in (
        ("2 1 4\n", "", "line 1: .*truncated"),
        ("2 1 4", "3 1 4", r"line 7: entry \(3, 1\) has no place"),
        ("2 1 4", "2 1 NA", "line 7: 'NA'"),
        ("rows: 2", "rows: two", "line 1: .*'# rows:'"),
        ("rows: 2", "rows: 99999999999", "line 1: .*limit"),
        ("nnz: 2", "nnz: 99999999999", "line 1: .*limit"),
    ):
        with pytest.raises(ValueError, match=message):
            load(one.replace(old, new))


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


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (
            "       2       2       6       2KAA     1P,3E23.16\n       1       1       1\n",
            "OP4.*read_op4",
        ),
        ("       2      -2       6       2KAA\n       1       1       1\n", "OP4.*read_op4"),
        *(
            (struct.pack(f"{order}5i8si", 24, 2, 2, 6, 2, b"KAA     ", 24), "OP4.*read_op4")
            for order in "<>"
        ),
        (struct.pack("<i4q16si", 48, 2, 2, 6, 2, b"KAA".ljust(16), 48), "OP4.*read_op4"),
        ("$ K\nDMIG    KAAX           0       6       2       0\n", "line 2: .*DMIG.*get_matrix"),
        ("GRID,1,,0.,0.,0.\n" * 2000 + "DMIG,K,0,6,2\nDMIG,K,1,1,,1,1,2.\n", "line 2001: .*DMIG"),
        ("**\n*USER ELEMENT, NODES=2\n1, 2\n", r"element matrices.*\*MATRIX GENERATE"),
        ("*CLOAD, REAL\n1, 1, 5.\n2, 2, 5.\n", "loads"),
        ("*MATRIX INPUT, NAME=K, SCALE FACTOR=2\n" + abaqus(), "SCALE FACTOR"),
        ("*MATRIX INPUT, NAME=K,\nSCALE FACTOR=2\n" + abaqus(), "SCALE FACTOR"),
        (2 * ("*MATRIX INPUT, NAME=K\n" + 999 * abaqus()), "several"),
        ("K =\n\n   1.0e+03 *\n\n  2.0 -1.0\n -1.0 2.0\n", "line 3: .*screen"),
        (" Common scale factor is 1e3\n  2.0 -1.0\n -1.0 2.0\n", "screen"),
        (str(sp.coo_array(T)), "screen"),
        (written(scipy.io.savemat, {"K": T, "Problem": {"A": T}}), r"\['K', 'Problem.A'\]"),
        ("Mat Object: 1 MPI process\nrow 0: (0, 3.)\n", "binary viewer"),
        (b"Octave-1-L\0\1", "-text"),
        (b"\x89HDF\r\n\x1a\n", "h5py"),
        (b"\x80\x04K\x01.", "pickle"),
        (zipped({"[Content_Types].xml": "", "xl/workbook.xml": ""}), "CSV"),
        (zipped({}), "no matrix file"),
        (zipped({"K/K.mtx": "", "K/M.mtx": ""}), "2 matrix files"),
        (zipped({"K.mtx": "", "M.csv": ""}), "2 matrix files"),
        (zipped({"K.csv": triplets()})[:-30], "damaged"),
        (zipped({"K.csv": triplets() + "1 1\n"}), r"\(K.csv\): line 11"),
    ],
    ids=lambda value: "",
)
def test_what_is_refused_says_what_to_do(load, content, message):
    with pytest.raises(ValueError, match=message):
        load(content)
