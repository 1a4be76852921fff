"""Matrix files: the right matrix, or an error with the file, the line and the cause."""

import bz2
import gzip
import io
import lzma
import tarfile
import zipfile

import numpy as np
import pytest
import scipy.io
import scipy.sparse as sp
from hypothesis import given, settings
from hypothesis import strategies as st

from benchmarks.problems import band, data_file
from xbm_estimator import load_matrix

from ..support import needs_data
from . import matrix_files
from .matrix_files import tarred, written, zipped

load, save = matrix_files.load, matrix_files.save

CLEAN = "%%MatrixMarket matrix coordinate real symmetric\n% café\n3 3 3\n1 1 1.5\n3 1 -2e1\n3 3 4\n"
MATRIX = np.array([[1.5, 0, -20], [0, 0, 0], [-20, 0, 4]])
BOEING = """\
A title
             4             1             1             2             0
RSA                        3             3             3             0
(4I2)           (3I1)           (1P,2D9.2)
 1 3 3 4
133
 1.50D+00-2.00D+01
    40.00
"""


def market(kind, *lines):
    return "\n".join([f"%%MatrixMarket matrix {kind}", *lines, ""])


SAVED_AS = {
    "plain": lambda text: text,
    "byte-order mark": lambda text: text.encode("utf-8-sig"),
    "utf-16": lambda text: text.encode("utf-16"),
    "utf-16 without a mark": lambda text: text.encode("utf-16-be"),
    "utf-32": lambda text: text.encode("utf-32"),
    "code page": lambda text: text.encode("cp1252"),
    "windows": lambda text: text.replace("\n", "\r\n") + "\x1a",
    "old mac": lambda text: text.replace("\n", "\r"),
    "upper case": str.upper,
    "lower case": str.lower,
    "blank lines": lambda text: "\n" + text.replace("\n", "\n \n"),
    "no last line end": str.rstrip,
    "trailing spaces": lambda text: text.replace("\n", " \t\n"),
    "gzip": lambda text: gzip.compress(text.encode()),
    "bzip2": lambda text: bz2.compress(text.encode()),
    "xz": lambda text: lzma.compress(text.encode()),
    "suitesparse": lambda text: tarred({"m/m_b.mtx": "other", "m/m.mtx": text, "m/._m.mtx": ""}),
    "zip": lambda text: zipped({"any.mtx": text}),
    "tar": lambda text: tarred({"../any.mtx": text, "README": ""}, "w"),
}


@pytest.mark.parametrize("saved", SAVED_AS.values(), ids=SAVED_AS)
@pytest.mark.parametrize("text", [CLEAN, BOEING], ids=["market", "boeing"])
def test_however_it_was_saved(load, text, saved):
    np.testing.assert_array_equal(load(saved(text)), MATRIX)


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("1.5", "+1.5"),
        ("1.5", "1,5"),
        ("1.5", "0.0015D+03"),
        ("1.5", "15d-1"),
        ("1.5", "0.15+001"),
        ("1.5", ".15E1 % a remark"),
        ("-2e1", "\u221220."),
        (" ", "\t"),
        ("3 1 ", "  +3\u00a0 01   "),
        ("3 1 ", "1 3 "),
        ("3 3 3\n", "3 3 4\n1 3 -20\n"),
        ("3 3 3\n1 1 1.5", "3 3 4\n1 1 1\n1 1 0.5"),
    ],
)
def test_however_it_was_spelt(load, old, new):
    np.testing.assert_array_equal(load(CLEAN.replace(old, new)), MATRIX)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (
            market("coordinate integer general", "2 2 2", "1 1 1", "", "2 2 1.5"),
            "line 5: 1.5 is not an integer",
        ),
        (market("coordinate real general", "2 2 1", "1 1 1 2"), "line 3: .*4 fields"),
        (market("coordinate real general", "2 2 2", "1 1 1 2", "2 2"), "line 3: .*4 fields"),
        (market("coordinate complex general", "2 2 1", "1 1 1"), "line 3: .*3 fields"),
        (market("coordinate pattern general", "2 2 2", "1 1 1", "2 2 1"), "line 3: .*3 fields"),
        (
            market("coordinate real symmetric", "2 2 2", "2 1 1", "1 2 3"),
            "line 3: .*other triangle",
        ),
        (market("coordinate real skew-symmetric", "2 2 1", "1 1 1"), "line 3: .*diagonal"),
        (
            market("coordinate complex hermitian", "2 2 1", "1 1 1 1"),
            r"line 3: entry \(1, 1\) .*diagonal .* must be real",
        ),
        (
            market("coordinate real general", "2 2 2", "1 1 1", "3 1 1"),
            r"line 4: entry \(3, 1\) has no",
        ),
        (market("coordinate real general", "2 2 1", "0 1 1"), "line 3: .*counted from 1"),
        (market("coordinate real general", "2 2 1", "1 2.5 3"), r"line 3: entry \(1, 2.5\) has no"),
        (market("coordinate real general", "2 2 1", "1 1 1,500"), "line 3: .*thousands"),
        (market("coordinate real general", "2 2 2", "1 1 1\0", "2 2 1"), "line 3: .*finite"),
        (market("coordinate real general", "2 2 1", "1 1 1+2j"), "line 3: .*finite"),
        (market("coordinate real general", "2 2 1", "1 1 nan"), "line 3: .*finite"),
        (market("coordinate real general", "2 2 1", "1 1 1e999"), "line 3: .*finite"),
        (market("coordinate real general", "2 2 2", "1 1 1"), "line 2: .*truncated"),
        (market("coordinate real general", "2 2 1", "1 1 1", "2 2 1"), "line 2: .*file has 2"),
        (market("coordinate real general", "2 2", "1 1 1"), "line 2: .*rows, columns and entries"),
        (market("coordinate real general", "2 2 99999999999"), "line 2: .*limit"),
        (market("coordinate real general", "9999999999 2 0"), "line 2: .*limit"),
        (market("array real general", "99999 99999"), "line 2: .*limit"),
        (market("coordinate real symmetric", "2 3 0"), "line 2: .*must be square"),
        (market("coordinate quaternion general"), "line 1: .*quaternion"),
        ("1 1 1\n", "line 1: .*layout="),
        (CLEAN.replace("Market", "Markt"), "line 1: .*banner is damaged"),
        (BOEING.replace("3             3             0", "4 3 0"), "line 3: .*square"),
        ("Dear reader\n", "line 1: .*banner"),
        ("", "is empty"),
        ("\ufeff \r\n", "is empty"),
        (BOEING.replace("RSA", "RSE"), "line 3: .*elements"),
        (BOEING.replace("133", "143"), "line 6: row 4"),
        (BOEING.replace(" 1 3 3 4", " 1 3 2 4"), "line 5: .*pointers"),
        (BOEING.replace("40.00", "4O.00"), "line 8: '4O.00'"),
        (BOEING.replace("40.00", " 4000"), "line 8: .*decimal point"),
        (BOEING.replace("    40.00\n", ""), "line 7: .*truncated"),
    ],
)
def test_faults_name_the_file_the_line_and_the_cause(load, text, message):
    with pytest.raises(ValueError, match=rf"case\.mtx: .*{message}"):
        load(text)


@settings(max_examples=600)
@given(st.text("01.e-+", min_size=1, max_size=6), st.sampled_from(["{} 1 2", "1 {} 2", "1 1 {}"]))
def test_no_token_is_ever_read_in_part(load, token, line):
    text = market("coordinate real general", "12 12 1", line.format(token))
    try:
        row, column, value = line.format(token).split()
        expected = np.zeros((12, 12))
        expected[tuple(range(1, 13).index(float(index)) for index in (row, column))] = float(value)
        np.asarray_chkfinite(expected)
    except ValueError:
        with pytest.raises(ValueError, match="line 3"):
            load(text)
    else:
        np.testing.assert_array_equal(load(text), expected)


@pytest.mark.parametrize("stored", [np.asarray, sp.coo_array])
@pytest.mark.parametrize("field", ["integer", "real", "complex"])
@pytest.mark.parametrize("symmetry", ["general", "symmetric", "skew-symmetric", "hermitian"])
def test_every_field_and_symmetry(load, stored, field, symmetry):
    matrix = np.round(8 * band(2, 2, "general").toarray())
    matrix = {"integer": matrix.real.astype(int), "real": matrix.real / 8, "complex": matrix}[field]
    mirror = {
        "general": 0,
        "symmetric": matrix.T,
        "skew-symmetric": -matrix.T,
        "hermitian": matrix.conj().T,
    }
    matrix = matrix + mirror[symmetry]
    content = written(scipy.io.mmwrite, stored(matrix), symmetry=symmetry)
    np.testing.assert_array_equal(load(content), matrix)


def test_patterns_rectangles_and_full_symmetric_arrays(load):
    assert load(market("coordinate pattern symmetric", "2 2 2", "2 1", "2 1")).tolist() == [
        [0, 1],
        [1, 0],
    ]
    assert load(market("array real general", "1 2", "1", "2")).tolist() == [[1, 2]]
    assert load(market("array integer symmetric", "2 2", "1", "2", "2", "3.0")).tolist() == [
        [1, 2],
        [2, 3],
    ]
    assert load(market("coordinate real general", "1 1 0")).tolist() == [[0]]


def test_a_fault_deep_in_a_long_file(load):
    matrix = band(14)
    lines = written(scipy.io.mmwrite, matrix, symmetry="general").split(b"\n")
    lines[100_000] += b".5.5"
    with pytest.raises(ValueError, match="line 100001: "):
        load(b"\n".join(lines))


def test_harwell_boeing_variants(load):
    matrix, stream = sp.csc_array(band(3, kind="general").real), io.StringIO()
    scipy.io.hb_write(stream, matrix)
    np.testing.assert_array_equal(load(stream.getvalue()), matrix.toarray())
    header = (
        "title\n 3 1 1 1{}\n{} 2 2 2 0\n(3I2) (2I2) (4F4.1)\n{} 1 3 3\n 1 2\n 1.0 0.0 2.0 3.0\n"
    )
    assert load(header.format("", "cha", "")).tolist() == [[1, 2 - 3j], [2 + 3j, 0]]
    assert load(header.format(" 1", "PSA", "F 1 0\n")).tolist() == [[1, 1], [1, 0]]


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


def huge_tar():
    member = tarfile.TarInfo("m/m.mtx")
    member.size = 2**32
    return gzip.compress(member.tobuf() + bytes(1024))


def huge_zip():
    stream = io.BytesIO()
    with zipfile.ZipFile(stream, "w") as archive:
        archive.writestr("data.npy", b"")
        archive.filelist[0].file_size = 2**40
    return stream.getvalue()


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (written(np.save, np.array([{}])), "pickled"),
        (written(np.savez, matrix=np.array([{}])), "pickled"),
        (written(np.save, np.zeros((2, 2, 2))), "3-D"),
        (written(np.save, np.full((2, 2), np.nan)), "finite"),
        (written(np.savez, a=MATRIX, b=MATRIX), r"2 matrices \['a', 'b'\]"),
        (written(scipy.io.savemat, {"K": MATRIX, "M": MATRIX}), r"2 matrices \['K', 'M'\]"),
        (b"MATLAB 7.3 MAT-file" + bytes(200), "damaged"),
        (
            written(
                np.savez, format="csr", shape=[2, 2], data=[1.0], indices=[7], indptr=[0, 1, 1]
            ),
            "ind",
        ),
        (written(np.savez, format="coo", shape=[2**40, 2], data=[1.0], row=[0], col=[0]), "limit"),
        (
            written(
                np.lib.format.write_array_header_1_0,
                {"descr": "<f8", "fortran_order": False, "shape": (10**6, 10**6)},
            ),
            "limit",
        ),
        (tarred({"a.mtx": CLEAN, "b.mtx": CLEAN}), "2 matrix files"),
        (tarred({"m/m.mtx": CLEAN[:-6]}), r"\(m/m.mtx\): line 3"),
        (gzip.compress(CLEAN.encode())[:-9], "damaged"),
        (huge_tar(), "limit"),
        (huge_zip(), "limit"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_containers_that_are_refused(load, content, message):
    with pytest.raises(ValueError, match=message):
        load(content)


@needs_data
def test_public_files_agree_with_each_other_and_with_scipy():
    folder = data_file("matrices")
    assert not (load_matrix(folder / "west0067.rua") != load_matrix(folder / "west0067.mtx")).nnz
    files = [*folder.glob("*.mtx"), *folder.glob("*.mtx.gz")]
    assert len(files) > 10
    for path in files:
        assert not (load_matrix(path) != sp.csr_array(scipy.io.mmread(path, spmatrix=False))).nnz
    stiffness = load_matrix(folder / "bcsstk01.rsa")
    assert stiffness.nnz == 400
    assert not (stiffness != stiffness.T).nnz
