"""Helpers for the tests of matrix files."""

import io
import tarfile
import zipfile

import numpy as np
import pytest
import scipy.sparse as sp

from xbm_estimator import load_matrix


@pytest.fixture(scope="module")
def save(tmp_path_factory):
    folder = tmp_path_factory.mktemp("files")

    def save(content, file="case.mtx"):
        (folder / file).write_bytes(content.encode() if isinstance(content, str) else content)
        return folder / file

    return save


@pytest.fixture(scope="module")
def load(save):
    def load(content, file="case.mtx", **keywords):
        matrix = load_matrix(save(content, file), **keywords)
        assert isinstance(matrix, sp.csr_array)
        return matrix.toarray()

    return load


def written(writer, *args, **kwargs):
    stream = io.BytesIO()
    writer(stream, *args, **kwargs)
    return stream.getvalue()


def tarred(files, mode="w:gz"):
    stream = io.BytesIO()
    with tarfile.open(fileobj=stream, mode=mode) as archive:
        for name, text in files.items():
            member = tarfile.TarInfo(name)
            member.size = len(text.encode())
            archive.addfile(member, io.BytesIO(text.encode()))
    return stream.getvalue()


def zipped(files):
    stream = io.BytesIO()
    with zipfile.ZipFile(stream, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in files.items():
            archive.writestr(name, content)
    return stream.getvalue()


def petsc(matrix, integer=">i4", scalar=">f8", dense=False):
    rows = sp.csr_array(matrix)
    rest = [[-1]] if dense else [[rows.nnz], np.diff(rows.indptr), rows.indices]
    head = np.concatenate([[1211216, *matrix.shape], *rest]).astype(integer)
    return head.tobytes() + (matrix if dense else rows.data).astype(scalar).tobytes()
