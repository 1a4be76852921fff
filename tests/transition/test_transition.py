"""Transition amplitudes."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from qiskit import QuantumCircuit, transpile
from qiskit.circuit import Gate, Parameter
from qiskit.circuit.library import efficient_su2, real_amplitudes
from qiskit.circuit.random import random_circuit
from qiskit.quantum_info import SparseObservable, SparsePauliOp, Statevector
from qiskit_aer.primitives import SamplerV2 as AerSampler

from benchmarks.problems import band, poisson, prepare, random_state
from xbm_estimator import MatrixObservable, StencilObservable, plan_measurements, transition_pub

from ..support import T, angles, assert_agrees, estimate, exact, scrambled, uniform

PARTS = {"both": lambda z: z, "real": np.real, "imag": np.imag}


def amplitude(bra, matrix, ket):
    return np.vdot(Statevector(bra).data, matrix @ Statevector(ket).data)


@st.composite
def circuit_pairs(draw):
    """Circuits with random global phases that share none, some or all of their gates."""
    qubits, seeds = draw(st.integers(1, 3)), st.integers(0, 3)
    pair = []
    for _ in range(2):
        circuit = QuantumCircuit(qubits, global_phase=draw(st.floats(-3, 3)))
        circuit.compose(scrambled(qubits, draw(seeds)), inplace=True)
        for _ in range(draw(st.integers(0, 2))):
            piece = random_circuit(qubits, 2, max_operands=qubits, seed=draw(seeds) + 7 * qubits)
            circuit.compose(piece, inplace=True, front=draw(st.booleans()))
        pair.append(circuit)
    return pair


@given(
    circuit_pairs(),
    st.sampled_from(list(PARTS)),
    st.sampled_from(["real", "general"]),
    st.booleans(),
)
def test_equals_dense_linear_algebra(pair, part, kind, as_paulis):
    bra, ket = pair
    matrix = band(bra.num_qubits, 2, kind).toarray()
    observable = SparsePauliOp.from_operator(matrix) if as_paulis else matrix
    value = exact(*transition_pub(bra, observable, ket, part=part))
    assert np.iscomplexobj(value) == (part == "both")
    assert value == pytest.approx(PARTS[part](amplitude(bra, matrix, ket)), abs=1e-10)


@pytest.mark.parametrize("part", PARTS)
def test_stencils_projectors_layouts_and_arrays(part):
    stencil = StencilObservable(
        (1, 2), {(0, 1): lambda x, y: x + 2 * y + 1, (1, 0): 2j}, periodic=True
    )
    projector, placed = (
        SparseObservable("+0r"),
        MatrixObservable(np.triu(T)).apply_layout([2, 0], 3),
    )
    matrices = [
        stencil.to_matrix(),
        SparsePauliOp.from_sparse_observable(projector).to_matrix(),
        placed.to_matrix(),
    ]
    bra, ket = scrambled(3, 1), scrambled(3, 2)
    found = exact(*transition_pub(bra, [stencil, projector, placed], ket, part=part))
    np.testing.assert_allclose(found, [PARTS[part](amplitude(bra, one, ket)) for one in matrices])


def test_parameters_and_a_parameterized_phase():
    bra, ket = real_amplitudes(2, reps=1, parameter_prefix="a"), efficient_su2(2, reps=1)
    bra.global_phase = Parameter("phase")
    ket.crx(bra.parameters[0], 0, 1)
    circuit, observable, _ = transition_pub(bra, T, ket)
    values = angles(circuit, shape=(2,))
    truth = []
    for row in values:
        named = dict(zip(circuit.parameters, row, strict=True))
        left, right = (one.assign_parameters(named, strict=False) for one in (bra, ket))
        truth.append(amplitude(left, T, right))
    np.testing.assert_allclose(exact(*transition_pub(bra, T, ket, values)), truth)
    assert_agrees(estimate(circuit, observable, values, sampler=AerSampler(seed=1)), truth, 0.1)


def test_state_preparation_instructions():
    left, right = random_state(3, 1), random_state(3, 2)
    ket = QuantumCircuit(3)
    ket.prepare_state(right)
    ket.measure_all()
    value = exact(*transition_pub(prepare(left), poisson(3), ket))
    assert value == pytest.approx(np.vdot(left, poisson(3) @ right), rel=1e-10)


def test_shared_structure_is_not_controlled():
    bra, ket = (efficient_su2(6, reps=2, parameter_prefix=name) for name in "ab")
    circuit = transpile(
        transition_pub(bra, "Z" * 6, ket)[0], basis_gates=["cx", "u"], optimization_level=0
    )
    assert circuit.count_ops()["cx"] == 10 + 2 * 18
    assert transition_pub(bra, "Z" * 6, bra)[0].count_ops()["cx"] == 10


@pytest.mark.parametrize(
    ("kind", "part", "circuits"),
    [("general", "both", 26), ("real", "both", 26), ("real", "real", 13), ("real", "imag", 13)],
)
def test_the_papers_circuit_count(kind, part, circuits):
    _, observable, _ = transition_pub(uniform(5), band(5, kind=kind), scrambled(5), part=part)
    assert plan_measurements(observable).num_circuits == circuits


def test_a_real_function_halves_the_circuits_too():
    stencil = StencilObservable(4, {0: lambda x: x, 1: -1, -1: -1})
    counts = [
        plan_measurements(
            transition_pub(uniform(4), stencil, uniform(4), part=part)[1]
        ).num_circuits
        for part in PARTS
    ]
    assert counts == [10, 5, 5]


def test_what_cannot_be_controlled_is_refused():
    reset, opaque, branch = uniform(2), uniform(2), QuantumCircuit(2, 1)
    reset.reset(0)
    opaque.append(Gate("mystery", 1, []), [0])
    branch.measure(0, 0)
    with branch.if_test((0, 1)):
        branch.x(1)
    for ket in (reset, opaque, branch):
        with pytest.raises(ValueError, match="ket circuit cannot be controlled"):
            transition_pub(uniform(2), T, ket)
    with pytest.raises(ValueError, match="one number of qubits"):
        transition_pub(uniform(3), T, uniform(2))
    with pytest.raises(ValueError, match="both named"):
        transition_pub(real_amplitudes(2), T, real_amplitudes(2))
    with pytest.raises(ValueError, match="part must be"):
        transition_pub(uniform(2), T, uniform(2), part="re")
