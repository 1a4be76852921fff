"""The solvers with the user's own ansatz and optimizer."""

from functools import partial

import numpy as np
import pytest
import scipy.sparse as sp
from qiskit import QuantumCircuit
from qiskit.circuit import Parameter, ParameterVector
from qiskit.circuit.library import real_amplitudes
from qiskit.primitives import StatevectorSampler
from qiskit.quantum_info import SparsePauliOp
from qiskit_algorithms import VQD, optimizers
from qiskit_algorithms.state_fidelities import ComputeUncompute
from scipy.optimize import minimize

from xbm_estimator import (
    StencilObservable,
    XBMEstimator,
    embed,
    lowest_modes,
    solve,
)

from .models import assert_found, chain, eigenvalues

K, M = chain(4), np.diag([1, 4, 2, 1])
ANSATZ = real_amplitudes(2, reps=1)


def rotations(qubits, free=1):
    """A product state. The qubits share their angles in turn."""
    circuit, angles = QuantumCircuit(qubits), ParameterVector("a", free)
    for qubit in range(qubits):
        circuit.ry(angles[qubit % free], qubit)
    return circuit


@pytest.mark.parametrize(
    "optimizer",
    [
        None,
        "BFGS",
        partial(minimize, method="Nelder-Mead", options={"maxfev": 120}),
        lambda fun, x0: minimize(fun, x0, method="COBYLA"),
        optimizers.COBYLA(80),
        optimizers.ADAM(40, lr=0.2, beta_1=0.5),
    ],
    ids=["default", "name", "SciPy", "function", "COBYLA", "ADAM"],
)
def test_optimizers(optimizer):
    modes = lowest_modes(K, M, precision=0.02, ansatz=ANSATZ, optimizer=optimizer, seed=1)
    assert_found(modes, K, M, precision=0.02)
    assert modes.circuits[0].count_ops() == ANSATZ.count_ops()
    assert not modes.circuits[0].num_parameters


@pytest.mark.parametrize("precondition", [None, "cholesky"])
def test_several_modes_with_a_mass_and_padding(precondition):
    stiffness, mass = chain(3), np.diag([1, 4, 2])
    modes = lowest_modes(
        stiffness, mass, k=3, precision=0.02, precondition=precondition, ansatz=ANSATZ, seed=1
    )
    assert_found(modes, stiffness, mass, precision=0.02)


def test_the_stock_vqd_is_wrong_with_a_mass():
    """It keeps its states orthogonal, but modes are orthogonal in the mass only."""
    truth, pair = eigenvalues(K, M, 2), embed(K, mass=M, order="natural")
    fidelity = ComputeUncompute(StatevectorSampler(seed=1))
    vqd = VQD(
        XBMEstimator(default_precision=0),
        fidelity,
        ANSATZ,
        optimizers.COBYLA(60),
        betas=[9, 9],
        initial_point=np.full(4, 0.5),
    )
    found = vqd.compute_eigenvalues(pair.observable - truth[0] * pair.mass).optimal_points[1]
    pub = ANSATZ, [pair.observable, pair.mass], found
    energy, inertia = XBMEstimator().run([pub], precision=0).result()[0].data.evs
    assert abs(energy / inertia / truth[1] - 1) > 0.04
    assert_found(lowest_modes(K, M, k=2, seed=1), K, M)


def test_an_optimizer_alone_turns_the_tree():
    assert_found(lowest_modes(K, M, precision=0.02, optimizer="COBYLA", seed=1), K, M, 0.02)


def test_an_ansatz_that_cannot_reach_the_mode_is_found_out():
    with pytest.warns(UserWarning, match="more layers"):
        modes = lowest_modes(K, M, precondition=None, ansatz=rotations(2), seed=1)
    distance = modes.values[0] - eigenvalues(K, M)[0]
    assert not modes.converged[0]
    assert 0.05 * modes.values[0] < distance == pytest.approx(modes.stds[0], rel=0.1)


def test_it_stops_and_goes_on():
    with pytest.warns(UserWarning, match="max_shots"):
        first = lowest_modes(K, M, ansatz=ANSATZ, max_shots=30_000, seed=1)
    assert first.total_shots <= 30_000
    assert abs(first.values[0] - eigenvalues(K, M)[0]) <= 2 * first.stds[0]
    assert_found(lowest_modes(K, M, ansatz=ANSATZ, start=first, seed=1), K, M)


def test_a_static_load():
    solution = solve(K, np.ones(4), ansatz=ANSATZ, precondition=None, precision=0.02, seed=1)
    np.testing.assert_allclose(solution.x, [2, 3, 3, 2], rtol=0.15)
    assert solution.compliance == pytest.approx(10, rel=0.03)


def test_a_pauli_sum_wider_than_any_state_vector():
    terms = [
        (letter, [qubit], size) for qubit in range(28) for letter, size in (("Z", -3), ("X", -4))
    ]
    operator = SparsePauliOp.from_sparse_list(terms, 28)
    modes = lowest_modes(operator, precondition=None, ansatz=rotations(28), precision=0.03, seed=1)
    assert modes.converged[0]
    assert abs(modes.values[0] + 140) <= 3 * modes.stds[0] <= 12.6
    assert (modes.vectors, modes.circuits[0].num_qubits) == (None, 28)


def test_a_wide_stencil_with_a_mass():
    stiffness = StencilObservable([12], {0: 3, 1: -1, -1: -1}, periodic=True)
    mass = StencilObservable([12], {0: 2})
    modes = lowest_modes(stiffness, mass, precondition=None, ansatz=rotations(12), seed=1)
    assert modes.converged[0]
    assert abs(modes.values[0] - 0.5) <= 3 * modes.stds[0] <= 0.015
    assert 2 * modes.vectors[:, 0] @ modes.vectors[:, 0] == pytest.approx(1)


def test_two_modes_of_a_wide_matrix():
    stiffness, mass = sp.diags_array(np.arange(1.0, 301)), sp.diags_array(np.r_[2, np.ones(299)])
    ansatz = QuantumCircuit(9)
    ansatz.ry(Parameter("a"), 0)
    modes = lowest_modes(stiffness, mass, k=2, precondition=None, ansatz=ansatz, seed=1)
    assert modes.converged.all()
    np.testing.assert_allclose(modes.values, [0.5, 2], rtol=0.02)


@pytest.mark.parametrize(
    ("keywords", "error", "cause"),
    [
        ({"ansatz": rotations(3)}, ValueError, "must have 2 qubits"),
        ({"ansatz": QuantumCircuit(2)}, ValueError, "no parameters"),
        ({"ansatz": ANSATZ.measure_all(inplace=False)}, ValueError, "without measurements"),
        ({"ansatz": ANSATZ, "start": np.ones(4)}, ValueError, "earlier result"),
        ({"optimizer": "Newton"}, ValueError, "no method"),
        ({"optimizer": optimizers.COBYLA}, TypeError, "instance"),
    ],
)
def test_bad_input_names_its_cause(keywords, error, cause):
    with pytest.raises(error, match=cause):
        lowest_modes(K, **keywords)
