"""Circuits that Runtime's own passes must be able to take."""

from functools import cache

import numpy as np
import pytest
from qiskit import ClassicalRegister, QuantumCircuit, QuantumRegister
from qiskit.circuit import Parameter, Qubit
from qiskit_aer.primitives import SamplerV2 as AerSampler
from qiskit_ibm_runtime import Batch, SamplerV2
from qiskit_ibm_runtime.fake_provider import FakeFractionalBackend, FakeManilaV2

from benchmarks.problems import band
from xbm_estimator import XBMEstimator

from ..service import Service
from ..support import assert_agrees, dense, estimate, scrambled

manila, fractional = cache(FakeManilaV2), cache(FakeFractionalBackend)
REGISTERS = {
    "another name": lambda: [QuantumRegister(2, "a")],
    "none": lambda: [[Qubit(), Qubit()]],
    "two": lambda: [QuantumRegister(1, "q"), QuantumRegister(1, "r")],
    "q and a loose qubit": lambda: [QuantumRegister(1, "q"), [Qubit()]],
    "q in another order": lambda: [(q := QuantumRegister(2, "q"))[::-1], q],
}


def native(*registers):
    circuit = QuantumCircuit(*registers)
    circuit.sx(0)
    circuit.cx(0, 1)
    circuit.rz(0.4, 1)
    circuit.sx(1)
    return circuit


def turning(angle):
    circuit = native(2)
    circuit.rzz(angle, 0, 1)
    circuit.rx(0.4, 0)
    return circuit


@pytest.mark.parametrize("name", REGISTERS)
@pytest.mark.parametrize("level", [0, 2])
def test_decoupling_takes_a_native_circuit_on_any_registers(name, level):
    service, circuit = Service(manila()), native(*REGISTERS[name]())
    sampler = SamplerV2(service.mode(Batch), {"dynamical_decoupling": {"enable": True}})
    matrix = band(2, kind="complex")
    result = estimate(circuit, matrix, None, 0.05, sampler=sampler, resilience_level=level)
    assert_agrees(result, dense(matrix, circuit), most_std=0.3)
    assert any("delay" in item.circuit.count_ops() for item in service.programs["job-0"].items)


def test_a_classical_register_may_be_named_q():
    circuit = QuantumCircuit(QuantumRegister(2, "a"), outcome := ClassicalRegister(1, "q"))
    circuit.sx(0)
    circuit.measure(0, 0)
    with circuit.if_test((outcome, 1)):
        circuit.x(1)
    assert estimate(circuit, "ZZ", None, 0.1, sampler=AerSampler(), backend=manila()).data.evs == 1


@pytest.mark.parametrize("circuit", [turning(Parameter("a")), turning(2.0), scrambled(2)])
def test_gate_twirling_takes_fractional_gates(circuit):
    service, values = Service(fractional()), [2.0] * circuit.num_parameters
    sampler = SamplerV2(service.mode(Batch), {"twirling": {"enable_gates": True}})
    result = estimate(circuit, band(2), values, 0.05, sampler=sampler)
    assert_agrees(result, dense(band(2), circuit.assign_parameters(values)), most_std=0.1)
    assert "rzz" in service.programs["job-0"].items[0].circuit.count_ops()
    assert sampler.options.twirling.group == "pauli"


def test_another_twirling_group_is_named_before_anything_is_sent():
    service, twirling = Service(fractional()), {"enable_gates": True, "group": "balanced_pauli"}
    estimator = XBMEstimator(SamplerV2(service.mode(Batch), {"twirling": twirling}))
    with pytest.raises(ValueError, match="local_pauli"):
        estimator.run([(native(2), "XX", None, 0.5), (turning(0.3), "XX", None, 0.01)])
    assert not service.programs
    result = estimator.run([(native(2), "ZI")], precision=0.02).result()[0]
    assert_agrees(result, dense(np.diag([1, 1, -1, -1]), native(2)), most_std=0.04)


@pytest.mark.parametrize("plugin", ["ibm_dynamic_circuits", "ibm_backend"])
@pytest.mark.filterwarnings("ignore::DeprecationWarning")
def test_ibms_translation_stages_and_a_scheduling_stage(plugin):
    backend = FakeManilaV2()
    backend.get_translation_stage_plugin = lambda: plugin
    backend.get_scheduling_stage_plugin = lambda: "alap"
    service, circuit = Service(backend), scrambled(3, entanglement="full")
    result = estimate(circuit, band(3), None, 0.05, sampler=SamplerV2(service.mode(Batch)))
    assert_agrees(result, dense(band(3), circuit), most_std=0.1)
    assert all("delay" in item.circuit.count_ops() for item in service.programs["job-0"].items)
