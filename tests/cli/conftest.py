import json
from typing import NamedTuple

import numpy as np
import pytest
import qiskit_ibm_runtime
import scipy.io

from xbm_estimator.cli.main import main

K = 2 * np.eye(5) - np.eye(5, k=1) - np.eye(5, k=-1)
M = np.diag([1.0, 2, 3, 2, 1])
F = np.array([0, 1.5, 0, 0, -2])


class Run(NamedTuple):
    """What a shell would see."""

    status: int
    out: str
    err: str

    @property
    def json(self):
        return json.loads(self.out, parse_constant=lambda name: pytest.fail(f"{name} is not JSON"))

    @property
    def refusal(self):
        assert self.status in (1, 2)
        assert self.out == ""
        (line,) = self.err.splitlines()
        assert line.startswith("xbm: error: ")
        return line


@pytest.fixture
def xbm(tmp_path, monkeypatch, capsys):
    """Run the command in a folder that holds K.mtx, M.mtx and F.txt, with IBM out of reach."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(
        qiskit_ibm_runtime, "QiskitRuntimeService", lambda: pytest.fail("IBM was called")
    )
    scipy.io.mmwrite("K.mtx", K)
    scipy.io.mmwrite("M.mtx", M)
    np.savetxt("F.txt", F)

    def run(line, *more):
        status, message = 0, ""
        try:
            main([*line.split(), *more])
        except SystemExit as stop:
            status, message = (
                (1, f"{stop.code}\n") if isinstance(stop.code, str) else (stop.code, "")
            )
        out, err = capsys.readouterr()
        return Run(status, out, err + message)

    return run
