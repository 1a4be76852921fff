"""States from Aer, against `Statevector`."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.circuit import Parameter
from qiskit.quantum_info import Statevector

from xbm_estimator.measurement.compiler import Compiler
from xbm_estimator.simulation import states
from xbm_estimator.simulation.states import final_states, ideal_device

A, B = Parameter("a"), Parameter("b")


def assert_simulates(circuit, tables):
    preparation, qubits = Compiler(ideal_device()).prepare(circuit), (0, 1, 2)

    def simulate(rows):
        return np.hstack(list(final_states(preparation, qubits, preparation.arrange(rows), 2))).T

    with ThreadPoolExecutor(4) as pool:
        for rows, found in zip(tables, pool.map(simulate, tables), strict=True):
            for row, state in zip(rows, found, strict=True):
                assert Statevector(circuit.assign_parameters(row)).equiv(Statevector(state))


@pytest.mark.parametrize("controlled", [False, True])
def test_a_circuit_runs_again_and_again_from_several_threads(controlled):
    circuit = QuantumCircuit(3, global_phase=A / 2)
    circuit.initialize("+r", [0, 2])
    circuit.u(A, 0.3, A * B - 1, 1)
    circuit.barrier()
    circuit.ry(B, [0, 1])
    circuit.rz(A, 0)
    circuit.rz(0.4, 0)
    circuit.rzz(B, 0, 1)
    circuit.rz(A, 1)
    circuit.crx(A, 1, 2) if controlled else circuit.cx(1, 2)
    tables = [np.random.default_rng(at).normal(size=(1 + at % 3, 2)) for at in range(24)]
    assert_simulates(circuit, tables)


def test_a_sweep_of_several_batches_keeps_its_order(monkeypatch):
    monkeypatch.setattr(states, "_BATCH_BINDINGS", 3)
    circuit = QuantumCircuit(3)
    circuit.ry(A, [0, 1, 2])
    assert_simulates(circuit, [np.arange(float(size))[:, None] for size in (3, 6, 7)])
    assert_simulates(circuit, [np.ones((7, 1))])


def test_one_small_state_in_the_gates_that_need_no_job(monkeypatch):
    monkeypatch.delattr(states._Simulation, "start")
    circuit = QuantumCircuit(3)
    circuit.u(A, 2 * B, 0.3, range(3))
    for name in sorted(states._DIRECT_GATES - {"u"}):
        getattr(circuit, name)(*((2, 0) if name[0] == "c" else (1,)))
        circuit.ry(B, [0, 1])
        circuit.rz(A - 1, 1)
    assert_simulates(circuit, list(np.random.default_rng(0).normal(size=(12, 1, 2))))


def test_a_parameter_in_the_global_phase_alone():
    circuit = QuantumCircuit(3, global_phase=A)
    circuit.h(range(3))
    assert_simulates(circuit, [np.array([[0.1], [0.2], [0.3]])])
