"""An operation is run as what it is, whatever its name, on every route."""

import subprocess
import sys
from functools import cache
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from qiskit import ClassicalRegister, QuantumCircuit, QuantumRegister, qasm2
from qiskit.circuit import AnnotatedOperation, ControlModifier, Gate, Instruction, Parameter
from qiskit.circuit import library as lib
from qiskit.circuit.classical import expr
from qiskit.primitives import StatevectorSampler
from qiskit.providers.fake_provider import GenericBackendV2
from qiskit.quantum_info import SparsePauliOp, Statevector, random_unitary
from qiskit_aer import AerSimulator
from qiskit_aer.primitives import SamplerV2 as AerSampler

from benchmarks.circuits import NAMES, MatrixOnly, random_circuit
from benchmarks.problems import band
from xbm_estimator import XBMEstimator, transition_pub
from xbm_estimator.measurement.compiler import Compiler
from xbm_estimator.measurement.sweeps import prepare_all
from xbm_estimator.recovery.circuit_digest import circuit_digest
from xbm_estimator.simulation.states import ideal_device

from ..support import T, angles, assert_agrees, dense, estimate, exact, scrambled, uniform

# The oracle's matrix exponential warns about its own sparse format.
pytestmark = pytest.mark.filterwarnings("ignore::scipy.sparse.SparseEfficiencyWarning")

ROOT = Path(__file__).parents[2]
A, B = Parameter("a"), Parameter("b")


@cache
def line():
    device = GenericBackendV2(3, coupling_map=[[0, 1], [2, 1]], control_flow=True, seed=1)
    return AerSimulator.from_backend(device, noise_model=None)


ROUTES = {
    "default": dict,
    "aer": lambda: {"sampler": AerSampler(seed=1)},
    "statevector": lambda: {"sampler": StatevectorSampler(seed=1)},
    "backend": lambda: {"backend": line()},
}


def defined(name, *gates, kind=Gate):
    """A one-qubit operation of this name that holds these gates."""
    definition = holding(*gates)
    params = list(definition.parameters)
    gate = Gate(name, 1, params) if kind is Gate else Instruction(name, 1, 0, params)
    gate.definition = definition
    return gate


def holding(*gates):
    circuit = QuantumCircuit(max(gate.num_qubits for gate in gates))
    for gate in gates:
        circuit.append(gate, range(gate.num_qubits))
    return circuit


def check_every_route(circuit, observable, truth, values=None):
    assert exact(circuit, observable, values) == pytest.approx(truth, rel=1e-9)
    for route in ROUTES.values():
        assert_agrees(estimate(circuit, observable, values, 0.04, **route()), truth, 0.2)


def drawn(seed, qubits, gates=4, **kwargs):
    circuit = random_circuit(np.random.default_rng(seed), qubits, gates, [A, B], **kwargs)
    return circuit, angles(circuit, seed)


@settings(max_examples=20)
@given(st.integers(0, 10**6), st.integers(1, 4))
def test_random_circuits_in_exact_mode(seed, qubits):
    (circuit, values), matrix = (
        drawn(seed, qubits, trotter_error=True),
        band(qubits, kind="complex"),
    )
    truth = dense(matrix, circuit.assign_parameters(values))
    assert exact(circuit, matrix, values) == pytest.approx(truth, abs=1e-9)


@pytest.mark.parametrize("route", ROUTES)
@settings(max_examples=6)
@given(seed=st.integers(0, 10**6), qubits=st.integers(1, 3))
def test_random_circuits_on_shots(route, seed, qubits):
    (circuit, values), matrix = drawn(seed, qubits, 3), band(qubits, 1, "complex")
    result = estimate(circuit, matrix, values, 0.03, **ROUTES[route]())
    assert_agrees(result, dense(matrix, circuit.assign_parameters(values)), most_std=0.2)


@settings(max_examples=10)
@given(st.integers(0, 10**6), st.integers(1, 2))
def test_random_circuits_in_a_transition(seed, qubits):
    sides = [drawn(seed + side, qubits, 2, trotter_error=True)[0] for side in range(2)]
    matrix = band(qubits, kind="general")
    circuit, observable, _ = transition_pub(sides[0], matrix, sides[1])
    values = {parameter: {A: 0.7, B: -1.9}[parameter] for parameter in circuit.parameters}
    bra, ket = (Statevector(one.assign_parameters(values, strict=False)).data for one in sides)
    found = exact(circuit, observable, list(values.values()))
    assert found == pytest.approx(np.vdot(bra, matrix @ ket), abs=1e-8)


@pytest.mark.parametrize("kind", [Gate, Instruction])
def test_no_name_changes_what_a_gate_does(kind):
    steps = [defined(name, lib.RYGate(0.05), kind=kind) for name in NAMES]
    circuit = holding(*steps, defined("outer", *steps, kind=Instruction))
    circuit.measure_all()
    check_every_route(circuit, "Z", np.cos(0.1 * len(NAMES)))


def test_a_gate_from_qasm_named_r():
    circuit = qasm2.loads(
        'include "qelib1.inc"; gate r(a,b) q { rx(a) q; rx(b) q; } qreg q[1]; r(1,0.5) q[0];'
    )
    check_every_route(circuit, "Z", np.cos(1.5))


def test_a_round_trip_through_qasm():
    circuit = holding(lib.UnitaryGate(random_unitary(4, seed=1)))
    circuit.delay(16, 0)
    legacy = [one for one in qasm2.LEGACY_CUSTOM_INSTRUCTIONS if one.name != "delay"]
    check_every_route(
        qasm2.loads(qasm2.dumps(circuit), custom_instructions=legacy), T, dense(T, circuit)
    )


def test_names_inside_control_flow_and_modifiers():
    circuit = QuantumCircuit(2, 1)
    circuit.x(0)
    circuit.measure(0, 0)
    with circuit.if_test((0, 1)):
        circuit.append(defined("measure", lib.RYGate(0.4)), [1])
        circuit.append(
            AnnotatedOperation(defined("x", lib.RYGate(0.5)), ControlModifier(1)), [0, 1]
        )
    for route in ({}, {"sampler": AerSampler(seed=1)}, {"backend": line()}):
        assert_agrees(estimate(circuit, "XI", None, 0.03, **route), np.sin(0.9), most_std=0.03)


def test_the_default_sampler_reads_plain_pubs_alike():
    circuit = holding(defined("outer", defined("h", lib.XGate())))
    circuit.measure_all()
    result = XBMEstimator().sampler.run([circuit], shots=20).result()[0]
    assert result.data.meas.get_counts() == {"1": 20}


def test_a_standard_gate_keeps_its_meaning_under_a_new_name():
    gate = lib.RYGate(1)
    gate.name = "rz"
    check_every_route(holding(defined("outer", gate), gate), "Z", np.cos(2))


def test_a_matrix_outranks_a_definition():
    gate = MatrixOnly("mine", np.array([[0, 0.5], [0.5, 0]]), A)
    gate.definition = holding(lib.RZGate(A))
    check_every_route(holding(gate), "Z", np.cos(1), [1])


@pytest.mark.parametrize("name", ["h", "mystery", "mcry", "qft"])
def test_a_bare_name_is_refused(name):
    with pytest.raises(ValueError, match=f"'{name}' has no definition or matrix"):
        estimate(holding(Gate(name, 1, [])), "Z")


@pytest.mark.parametrize(
    "gate",
    [
        lib.HamiltonianGate(T, A),
        MatrixOnly("unitary", T, 2 * A),
        MatrixOnly("cx", T, 0.3),
        lib.RXXGate(A).power(0.3, annotated=True),
        lib.RXXGate(A - (A + 1)),
    ],
    ids=["hamiltonian", "matrix", "bound matrix", "power", "cancelled"],
)
def test_gates_that_need_their_values(gate):
    circuit = scrambled(2).compose(holding(gate))
    values = angles(circuit, shape=(2,))
    truth = [dense(T, circuit.assign_parameters(row)) for row in values]
    check_every_route(circuit, T, truth, values)


def test_boxes_loops_saves_and_delays():
    circuit = QuantumCircuit(1)
    with circuit.box():
        circuit.ry(0.2, 0)
        with circuit.for_loop(range(1, 4)) as step:
            circuit.ry(step * B, 0)
    circuit.save_statevector()
    circuit.delay(A, 0)
    check_every_route(circuit, "Z", np.cos([0.8, 1.4]), [[16, 0.1], [32, 0.2]])


def test_a_parameter_that_a_definition_hides_is_refused():
    gate = Gate("mine", 1, [])
    gate.definition = holding(lib.RYGate(A))
    with pytest.raises(ValueError, match="needs a value for a"):
        estimate(holding(gate), "Z")


def test_shots_take_an_evolutions_synthesis():
    circuit = holding(lib.PauliEvolutionGate(SparsePauliOp(["X", "Z"]), 1))
    assert_agrees(estimate(circuit, "Z"), np.cos(2), most_std=0.02)


@pytest.mark.parametrize("gate", [lib.RGate(1, A), MatrixOnly("ry", T, A)], ids=["r", "matrix"])
def test_a_transition_with_a_parameter(gate):
    ket = scrambled(2).compose(holding(gate))
    ket.delay(B, 0)
    truth = np.vdot(Statevector(uniform(2)), T @ Statevector(ket.assign_parameters([0.4, 8])).data)
    pub = transition_pub(uniform(2), T, ket, [0.4, 8])
    assert exact(*pub) == pytest.approx(truth, rel=1e-9)
    assert_agrees(estimate(*pub, sampler=AerSampler(seed=1)), truth, most_std=0.1)


def test_a_gate_edited_between_runs():
    class Turn(Gate):
        def _define(self):
            self.definition = holding(lib.RYGate(self.params[0]))

    estimator, circuit = XBMEstimator(default_precision=0), holding(Turn("turn", 1, [0.0]))
    for angle in (1.0, 2.0):
        circuit.data[0].operation.params = [angle]
        assert estimator.run([(circuit, "Z")]).result()[0].data.evs == pytest.approx(np.cos(angle))


def branching(condition, steps=range(2), case=0):
    circuit = QuantumCircuit(QuantumRegister(2), ClassicalRegister(2))
    circuit.h([0, 1])
    circuit.measure([0, 1], [0, 1])
    with circuit.if_test(condition(circuit)), circuit.for_loop(steps) as step:
        circuit.rx(step, 0)
    with circuit.switch(circuit.cregs[0]) as label, label(case):
        circuit.x(1)
    return circuit


def controlled(phase=0.0, state=1):
    gate = defined("mine", lib.XGate())
    gate.definition.global_phase = phase
    return holding(AnnotatedOperation(gate, ControlModifier(1, state)))


def lookalikes():
    """Circuits that all differ, in pairs that a careless fingerprint confuses."""
    return [
        *(holding(gate) for gate in (lib.XGate(), defined("x", lib.HGate()))),
        *(holding(MatrixOnly("m", scale * T, A)) for scale in (1, 2)),
        *(holding(lib.RXGate(angle)) for angle in (A, B, Parameter("2*a"), 2 * A, 1.0, 1 + 1e-15)),
        *(holding(lib.RXGate(angle)) for angle in (A - (B + 1), A - B + 1, A / (B * 3), A / B * 3)),
        *(holding(lib.HamiltonianGate(scale * T, A)) for scale in (1, 1 + 1e-12)),
        *(holding(lib.StatePreparation([0.6, 0.8j], inverse=back)) for back in (False, True)),
        *(holding(lib.PauliEvolutionGate(SparsePauliOp(["X", z]), 1)) for z in "YZ"),
        *(holding(lib.MCXGate(3, ctrl_state=state)) for state in (1, 7)),
        *(holding(lib.PermutationGate(order)) for order in ([1, 2, 0], [2, 0, 1])),
        controlled(),
        controlled(phase=1),
        controlled(state=0),
        branching(lambda c: (c.clbits[0], 1)),
        branching(lambda c: (c.clbits[1], 1)),
        branching(lambda c: (c.clbits[0], 0)),
        branching(lambda c: (c.clbits[0], 1), steps=range(3)),
        branching(lambda c: (c.clbits[0], 1), case=1),
        branching(lambda c: expr.bit_and(*c.clbits)),
        branching(lambda c: expr.bit_or(*c.clbits)),
        branching(lambda c: expr.equal(c.cregs[0], 1)),
        branching(lambda c: expr.equal(c.cregs[0], 2)),
        holding(lib.real_amplitudes(2).to_gate().control(1, annotated=False)),
    ]


def test_lookalikes_are_told_apart_and_copies_are_not():
    compiler, circuits = Compiler(ideal_device()), lookalikes()
    prepared = [compiler.prepare(circuit) for circuit in circuits]
    assert len(set(prepared)) == len(set(map(circuit_digest, circuits))) == len(circuits)
    assert [compiler.prepare(circuit.copy()) for circuit in circuits] == prepared


def test_an_ansatz_edited_between_runs():
    estimator, circuit = XBMEstimator(default_precision=0), holding(lib.RYGate(A))
    for gate, truth in ((lib.IGate(), 1), (lib.XGate(), -1), (defined("x", lib.ZGate()), 1)):
        edited = circuit.compose(holding(gate))
        for _ in range(2):
            assert estimator.run([(edited, "Z", [0])]).result()[0].data.evs == truth


@pytest.mark.parametrize("wrapped", [False, True])
def test_bound_circuits_of_one_ansatz_share_a_preparation(wrapped):
    ansatz = lib.efficient_su2(2, reps=3)
    ansatz.cu(A, 0.3, B, 2 * A, 1, 0)
    ansatz = holding(ansatz.to_gate()) if wrapped else ansatz
    circuits = [ansatz.assign_parameters(row) for row in angles(ansatz, shape=(3,))]
    circuits += [circuits[0].compose(holding(gate)) for gate in (lib.RXGate(1), lib.RYGate(1))]
    requests = [(circuit, np.empty((2, 0)), False) for circuit in circuits]
    states = prepare_all(Compiler(ideal_device()), requests)
    assert [states[0][0] is state[0] for state in states] == [True] * 3 + [False] * 2
    for circuit, (preparation, values, copied) in zip(circuits, states, strict=True):
        _, row = preparation.arrange(values)
        assert Statevector(preparation.circuit.assign_parameters(row)).equiv(Statevector(circuit))
        assert circuit_digest(copied) == circuit_digest(circuit)


def test_a_digest_is_the_same_in_another_process():
    script = (
        "from tests.circuits.test_meaning import *; "
        "QuantumCircuit(QuantumRegister(1)); branching(lambda c: "
        "(0, 1)); print(*(circuit_digest(circuit) for circuit in lookalikes()))"
    )
    found = subprocess.check_output([sys.executable, "-c", script], text=True, cwd=ROOT)
    assert found.split() == [circuit_digest(circuit) for circuit in lookalikes()]
