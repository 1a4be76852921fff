"""Where the shots go, how many a precision takes, and error bars beside rare outcomes."""

import itertools
import pickle
import tracemalloc

import numpy as np
import pytest
import scipy.sparse as sp
from qiskit import QuantumCircuit
from qiskit.circuit import Parameter
from qiskit.quantum_info import SparseObservable, SparsePauliOp, Statevector
from qiskit_aer.primitives import SamplerV2 as AerSampler

from benchmarks.problems import (
    band,
    expectation,
    ground_state,
    laplacian,
    pauli_form,
    poisson,
    prepare,
    random_state,
)
from benchmarks.samplers import Recorder
from benchmarks.trials import repeat
from xbm_estimator import StencilObservable, XBMEstimator, embed, plan_measurements

from ..support import T, assert_agrees, dense, estimate, scrambled, uniform

# The heavy term is certain on |0⟩.
LOPSIDED = QuantumCircuit(1), SparsePauliOp(["Z", "X"], [3, 1])
SINE = np.append(np.sin(np.pi * np.arange(15) / 15), 0) / 7.5**0.5


def penalized(size):
    matrix = poisson(4).toarray()
    matrix[0, 0] = matrix[15, 15] = size
    return matrix


def turned(z):
    circuit = QuantumCircuit(1)
    circuit.ry(np.arccos(z), 0)
    return circuit


@pytest.mark.parametrize("make", [lambda: None, lambda: Recorder(AerSampler())])
def test_a_loop_learns_its_allocation_in_single_rounds(make):
    estimator, stds = XBMEstimator(make(), seed=1, options={"allocation": "learned"}), []
    for _ in range(3):
        job = estimator.run([LOPSIDED])
        stds.append(job.result()[0].data.stds)
        assert len(job.sampler_jobs) == 1
    # All 8,192 shots on X would give 0.011.
    assert stds[0] > 0.018
    assert stds[2] < 0.013


def test_a_learnt_allocation_survives_a_change_of_state():
    estimator = XBMEstimator(seed=1, options={"allocation": "learned"})
    for _ in range(3):
        estimator.run([LOPSIDED]).result()
    results = [estimator.run([(uniform(1), LOPSIDED[1])]).result()[0] for _ in range(5)]
    assert_agrees(results[0], 1)
    assert_agrees(results[4], 1, most_std=1.2 * 3 / 8192**0.5)


def test_strings_can_go_ungrouped():
    operator, circuit = SparsePauliOp(["ZI", "IZ", "ZZ", "XI", "II"], [1, 2, 3, 4, 5]), scrambled(2)
    result = estimate(circuit, operator, abelian_grouping=False)
    assert result.metadata["num_circuits"] == 4
    assert_agrees(result, dense(operator.to_matrix(), circuit))


PLAIN = SparseObservable.from_sparse_pauli_op(pauli_form(poisson(4)))
TIED = {0: 2, 1: lambda x: np.where(x == 15, -1e6, -1), -1: lambda x: np.where(x == 0, -1e6, -1)}


@pytest.mark.parametrize(
    ("observable", "rows"),
    [
        (penalized(1e4), "rows 0, 15"),
        (penalized(1e30), "rows 0, 15"),
        (laplacian(4) + StencilObservable(4, {0: lambda x: 1e8 * (x % 15 == 0)}), "rows 0, 15"),
        (StencilObservable(4, TIED, periodic=True), "rows 0, 15"),
        (PLAIN + SparseObservable.from_list([("0000", 1e6), ("1111", 1e6)]), "projectors"),
    ],
)
def test_penalties_do_not_take_the_shots(observable, rows):
    pub, truth = (prepare(SINE), observable), 2 - 2 * np.cos(np.pi / 15)
    with pytest.warns(UserWarning, match=f"{rows} .*precondition"):
        auto, even = (
            repeat(XBMEstimator(seed=1, options={"allocation": way}), pub, truth, 200)
            for way in ("auto", "uniform")
        )
    assert auto.mse < (1 + 3 * (4 / 200) ** 0.5) * even.mse


def test_penalties_do_not_run_up_the_bill():
    with pytest.warns(UserWarning, match="precondition|not met"):
        result = estimate(prepare(SINE), penalized(1e30), None, 0.005, precision_mode="absolute")
    assert result.metadata["total_shots"] < 50_000


def test_scaling_cures_penalties():
    placed = embed(penalized(1e30), precondition="diagonal")
    state = placed.embed_vector(SINE)
    truth = expectation(placed.observable.to_matrix(), state / np.linalg.norm(state))
    found = repeat(XBMEstimator(seed=1), (prepare(state), placed.observable), truth, 200)
    assert 0.8 < found.calibration < 1.2


@pytest.mark.parametrize("hits", [0.5, 3, 30])
@pytest.mark.filterwarnings("ignore:the observable's entries")
def test_a_state_that_touches_a_penalty_is_covered(hits):
    state = SINE + np.eye(16)[0] * (hits / 5000) ** 0.5
    truth = expectation(penalized(1e4), state / np.linalg.norm(state))
    assert repeat(XBMEstimator(seed=1), (prepare(state), penalized(1e4)), truth, 300).coverage > 0.9


def test_a_state_wholly_on_a_large_entry_gets_no_warning():
    assert estimate(QuantumCircuit(3), np.diag([1e6, 1, 2, 1, 2, 1, 2, 1])).data.evs == 1e6


def test_projectors_that_exclude_each_other_do_not_add_their_ranges():
    rows = np.random.default_rng(0).choice(1024, 300, replace=False)
    observable = SparseObservable.from_list([(f"{row:010b}", 1) for row in rows])
    result, chance = estimate(uniform(10), observable), 300 / 1024
    assert result.data.stds == pytest.approx((chance * (1 - chance) / 4096) ** 0.5, rel=0.05)


def test_many_strings_that_scatter_do_not_add_their_ranges():
    pairs = [("ZZ", pair, 1) for pair in itertools.combinations(range(100), 2)]
    result = estimate(uniform(100), SparsePauliOp.from_sparse_list(pairs, 100))
    assert result.data.stds == pytest.approx((len(pairs) / 4096) ** 0.5, rel=0.12)


@pytest.mark.parametrize("precision", [0.05, 0.2, 0.5])
def test_stopping_at_a_loose_relative_precision_adds_no_bias(precision):
    estimator = XBMEstimator(default_precision=precision, seed=1)
    estimator.options.precision_mode = "relative"
    found = repeat(estimator, (turned(0.1), "Z"), 0.1, 600)
    assert found.bias < 0.2
    assert found.coverage > 0.9


def test_the_forecast_is_the_variance_over_the_precision_squared():
    plan = plan_measurements("Z")
    for state in (turned(0.6), Statevector(turned(0.6)), [2, 1]):
        assert plan.shots_needed(state, 1e-3) == pytest.approx(0.64e6, rel=0.02)
    assert plan.shots_needed([2, 1], 1e-3, relative=True) == pytest.approx(0.64e6 / 0.36, rel=0.02)
    assert plan.shots_needed([2, 1], 1e-9) == pytest.approx(0.64e18, rel=0.02)


@pytest.mark.parametrize(
    ("matrix", "state", "options"),
    [
        (poisson(6), None, {}),
        (poisson(6), None, {"fold_diagonal": False}),
        (poisson(3, 3), None, {"allocation": "adaptive"}),
        (band(4, kind="complex"), random_state(4), {"randomized": True}),
        (sp.diags_array([1.0, 1e3]), np.array([1, 1e-3]), {}),
    ],
)
def test_the_forecast_is_what_a_run_needs(matrix, state, options):
    state = ground_state(matrix) if state is None else state
    forecast = plan_measurements(matrix, options=options).shots_needed(state, 0.01, relative=True)
    stopping = {"precision_mode": "relative", "max_shots": 10**12, **options}
    result = estimate(prepare(state), matrix, None, 0.01, **stopping)
    assert 0.5 < result.metadata["total_shots"] / forecast < 2


@pytest.mark.parametrize(
    ("state", "precision", "error", "message"),
    [
        ([1, 1, 1], 0.1, ValueError, "embed_vector"),
        ([0, 0], 0.1, ValueError, "not all 0"),
        ([1, 0, 0, 0], 0.1, ValueError, "number of qubits"),
        ("01", 0.1, TypeError, "bound circuit"),
        ([1, 1], 0.1, ValueError, "the value is 0"),
        ([1, 0], 0, ValueError, "precision"),
    ],
)
def test_a_bad_forecast_is_refused(state, precision, error, message):
    with pytest.raises(error, match=message):
        plan_measurements("Z").shots_needed(state, precision, relative=True)


@pytest.mark.parametrize("shots", [10**9, 10**15])
def test_huge_budgets_are_real_draws(shots):
    estimator, state = XBMEstimator(seed=1, options={"total_shots": shots}), random_state(3)
    found = repeat(estimator, (prepare(state), band(3)), expectation(band(3), state), 200)
    assert found.shots == shots
    assert 0.8 < found.calibration < 1.2
    assert found.bias < 3.5 / 200**0.5


def test_counts_are_whole_numbers():
    result = estimate(turned(0.3), np.diag([0, 1]), total_shots=10**12)
    assert result.data.evs * 10**12 == pytest.approx(round(result.data.evs * 10**12), rel=1e-15)


@pytest.mark.parametrize(("sampler", "shots"), [(None, 10**15), (AerSampler(), 10**10)])
def test_too_many_shots_are_refused(sampler, shots):
    with pytest.raises(ValueError, match=f"(limit of|to) {shots:,}"):
        estimate(uniform(2), T, sampler=sampler, total_shots=shots + 1)


def test_drawn_counts_can_be_listed_pickled_and_recovered():
    circuit = QuantumCircuit(1)
    circuit.ry(Parameter("a"), 0)
    estimator, pubs = XBMEstimator(seed=1), [(circuit, np.diag([0, 1]), [[1.0], [2.0]])]
    job = estimator.run(pubs)
    values = job.result()[0].data.evs
    (listed,) = job.sampler_jobs[0].result()
    np.testing.assert_allclose(listed.data.xbm.array.mean(axis=(1, 2)), values)
    again = estimator.recover(pubs, pickle.loads(pickle.dumps(job.sampler_jobs)))
    np.testing.assert_allclose(again.result()[0].data.evs, values)


def test_bound_circuits_run_as_one_sweep():
    circuits, matrix = [scrambled(3, seed) for seed in range(5)], band(3)
    for precision in (0, 0.01):
        job = XBMEstimator(seed=1).run([(one, matrix) for one in circuits], precision=precision)
        for circuit, result in zip(circuits, job.result(), strict=True):
            assert abs(result.data.evs - dense(matrix, circuit)) < 4.5 * result.data.stds + 1e-12
    assert len(job.sampler_jobs[0].result()) == result.metadata["num_circuits"]


def test_memory_does_not_grow_with_the_bindings():
    circuit, peaks = QuantumCircuit(1), []
    circuit.ry(Parameter("a"), 0)
    for count in (1500, 4500):
        tracemalloc.start()
        estimate(circuit, "Z", np.linspace(0, 1, count)[:, None], 0)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    # The values and the result take a few numbers a binding. Aer's record of one takes kilobytes.
    assert peaks[1] - peaks[0] < 300 * (4500 - 1500)
