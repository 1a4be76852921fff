"""Fixtures that write a file and load it."""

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
