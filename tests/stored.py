"""The inputs behind the stored fixtures in tests/data. They must never change."""

from pathlib import Path

import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit import Parameter
from qiskit_ibm_runtime import RuntimeJobV2

from xbm_estimator import StencilObservable

SWEPT = QuantumCircuit(3)
SWEPT.ry(Parameter("a"), 0)
SWEPT.h(1)
SWEPT.cx(0, 2)
SWEPT.rx(2 * Parameter("b"), 2)
STATE = SWEPT.assign_parameters([0.9, 0.4])
MATRIX = np.diag(np.arange(8.0)) + (1 + 0.5j) * np.eye(8, k=3) + (1 - 0.5j) * np.eye(8, k=-3)
STENCIL = StencilObservable(3, {0: lambda x: x / 4, 1: -1, -1: -1})
STORED_PUBS = [
    (SWEPT, [MATRIX, STENCIL], [[[0.9, 0.4]], [[2.0, -1.0]]], 1 / 16),
    (STATE, {"XXI": 1, "ZIZ": 2, "YIX": -1, "IXI": 0.5}, None, 1 / 16),
]


def read_job(path):
    """Return a finished Runtime job whose raw result is in the file."""

    class Client:
        def job_get(self, job_id):
            return {"state": {"status": "Completed"}}

        def job_results(self, job_id):
            return Path(path).read_text()

    return RuntimeJobV2(None, Client(), "stored", "executor", None)
