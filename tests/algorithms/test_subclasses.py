"""`xbm_estimator.algorithms` against dense algebra, and the stock classes that it stands in for."""

import warnings

import numpy as np
import pytest
import qiskit_algorithms as stock
from qiskit import QuantumCircuit
from qiskit.circuit import ParameterVector
from qiskit.circuit.library import real_amplitudes
from qiskit.exceptions import QiskitError
from qiskit.primitives import StatevectorEstimator, StatevectorSampler
from qiskit.providers.fake_provider import GenericBackendV2
from qiskit.quantum_info import Operator, SparsePauliOp, Statevector
from qiskit.transpiler import generate_preset_pass_manager
from qiskit_algorithms import TimeEvolutionProblem
from qiskit_algorithms import gradients as grad
from qiskit_algorithms.optimizers import L_BFGS_B
from qiskit_algorithms.state_fidelities import ComputeUncompute
from qiskit_algorithms.time_evolvers import variational
from scipy.linalg import expm

from xbm_estimator import MatrixObservable, StencilObservable, XBMEstimator
from xbm_estimator.algorithms import (
    AdaptVQE,
    LinCombEstimatorGradient,
    RealMcLachlanPrinciple,
    VarQITE,
    VarQRTE,
)

from ..support import T, uniform

# Complex, and not the same when its qubits are swapped.
A = np.diag([1.0, 2, 3, 4]) + (0.5j - 1) * np.eye(4, k=1) + (-0.5j - 1) * np.eye(4, k=-1)
STENCIL = StencilObservable(2, {0: lambda x: 1.0 + x, 1: 0.5j - 1, -1: -0.5j - 1})
MATRIX = MatrixObservable(A)
kinds = pytest.mark.parametrize("operator", [MATRIX, STENCIL], ids=["matrix", "stencil"])
REAL, START = real_amplitudes(2, reps=1), np.array([1.0, 0.8, 0.1, 0.3])
DEVICE = GenericBackendV2(3, coupling_map=[[0, 1], [1, 0], [1, 2], [2, 1]], noise_info=False)


def precise():
    return XBMEstimator(default_precision=0)


def manager(*layout):
    return generate_preset_pass_manager(1, DEVICE, initial_layout=list(layout), seed_transpiler=1)


def small_ansatz():
    """Complex amplitudes, a repeated parameter and an expression."""
    (a, b, c), circuit = ParameterVector("p", 3), QuantumCircuit(2)
    circuit.ry(a, 0)
    circuit.rx(2 * b, 1)
    circuit.cx(0, 1)
    circuit.rz(c, 0)
    circuit.ry(a, 1)
    return circuit, np.array([0.7, 0.4, -1.1])


def tangents(ansatz, values):
    """The state, and its derivative by each parameter as a column."""

    def state(at):
        return Statevector(ansatz.assign_parameters(at)).data

    steps = 1e-6 * np.eye(len(values))
    return state(values), np.transpose(
        [state(values + h) - state(values - h) for h in steps]
    ) / 2e-6


def complex_gradient(matrix, ansatz, values):
    state, slopes = tangents(ansatz, values)
    return 2 * state.conj() @ matrix @ slopes


def mclachlan(matrix, ansatz, values, exponent, steps):
    """Euler steps of the parameters that follow exp(exponent × matrix) best."""
    for _ in range(steps):
        state, slopes = tangents(ansatz, values)
        slopes = slopes - np.outer(state, state.conj() @ slopes)
        metric, force = slopes.conj().T @ slopes, slopes.conj().T @ matrix @ state
        values = values + np.linalg.lstsq(metric.real, (exponent * force).real / steps, 0.01)[0]
    return values


@kinds
@pytest.mark.parametrize(
    ("kind", "part"), [("REAL", np.real), ("IMAG", np.imag), ("COMPLEX", np.asarray)]
)
def test_gradient(operator, kind, part):
    ansatz, values = small_ansatz()
    gradient = LinCombEstimatorGradient(precise(), derivative_type=grad.DerivativeType[kind])
    found = gradient.run([ansatz], [operator], [values]).result().gradients[0]
    np.testing.assert_allclose(found, part(complex_gradient(A, ansatz, values)), atol=1e-7)


@pytest.mark.parametrize("transpiler", [None, manager(2, 0, 1)], ids=["plain", "transpiled"])
def test_gradients_of_a_mixed_batch_with_layouts(transpiler):
    ansatz, values = small_ansatz()
    swapped = A[np.ix_([0, 2, 1, 3], [0, 2, 1, 3])]
    cases = [
        (MATRIX.apply_layout([1, 0]), swapped),
        (SparsePauliOp.from_operator(T), T),
        (STENCIL.apply_layout([1, 0]), swapped),
        (0 * MATRIX, 0 * A),
        (MATRIX, A),
    ]
    gradient = LinCombEstimatorGradient(
        precise(), derivative_type=grad.DerivativeType.COMPLEX, transpiler=transpiler
    )
    job = gradient.run(
        [ansatz] * 5, [case[0] for case in cases], [values] * 5, [ansatz.parameters[:0:-1]] * 5
    )
    truth = [complex_gradient(matrix, ansatz, values)[:0:-1] for _, matrix in cases]
    np.testing.assert_allclose(job.result().gradients, truth, atol=1e-7)


def test_gradient_of_a_stencil_too_large_to_store():
    # The state is |+⟩ on 39 qubits, so the 2 × 2 matrix on the last is all that varies.
    (angle,), ansatz = ParameterVector("p", 1), QuantumCircuit(40)
    ansatz.h(range(39))
    ansatz.ry(angle, 39)
    stencil = StencilObservable(40, {0: lambda x: 3.0 * (x >> 39), 2**39: -1, -(2**39): -1})
    gradient = LinCombEstimatorGradient(XBMEstimator(seed=1))
    found = gradient.run([ansatz], [stencil], [[1.0]], precision=0.02).result()
    # Values lie within ±3 and ±1, and there are 5,000 shots: the error is at most 0.06.
    assert found.gradients[0] == pytest.approx([1.5 * np.sin(1) - np.cos(1)], abs=0.25)
    assert found.precision == 0.02


def test_gradient_refuses_an_ambiguous_layout_and_complex_values():
    gradient = LinCombEstimatorGradient(precise())
    moved = generate_preset_pass_manager(0, coupling_map=[[0, 1], [1, 0]], initial_layout=[1, 0])
    with pytest.raises(ValueError, match="either order"):
        gradient.run([moved.run(REAL)], [MATRIX], [START]).result()
    with pytest.raises(ValueError, match="needs a Hermitian"):
        gradient.run([REAL], [MatrixObservable(np.triu(T), hermitian=False)], [START]).result()


def test_varqite_with_its_defaults_gives_the_evolved_state():
    problem = TimeEvolutionProblem(MatrixObservable(T), 0.6, aux_operators=[MatrixObservable(T)])
    result = VarQITE(REAL, START, num_timesteps=6).evolve(problem)
    initial, found = Statevector(REAL.assign_parameters(START)), Statevector(result.evolved_state)
    goal = expm(-0.6 * T) @ initial.data
    overlaps = abs(np.array([found.data, initial.data]) @ goal) / np.linalg.norm(goal)
    assert overlaps[0] > 0.999 > 0.99 > overlaps[1]
    assert result.aux_ops_evaluated[0][0] == pytest.approx(found.expectation_value(Operator(T)))


@pytest.mark.parametrize(("evolver", "exponent"), [(VarQITE, -0.2), (VarQRTE, -0.2j)])
@pytest.mark.parametrize(
    ("operator", "transpiler"),
    [
        (MATRIX, None),
        (STENCIL, None),
        (MATRIX, manager(2, 0)),
        (STENCIL, manager(2, 0)),
        (SparsePauliOp.from_operator(A), None),
    ],
)
def test_evolution_follows_mclachlan(evolver, exponent, operator, transpiler):
    ansatz, values = small_ansatz()
    solver = evolver(ansatz, values, num_timesteps=2, transpiler=transpiler)
    result = solver.evolve(TimeEvolutionProblem(operator, 0.2))
    truth = mclachlan(A, ansatz, values, exponent, 2)
    assert abs(truth - values).max() > 0.05
    np.testing.assert_allclose(result.parameter_values[-1], truth, atol=1e-6)


def test_the_stock_evolvers_take_our_gradient_and_principle():
    ansatz, values = small_ansatz()
    imaginary = variational.ImaginaryMcLachlanPrinciple(None, LinCombEstimatorGradient(precise()))
    for solver, exponent in (
        (stock.VarQITE(ansatz, values, imaginary, num_timesteps=1), -0.1),
        (stock.VarQRTE(ansatz, values, RealMcLachlanPrinciple(), num_timesteps=1), -0.1j),
    ):
        found = solver.evolve(TimeEvolutionProblem(MATRIX, 0.1)).parameter_values[-1]
        np.testing.assert_allclose(found, mclachlan(A, ansatz, values, exponent, 1), atol=1e-6)


@pytest.mark.parametrize(
    ("time", "settings"),
    [
        # Ten steps of 0.01 sum to less than 0.1.
        (0.1, {}),
        (-0.03, {}),
        (0, {}),
        (0.1, {"ode_solver": "RK23"}),
        (0.1, {"num_timesteps": 2, "estimator": XBMEstimator(default_precision=0.003, seed=1)}),
    ],
)
def test_evolution_ends_at_the_time_asked_for(time, settings):
    # Under Z, the angle of an rz grows at the rate 2.
    ansatz = uniform(1)
    ansatz.rz(ParameterVector("p", 1)[0], 0)
    problem = TimeEvolutionProblem(MatrixObservable(np.diag([1, -1])), time)
    result = VarQRTE(ansatz, [0.3], **settings).evolve(problem)
    assert result.times[-1] == time
    assert result.parameter_values[-1] == pytest.approx([0.3 + 2 * time], abs=0.005)


@pytest.mark.parametrize("evolver", [VarQITE, VarQRTE])
def test_evolution_raises_its_failures(evolver):
    def singular(metric, force):
        raise np.linalg.LinAlgError("singular metric")

    with pytest.raises(ValueError, match="Non-Hermitian"):
        evolver(REAL, START).evolve(TimeEvolutionProblem(MatrixObservable(np.triu(T)), 1))
    with pytest.raises(np.linalg.LinAlgError):
        evolver(REAL, START, lse_solver=singular).evolve(TimeEvolutionProblem(MATRIX, 1))


@kinds
@pytest.mark.parametrize("transpiler", [None, manager(2, 0)], ids=["plain", "transpiled"])
def test_adapt_vqe_takes_the_steepest_operator(operator, transpiler):
    pool = [
        SparsePauliOp("XZ"),
        SparsePauliOp(["IY", "YX", "II"], [2, 0.5, 1]),
        SparsePauliOp("ZY"),
    ]
    ansatz, values = small_ansatz()
    initial = ansatz.assign_parameters(values)
    slopes = [
        Statevector(initial).expectation_value(Operator(1j * (A @ P - P @ A))).real
        for P in map(SparsePauliOp.to_matrix, pool)
    ]
    solver = stock.VQE(precise(), QuantumCircuit(2), L_BFGS_B(maxiter=1), transpiler=transpiler)
    adapt = AdaptVQE(solver, operators=pool, initial_state=initial, max_iterations=1)
    result = adapt.compute_minimum_eigenvalue(operator)
    assert result.final_max_gradient == pytest.approx(max(slopes, key=abs))


def test_adapt_vqe_finds_the_ground_state():
    pool = [SparsePauliOp(label) for label in ("IY", "YI", "XY", "YZ", "ZY")]
    adapt = AdaptVQE(stock.VQE(precise(), QuantumCircuit(2), L_BFGS_B()), operators=pool)
    result = adapt.compute_minimum_eigenvalue(MatrixObservable(T))
    assert result.eigenvalue == pytest.approx(np.linalg.eigvalsh(T)[0], rel=1e-4)


@pytest.mark.filterwarnings("ignore:.*has no QubitProperties")
def test_adapt_vqe_on_a_device():
    estimator = XBMEstimator(backend=DEVICE, seed=1)
    solver = stock.VQE(estimator, QuantumCircuit(2), L_BFGS_B(maxfun=1), transpiler=manager(2, 0))
    pool, start = [SparsePauliOp("XY")], Statevector(uniform(2))
    adapt = AdaptVQE(solver, operators=pool, initial_state=uniform(2), max_iterations=1)
    slope = 2 * np.real(1j * start.data.conj() @ A @ pool[0].to_matrix() @ start.data)
    # The difference of two estimates, each good to 0.035.
    found = adapt.compute_minimum_eigenvalue(MATRIX).final_max_gradient
    assert found == pytest.approx(slope, abs=0.2)


def stock_evolvers():
    shift = grad.ParamShiftEstimatorGradient(StatevectorEstimator())
    imag = grad.LinCombEstimatorGradient(precise(), derivative_type=grad.DerivativeType.IMAG)
    return [
        stock.VarQITE(REAL, START),
        stock.VarQRTE(REAL, START),
        stock.VarQITE(REAL, START, variational.ImaginaryMcLachlanPrinciple(gradient=shift)),
        stock.VarQRTE(REAL, START, variational.RealMcLachlanPrinciple(gradient=imag)),
    ]


@pytest.mark.parametrize("solver", stock_evolvers())
def test_stock_evolvers_never_fail_in_silence(solver, caplog):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("default")
        for operator in (MATRIX, MATRIX, STENCIL):
            solver.evolve(TimeEvolutionProblem(operator, 0.1))
    assert ["xbm_estimator.algorithms" in str(one.message) for one in caught] == [True] * 3
    # Here warnings are errors, which the solver catches.
    caplog.clear()
    solver.evolve(TimeEvolutionProblem(MATRIX, 0.1))
    assert "initial point" in caplog.text


@kinds
def test_other_pauli_only_callers_raise(operator):
    pool, sampler = [SparsePauliOp("IY")], StatevectorSampler()
    with pytest.raises(QiskitError, match=r"xbm_estimator\.algorithms"):
        grad.LinCombEstimatorGradient(precise()).run([REAL], [operator], [START]).result()
    adapt = stock.AdaptVQE(stock.VQE(precise(), QuantumCircuit(2), L_BFGS_B()), operators=pool)
    with pytest.raises(QiskitError, match=r"xbm_estimator\.algorithms"):
        adapt.compute_minimum_eigenvalue(operator)
    with pytest.raises(ValueError, match="only accepts Pauli"):
        stock.TrotterQRTE().evolve(TimeEvolutionProblem(operator, 0.1, uniform(2)))
    pvqd = stock.PVQD(ComputeUncompute(sampler), REAL, START, optimizer=L_BFGS_B())
    with pytest.raises(ValueError, match="Unsupported operator"):
        pvqd.evolve(TimeEvolutionProblem(operator, 0.1))
    with pytest.raises(TypeError, match="Invalid observable"):
        stock.SamplingVQE(sampler, REAL.copy(), L_BFGS_B()).compute_minimum_eigenvalue(operator)
    assert operator.copy() == operator


@kinds
def test_other_evolvers_with_a_matrix(operator):
    start = Statevector(uniform(2))
    problem = TimeEvolutionProblem(SparsePauliOp("XZ"), 0.3, uniform(2), [operator])
    state = expm(-0.3j * SparsePauliOp("XZ").to_matrix()) @ start.data
    found = stock.TrotterQRTE(estimator=precise()).evolve(problem).aux_ops_evaluated[0][0]
    assert found == pytest.approx(np.vdot(state, A @ state))
    result = stock.SciPyRealEvolver(2).evolve(TimeEvolutionProblem(operator, 0.3, uniform(2)))
    np.testing.assert_allclose(result.evolved_state.data, expm(-0.3j * A) @ start.data, atol=1e-9)
