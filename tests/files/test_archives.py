"""Compressed files and archives."""

import gzip
import io
import tarfile
import zipfile

import numpy as np
import pytest
import scipy.io
import scipy.sparse as sp

from ..support import T
from .samples import CLEAN, LOWER, MATRIX, abaqus, tarred, triplets, written, zipped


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
