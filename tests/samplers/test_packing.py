"""A job holds each circuit once, and keeps to the service's limits."""

import json

import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.circuit.library import efficient_su2, real_amplitudes
from qiskit_aer import AerSimulator
from qiskit_aer.primitives import SamplerV2 as AerSampler
from qiskit_ibm_runtime import Batch, SamplerV2
from qiskit_ibm_runtime.fake_provider import FakeManilaV2

from benchmarks.problems import poisson
from benchmarks.samplers import Recorder
from benchmarks.trials import Trials
from xbm_estimator import XBMEstimator, collect_shadow, plan_measurements
from xbm_estimator.samplers import job_limits, wrapped

from ..service import Service
from ..support import T, angles, assert_agrees, dense, estimate, scrambled, uniform
from .shot_orders import Listing

ANSATZ, MATRIX = real_amplitudes(3, reps=1, entanglement="linear"), poisson(3).toarray()
TWIRLED = {"twirling": {"enable_gates": True, "enable_measure": True}}


@pytest.fixture
def service():
    return Service(FakeManilaV2())


def limited(monkeypatch, **limits):
    monkeypatch.setattr(wrapped, "SERVICE_LIMIT", job_limits.SERVICE_LIMIT._replace(**limits))


def truths(values):
    return [dense(MATRIX, ANSATZ.assign_parameters(row)) for row in values]


@pytest.mark.filterwarnings("ignore:the curve of the zero-noise")
@pytest.mark.parametrize(("level", "factors", "calibration"), [(0, 1, 0), (1, 1, 2), (2, 3, 2)])
def test_a_sweep_takes_one_pub_for_each_circuit_and_factor(service, level, factors, calibration):
    values, sampler = angles(ANSATZ, shape=(6,)), SamplerV2(service.mode(Batch))
    result = estimate(ANSATZ, MATRIX, values, 1 / 32, sampler=sampler, resilience_level=level)
    assert_agrees(result, truths(values), most_std=0.2)
    (program,) = service.programs.values()
    assert len(program.items) == plan_measurements(MATRIX).num_circuits * factors + calibration
    spent = program.shots * sum(item.size() for item in program.items)
    assert result.metadata["total_shots"] == spent


@pytest.mark.parametrize("options", [{}, TWIRLED])
def test_a_circuit_without_parameters_is_repeated_on_a_binding_axis(service, options):
    sampler = SamplerV2(service.mode(Batch), options)
    result = estimate(scrambled(2), T, sampler=sampler, total_shots=20_000, allocation="weighted")
    assert_agrees(result, dense(T, scrambled(2)), most_std=0.03)
    (program,) = service.programs.values()
    assert len(program.items) == 3
    assert len({item.size() for item in program.items}) > 1


def test_pubs_of_one_circuit_share_its_copy(service):
    values = angles(ANSATZ, shape=(4,))
    estimator = XBMEstimator(mode=service.mode(Batch), default_precision=1 / 16)
    results = estimator.run([(ANSATZ, (1 + at) * MATRIX, row) for at, row in enumerate(values)])
    for at, (result, truth) in enumerate(zip(results.result(), truths(values), strict=True)):
        assert_agrees(result, (1 + at) * truth, most_std=0.5)
    assert len(service.programs["job-0"].items) == plan_measurements(MATRIX).num_circuits


def test_a_sampler_of_the_users_gets_no_parameter_that_it_did_not_need():
    sampler = Recorder(AerSampler())
    estimate(scrambled(2), T, sampler=sampler, resilience_level=1, allocation="weighted")
    assert {(pub.shape, pub.circuit.num_parameters) for pub in sampler.pubs} == {((), 0)}


@pytest.mark.parametrize("options", [{}, TWIRLED, {"dynamical_decoupling": {"enable": True}}])
def test_jobs_are_split_by_their_real_payload(service, monkeypatch, options):
    most, sizes = 400_000 if options is TWIRLED else 150_000, []

    def weigh(program_id, inputs, send=service._run, **rest):
        sizes.append(len(json.dumps(inputs)))
        return send(program_id, inputs, **rest)

    limited(monkeypatch, payload=most)
    monkeypatch.setattr(service, "_run", weigh)
    service.paused, ansatz = True, efficient_su2(5, reps=4, entanglement="linear")
    estimator = XBMEstimator(SamplerV2(service.mode(Batch), options))
    estimator.run([(ansatz, poisson(5), angles(ansatz, shape=(80,)))], precision=1 / 8).cancel()
    assert sum(sizes) > most >= max(sizes)


@pytest.mark.parametrize("level", [0, 1])
def test_jobs_are_split_by_control_instructions(service, monkeypatch, level):
    limited(monkeypatch, instructions=1500)
    values, sampler = angles(ANSATZ, shape=(8,)), SamplerV2(service.mode(Batch))
    pubs = [(ANSATZ, MATRIX, values, 1 / 16)]
    job = XBMEstimator(sampler, options={"resilience_level": level}).run(pubs)
    assert_agrees(job.result()[0], truths(values), most_std=0.2)
    costs = {"rz": 1, "sx": 2, "x": 2, "cx": 5, "measure": 10}
    for program in service.programs.values():
        used = np.zeros(5)
        for item in program.items:
            used += 50 * item.size()
            for gate in item.circuit.data:
                qubits = [item.circuit.find_bit(qubit).index for qubit in gate.qubits]
                used[qubits] += costs[gate.name] * item.size()
        assert used.max() <= 1500
    assert len(service.programs) > 1
    again = XBMEstimator().recover(pubs, job.sampler_jobs).result()[0]
    np.testing.assert_array_equal(again.data.evs, job.result()[0].data.evs)


@pytest.mark.parametrize(
    ("limits", "message"),
    [({"instructions": 500}, "control instructions on a qubit"), ({"payload": 30_000}, "payload")],
)
def test_what_no_job_can_hold_is_refused_before_anything_is_sent(
    service, monkeypatch, limits, message
):
    limited(monkeypatch, **limits)
    deep = real_amplitudes(2, reps=60)
    pubs = [(uniform(2), T), (deep, T, angles(deep))]
    with pytest.raises(ValueError, match=f"one circuit alone takes about .* {message}"):
        XBMEstimator(mode=service.mode(Batch)).run(pubs)
    assert not service.programs


def test_two_qubit_gates_are_counted_inside_control_flow():
    circuit = QuantumCircuit(2, 1)
    with circuit.if_test((0, True)):
        for _ in range(100_001):
            circuit.cz(0, 1)
    with pytest.raises(ValueError, match=r"100,001 two-qubit gates.*100,000 with control flow"):
        job_limits.size_on_service(circuit, 1, 1, 0, False)


@pytest.mark.parametrize("shots", [2000, 30_000, 200_000])
def test_drawn_settings_gain_on_runtime_as_on_the_default_sampler(shots):
    circuit, stds = scrambled(3), []
    for sampler in (None, SamplerV2(AerSimulator(), {"simulator": {"seed_simulator": 1}})):
        shadow = collect_shadow(XBMEstimator(sampler, seed=1), circuit, shots=shots, like=MATRIX)
        value, std = shadow.expectation(MATRIX)
        result = estimate(circuit, MATRIX, sampler=sampler, randomized=True, total_shots=shots)
        assert abs(value - dense(MATRIX, circuit)) < 4.5 * std
        assert_agrees(result, dense(MATRIX, circuit))
        assert 0.99 * shots <= result.metadata["total_shots"] <= shots
        stds.append([std, result.data.stds])
    assert np.all(np.divide(stds[1], stds[0]) < 1.4)


def test_error_bars_of_drawn_settings_in_repeats():
    class Quick(SamplerV2):
        run = Listing(np.copy).run

    count, circuit, sampler = 150, ANSATZ.assign_parameters(angles(ANSATZ)), Quick(AerSimulator())
    estimator = XBMEstimator(sampler, seed=1, options={"randomized": True, "total_shots": 3000})
    found = estimator.run([(circuit, MATRIX, np.zeros((count, 0)))]).result()[0].data
    trials = Trials(found.evs - dense(MATRIX, circuit), found.stds, 0)
    assert trials.bias < 3.5 / count**0.5
    assert abs(np.log(trials.calibration)) < 3.5 / (2 * count) ** 0.5


def test_repeats_do_not_share_a_noisy_simulators_stream():
    """Shot by shot, Aer starts each binding 2,113 seeds after the last."""
    estimator = XBMEstimator(mode=FakeManilaV2(), options={"total_shots": 10_000})
    job = estimator.run([(uniform(1), "Z")])
    (pub,) = job.sampler_jobs[0].result()
    assert (pub.data.xbm.shape, pub.data.xbm.num_shots) == ((5,), 2000)
