"""Exact mode against dense linear algebra."""

import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import given
from hypothesis import strategies as st
from qiskit import QuantumCircuit, transpile
from qiskit.circuit import Parameter
from qiskit.circuit.library import PauliEvolutionGate, efficient_su2
from qiskit.primitives import StatevectorSampler
from qiskit.quantum_info import SparsePauliOp, Statevector
from qiskit_aer import AerSimulator
from qiskit_ibm_runtime.fake_provider import FakeSherbrooke

from benchmarks.problems import band, expectation, poisson, prepare, random_state
from xbm_estimator import MatrixObservable, XBMEstimator, plan_measurements, transition_pub

from ..support import T, angles, dense, exact, scrambled, uniform


@st.composite
def matrices(draw):
    qubits = draw(st.integers(1, 5))
    rng, size = np.random.default_rng(draw(st.integers(0, 2**32))), 2**qubits
    # Few distinct values make classes that can merge.
    values = draw(st.sampled_from([rng.normal, lambda size: rng.integers(1, 3, size)]))
    matrix = values(size=(size, size)) + draw(st.sampled_from([0, 1j])) * values(size=(size, size))
    rows, columns = np.indices(matrix.shape)
    if draw(st.booleans()):
        matrix = matrix * (abs(rows - columns) <= draw(st.integers(0, size)))
    else:
        matrix = matrix * (rng.random(matrix.shape) < draw(st.floats(0.02, 1)))
    hermitian = draw(st.booleans())
    matrix = matrix + matrix.conj().T if hermitian else matrix
    return matrix * 10.0 ** draw(st.integers(-200, 200)), hermitian


@given(matrices(), st.integers(0, 1000), st.booleans())
def test_equals_the_dense_value(case, seed, merge):
    matrix, hermitian = case
    state = random_state(len(matrix).bit_length() - 1, seed)
    value = exact(
        prepare(state), MatrixObservable(matrix, hermitian=hermitian), merge_classes=merge
    )
    assert np.iscomplexobj(value) != hermitian
    assert value == pytest.approx(np.vdot(state, matrix @ state), rel=1e-10, abs=0)


@given(st.lists(st.integers(1, 2), min_size=2, max_size=3), st.integers(0, 1000))
def test_sums_of_tensor_factors_merge_and_stay_right(widths, seed):
    total = sp.csr_array((1, 1))
    for offset, width in enumerate(widths):
        total = sp.kronsum(total, band(width, kind="complex", seed=seed + offset))
    state = random_state(sum(widths), seed)
    unmerged = plan_measurements(total, options={"merge_classes": False})
    assert plan_measurements(total).num_circuits < unmerged.num_circuits
    assert exact(prepare(state), total) == pytest.approx(expectation(total, state), rel=1e-10)


def test_suffixes_serve_the_papers_algorithm_1():
    """On masks of up to two bits our network is the paper's star, so its outcomes apply."""
    matrix, circuit = band(2, kind="general").toarray(), scrambled(2)
    outcomes = {}
    for (b, c), entry in np.ndenumerate(matrix):
        low, pivot = min(b, c), 1 << max((b ^ c).bit_length() - 1, 0)
        for part, value in (("re", entry / 2), ("im", (1j if b < c else -1j) * entry / 2)):
            if b != c:
                table = outcomes.setdefault((b ^ c, part), np.zeros(4, complex))
                table[low] += value
                table[low ^ pivot] -= value
    outcomes[0, "re"] = np.diag(matrix)
    total = 0
    for suffix in plan_measurements(MatrixObservable(matrix, hermitian=False)).circuits():
        suffix.remove_final_measurements()
        mask = sum({1 << suffix.find_bit(q).index for item in suffix.data for q in item.qubits})
        table = outcomes.pop((mask, "im" if "sdg" in suffix.count_ops() else "re"))
        total += Statevector(circuit.compose(suffix)).probabilities() @ table
    assert not outcomes
    assert total == pytest.approx(dense(matrix, circuit), rel=1e-12)


def test_reports_no_error_and_no_shots():
    result = XBMEstimator(default_precision=0).run([(uniform(2), T)]).result()[0]
    assert (result.data.stds, result.metadata["total_shots"]) == (0, 0)


def test_a_long_tridiagonal_matrix():
    assert plan_measurements(poisson(16)).num_circuits <= 17
    assert exact(uniform(16), poisson(16)) == pytest.approx(2 / 65536, rel=1e-9)


def test_real_state_drops_the_imaginary_settings():
    matrix, state = band(4, kind="complex"), 1j * random_state(4).real
    state /= np.linalg.norm(state)
    assert exact(prepare(state), matrix, real_state=True) == pytest.approx(
        expectation(matrix, state)
    )


def test_a_wide_transpiled_circuit_simulates_only_its_active_qubits():
    circuit, matrix = scrambled(3), band(3)
    wide = transpile(circuit, FakeSherbrooke(), seed_transpiler=1)
    assert exact(wide, matrix) == pytest.approx(dense(matrix, circuit))


@pytest.mark.parametrize("given", [{"sampler": StatevectorSampler()}, {"backend": AerSimulator()}])
def test_is_refused_with_a_sampler_or_backend(given):
    with pytest.raises(ValueError, match="precision must be above 0"):
        XBMEstimator(**given).run([(uniform(2), T)], precision=0)


def test_an_evolution_has_no_trotter_error():
    circuit = QuantumCircuit(1)
    circuit.append(PauliEvolutionGate(SparsePauliOp(["X", "Z"]), 1), [0])
    assert exact(circuit, "Z") == pytest.approx(np.cos(2**0.5) ** 2, rel=1e-12)
    found = exact(*transition_pub(QuantumCircuit(1), "I", circuit))
    assert found == pytest.approx(np.cos(2**0.5) - 1j * np.sin(2**0.5) / 2**0.5, rel=1e-12)


def test_loops_resets_and_conditions_give_the_mixed_states_value():
    circuit = QuantumCircuit(2, 1)
    with circuit.for_loop(range(2)):
        circuit.ry(Parameter("a"), 0)
    circuit.measure(0, 0)
    circuit.reset(0)
    with circuit.if_test((0, 1)):
        circuit.h(1)
    circuit.save_statevector()
    ones = np.sin([0.3, 1.0]) ** 2
    found = exact(circuit, [["IZ"], ["ZI"], ["XI"]], [[0.3], [1.0]])
    np.testing.assert_allclose(found, [[1, 1], 1 - ones, ones])
    with circuit.while_loop((0, 1)):
        circuit.measure(0, 0)
    with pytest.raises(ValueError, match="while_loop"):
        exact(circuit, T, [0.3])


@pytest.mark.parametrize("angle", [np.pi / 2, 0.3])
def test_a_ghz_state_past_the_width_of_a_state_vector(angle):
    circuit = QuantumCircuit(27)
    circuit.ry(angle, 0)
    circuit.cx(range(26), range(1, 27))
    placed = MatrixObservable(T + np.diag([1, 0, 0, 0])).apply_layout([26, 3], 27)
    found = [exact(circuit, observable) for observable in ("X" * 27, placed)]
    np.testing.assert_allclose(found, [np.sin(angle), 3 + np.cos(angle / 2) ** 2])


def test_a_wide_and_deep_circuit_is_refused():
    circuit = efficient_su2(40, reps=12)
    with pytest.raises(ValueError, match="at most 26 qubits"):
        XBMEstimator().run([(circuit, "X" * 40, angles(circuit))], precision=0)
