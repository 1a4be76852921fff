"""Readout mitigation."""

import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit_ibm_runtime.fake_provider import FakeManilaV2

from benchmarks.problems import (
    band,
    expectation,
    ground_state,
    ising,
    poisson,
    prepare,
    random_state,
)
from benchmarks.samplers import Recorder, misreading_sampler
from benchmarks.trials import repeat
from xbm_estimator import MatrixObservable, StencilObservable, XBMEstimator

from ..support import T, assert_agrees, dense, estimate, scrambled, uniform


@pytest.mark.parametrize(
    ("matrix", "state", "shots"),
    [
        (poisson(3), ground_state(poisson(3)), 4000),
        (np.diag([2.0, -1, 1, -3]), np.eye(4)[2], 12_000),
    ],
)
def test_cuts_the_bias_with_honest_error_bars(matrix, state, shots):
    raw, mitigated = (
        repeat(
            XBMEstimator(
                misreading_sampler(0.015, 0.045, 1),
                options={"readout_mitigation": on, "total_shots": shots},
            ),
            (prepare(state), matrix),
            expectation(matrix, state),
            count,
        )
        for on, count in ((False, 10), (True, 200))
    )
    assert abs(raw.errors.mean()) > 10 * abs(mitigated.errors.mean())
    assert mitigated.coverage >= 0.9
    # Most of this error is the calibration's. The scatter is known to 1 / sqrt(400).
    assert mitigated.calibration == pytest.approx(1, abs=0.2)


@pytest.mark.parametrize("options", [{}, {"randomized": True}, {"allocation": "adaptive"}])
def test_strong_noise_on_a_general_matrix(options):
    matrix, state = band(2, kind="general"), random_state(2)
    pub = prepare(state), MatrixObservable(matrix, hermitian=False)
    result = estimate(
        *pub,
        sampler=misreading_sampler(0.05, 0.2, 1),
        readout_mitigation=True,
        total_shots=60_000,
        **options,
    )
    assert_agrees(result, expectation(matrix, state), most_std=0.06)


def test_calibration_rides_in_the_same_job_and_budget():
    sampler = Recorder(misreading_sampler(0.02, 0.1, 1))
    placed = MatrixObservable(T).apply_layout([4, 2], 5)
    circuit = QuantumCircuit(5).compose(scrambled(2, entanglement=[]), [4, 2])
    result = estimate(
        circuit,
        placed,
        sampler=sampler,
        backend=FakeManilaV2(),
        readout_mitigation=True,
        total_shots=50_000,
    )
    assert_agrees(result, dense(T, scrambled(2, entanglement=[])), most_std=0.03)
    assert len(sampler.calls) == 1
    assert result.metadata["num_circuits"] == 3 + 2
    assert result.metadata["total_shots"] == sum(pub.shots for pub in sampler.pubs) <= 50_000


def test_local_terms_are_corrected_on_any_number_of_qubits():
    result = estimate(
        uniform(40),
        ising(40),
        sampler=misreading_sampler(0.02, 0.05, 1),
        readout_mitigation=True,
        total_shots=4000,
    )
    assert_agrees(result, -40, most_std=0.5)


def test_limits():
    with pytest.raises(ValueError, match="at most 20 qubits"):
        estimate(uniform(30), StencilObservable(30, {1: 1, -1: 1}), readout_mitigation=True)
    with pytest.raises(ValueError, match="at least 200 shots"):
        estimate(uniform(2), T, readout_mitigation=True, total_shots=50)
    with pytest.raises(RuntimeError, match="too often to undo"):
        estimate(uniform(2), T, sampler=misreading_sampler(0.5, 0.5, 1), readout_mitigation=True)


def test_a_budget_too_small_for_a_calibrated_pilot_runs_in_one_round():
    circuit = QuantumCircuit(1)
    circuit.ry(1, 0)
    result = estimate(
        circuit, "Z", readout_mitigation=True, allocation="adaptive", total_shots=1000
    )
    assert_agrees(result, np.cos(1), most_std=0.05)
    assert result.metadata["total_shots"] == 1000
