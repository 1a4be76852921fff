"""The real qiskit-algorithms and qiskit-machine-learning, judged by their answers."""

import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.circuit.library import efficient_su2, real_amplitudes
from qiskit.primitives import StatevectorSampler
from qiskit.quantum_info import SparsePauliOp, Statevector
from qiskit.transpiler import generate_preset_pass_manager
from qiskit_algorithms import (
    VQD,
    VQE,
    AdaptVQE,
    NumPyMinimumEigensolver,
    TimeEvolutionProblem,
    VarQITE,
    VarQRTE,
)
from qiskit_algorithms import gradients as grad
from qiskit_algorithms.optimizers import COBYLA, L_BFGS_B, SPSA
from qiskit_algorithms.state_fidelities import ComputeUncompute
from qiskit_algorithms.time_evolvers.variational import (
    ImaginaryMcLachlanPrinciple,
    RealMcLachlanPrinciple,
)
from qiskit_algorithms.utils import algorithm_globals
from qiskit_ibm_runtime.fake_provider import FakeManilaV2
from qiskit_machine_learning.gradients import ParamShiftEstimatorGradient
from qiskit_machine_learning.neural_networks import EstimatorQNN
from scipy.linalg import expm
from scipy.optimize import OptimizeResult

from xbm_estimator import MatrixObservable, StencilObservable, XBMEstimator

from ..support import T, dense

ANSATZ = real_amplitudes(2, reps=1)
START = np.array([1.0, 0.8, 0.1, 0.3])
LEVELS, MODES = np.linalg.eigh(T)
OTHER = np.diag([1.0, 2, 3, 5])
MATRIX, PAULI = MatrixObservable(T), SparsePauliOp.from_operator(T)
both = pytest.mark.parametrize("operator", [MATRIX, PAULI], ids=["matrix", "pauli"])


def precise():
    return XBMEstimator(default_precision=0)


def energy(values):
    return dense(T, ANSATZ.assign_parameters(values))


def true_gradient():
    return (
        np.array([energy(START + step) - energy(START - step) for step in 1e-6 * np.eye(4)]) / 2e-6
    )


@pytest.mark.parametrize("operator", [MATRIX, PAULI, StencilObservable(2, {0: 3, 1: -1, -1: -1})])
@pytest.mark.parametrize(
    "optimizer", [COBYLA(80, rhobeg=0.5), SPSA(80, learning_rate=0.25, perturbation=0.15)]
)
def test_vqe_with_shots(operator, optimizer):
    algorithm_globals.random_seed = 1
    result = VQE(
        XBMEstimator(default_precision=1 / 200, seed=1), ANSATZ, optimizer, initial_point=START
    ).compute_minimum_eigenvalue(operator)
    assert energy(result.optimal_point) < 1.02 * LEVELS[0] < energy(START)
    assert result.eigenvalue == pytest.approx(LEVELS[0], rel=0.04)


def test_a_vqe_callback_gets_the_error_of_each_energy():
    seen = []
    VQE(
        XBMEstimator(seed=1),
        ANSATZ,
        lambda fun, x0, **_: OptimizeResult(x=x0, fun=[fun(x0) for _ in range(100)][-1], nfev=100),
        initial_point=START,
        callback=lambda count, point, value, metadata: seen.append([value, *metadata["stds"]]),
    ).compute_minimum_eigenvalue(MatrixObservable(T))
    values, stds = np.transpose(seen)
    assert np.std((values - energy(START)) / stds) == pytest.approx(1, abs=4.5 / 200**0.5)


@pytest.mark.parametrize("wrap", [MatrixObservable, SparsePauliOp.from_operator])
@pytest.mark.parametrize("container", [list, lambda ops: dict(enumerate(ops))])
@pytest.mark.parametrize("transpiled", [False, True])
def test_vqe_with_aux_operators_and_a_transpiler(wrap, container, transpiled):
    manager = generate_preset_pass_manager(
        1, FakeManilaV2(), initial_layout=[3, 1], seed_transpiler=1
    )
    vqe = VQE(
        precise(),
        ANSATZ,
        L_BFGS_B(),
        initial_point=START,
        transpiler=manager if transpiled else None,
    )
    result = vqe.compute_minimum_eigenvalue(wrap(T), container([wrap(OTHER), 0, 0 * wrap(T)]))
    assert result.eigenvalue == pytest.approx(LEVELS[0])
    found = [result.aux_operators_evaluated[index][0] for index in range(3)]
    assert found == pytest.approx([MODES[:, 0] @ OTHER @ MODES[:, 0], 0, 0], rel=1e-4)


@both
def test_vqd(operator):
    fidelity = ComputeUncompute(StatevectorSampler(default_shots=512, seed=1))
    vqd = VQD(precise(), fidelity, ANSATZ, COBYLA(120), k=2, initial_point=START)
    np.testing.assert_allclose(
        vqd.compute_eigenvalues(operator).eigenvalues.real, LEVELS[:2], rtol=0.05
    )


def test_numpy_minimum_eigensolver():
    result = NumPyMinimumEigensolver().compute_minimum_eigenvalue(MATRIX, [MatrixObservable(OTHER)])
    assert result.eigenvalue == pytest.approx(LEVELS[0])
    assert result.aux_operators_evaluated[0][0] == pytest.approx(MODES[:, 0] @ OTHER @ MODES[:, 0])


@pytest.mark.parametrize(
    ("make", "operator", "tolerance"),
    [
        *(
            (make, operator, tolerance)
            for operator in (MATRIX, PAULI)
            for make, tolerance in (
                (lambda: grad.ParamShiftEstimatorGradient(precise()), 1e-7),
                # Each component is half the difference of two estimates good to 0.02.
                (lambda: grad.ParamShiftEstimatorGradient(XBMEstimator(seed=1)), 0.06),
                (lambda: grad.FiniteDiffEstimatorGradient(precise(), 1e-5), 1e-7),
                # The other components add noise of about their norm over sqrt(300).
                (lambda: grad.SPSAEstimatorGradient(precise(), 1e-5, 300, seed=1), 0.15),
                (grad.ReverseEstimatorGradient, 1e-7),
            )
        ),
        (lambda: grad.LinCombEstimatorGradient(precise()), PAULI, 1e-7),
    ],
)
def test_gradients(make, operator, tolerance):
    found = make().run([ANSATZ], [operator], [START]).result().gradients[0]
    np.testing.assert_allclose(found, true_gradient(), atol=tolerance)


def test_qfi():
    found, truth = (
        grad.QFI(tensor).run([ANSATZ], [START]).result().qfis[0]
        for tensor in (grad.LinCombQGT(precise()), grad.ReverseQGT())
    )
    np.testing.assert_allclose(found, truth, atol=1e-9)


def assert_evolved(result, ansatz, start, propagator):
    initial = Statevector(ansatz.assign_parameters(start))
    goal = propagator @ initial.data
    overlap = [
        abs(np.vdot(goal, state.data)) / np.linalg.norm(goal)
        for state in (Statevector(result.evolved_state), initial)
    ]
    # These solvers swallow exceptions and return their start.
    assert overlap[0] > 0.999 > 0.99 > overlap[1]


@both
def test_varqite(operator):
    estimator = precise()
    principle = ImaginaryMcLachlanPrinciple(
        grad.LinCombQGT(estimator), grad.ParamShiftEstimatorGradient(estimator)
    )
    result = VarQITE(ANSATZ, START, principle, estimator, num_timesteps=10).evolve(
        TimeEvolutionProblem(operator, 0.6)
    )
    assert_evolved(result, ANSATZ, START, expm(-0.6 * T))


def test_varqrte():
    estimator, ansatz, field = (
        precise(),
        efficient_su2(1, reps=0),
        SparsePauliOp(["X", "Z"], [1, 0.5]),
    )
    imaginary = grad.LinCombEstimatorGradient(estimator, derivative_type=grad.DerivativeType.IMAG)
    principle = RealMcLachlanPrinciple(grad.LinCombQGT(estimator), imaginary)
    result = VarQRTE(ansatz, [1.2, 1.0], principle, estimator, num_timesteps=20).evolve(
        TimeEvolutionProblem(field, 0.4)
    )
    assert_evolved(result, ansatz, [1.2, 1.0], expm(-0.4j * field.to_matrix()))


def test_adapt_vqe():
    pool = [SparsePauliOp(label) for label in ("IY", "YI", "XY", "YZ", "ZY")]
    solver = VQE(precise(), QuantumCircuit(2), L_BFGS_B())
    result = AdaptVQE(solver, operators=pool, eigenvalue_threshold=1e-8).compute_minimum_eigenvalue(
        PAULI
    )
    assert result.eigenvalue == pytest.approx(LEVELS[0], rel=1e-4)


@both
def test_estimator_qnn(operator):
    inputs, weights, estimator = ANSATZ.parameters[:1], ANSATZ.parameters[1:], precise()
    network = EstimatorQNN(
        circuit=ANSATZ,
        estimator=estimator,
        observables=[operator],
        input_params=inputs,
        weight_params=weights,
        gradient=ParamShiftEstimatorGradient(estimator),
        default_precision=0,
    )
    assert network.forward(START[:1], START[1:]).item() == pytest.approx(energy(START))
    np.testing.assert_allclose(
        network.backward(START[:1], START[1:])[1].ravel(), true_gradient()[1:], atol=1e-7
    )
