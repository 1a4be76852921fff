"""Helpers that several test files share."""

import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.circuit.library import efficient_su2
from qiskit.quantum_info import Statevector

from benchmarks.problems import data_file, expectation
from xbm_estimator import XBMEstimator

needs_data = pytest.mark.skipif(data_file() is None, reason="XBM_DATA_DIR is not set")

T = 3 * np.eye(4) - np.eye(4, k=1) - np.eye(4, k=-1)


def uniform(qubits):
    circuit = QuantumCircuit(qubits)
    circuit.h(range(qubits))
    return circuit


def angles(circuit, seed=0, shape=()):
    return np.random.default_rng(seed).uniform(-3, 3, (*shape, circuit.num_parameters))


def scrambled(qubits, seed=0, **kwargs):
    """A bound circuit with complex, entangled amplitudes."""
    circuit = efficient_su2(qubits, reps=2, **kwargs)
    return circuit.assign_parameters(angles(circuit, seed))


def dense(matrix, circuit):
    return expectation(matrix, Statevector(circuit).data)


def exact(*pub, **options):
    return XBMEstimator(options=options).run([pub], precision=0).result()[0].data.evs


def estimate(*pub, sampler=None, backend=None, seed=0, **options):
    return XBMEstimator(sampler, backend=backend, seed=seed, options=options).run([pub]).result()[0]


def assert_agrees(result, truth, most_std=np.inf):
    """A seeded estimate lies within 4.5 standard errors, and those are not inflated."""
    assert np.all(abs(result.data.evs - truth) <= 4.5 * result.data.stds), (result.data, truth)
    assert np.all(result.data.stds <= most_std)
