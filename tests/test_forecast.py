"""The forecast against what a run then sends, and the cap on device time."""

import numpy as np
import pytest
from qiskit import QuantumCircuit, transpile
from qiskit.circuit.library import real_amplitudes
from qiskit.primitives import StatevectorSampler
from qiskit_aer.primitives import SamplerV2 as AerSampler
from qiskit_ibm_runtime import Batch, SamplerV2
from qiskit_ibm_runtime.fake_provider import FakeManilaV2

from benchmarks.samplers import Recorder
from xbm_estimator import XBMEstimator, XBMOptions, collect_shadow, plan_measurements

from .service import Service
from .support import T, angles, assert_agrees, dense, scrambled, uniform

ANSATZ = real_amplitudes(2, reps=1)
PUBS = [(ANSATZ, [[T], ["XZ"]], angles(ANSATZ, shape=(3,))), (scrambled(2), "YY", None, 0.05)]
DEVICE = FakeManilaV2()


def recorded(**options):
    sampler = Recorder(StatevectorSampler(seed=np.random.default_rng(0)))
    return XBMEstimator(sampler, seed=0, options=options), sampler


def shots_sent(sampler):
    return sum(pub.size * pub.shots for pub in sampler.pubs)


def quick_seconds(sampler):
    return 2 * len(sampler.calls) + 350e-6 * shots_sent(sampler)


def total(results, name):
    return sum(result.metadata[name] for result in results)


@pytest.mark.parametrize(
    "options", [{}, {"resilience_level": 1}, {"total_shots": 777}, {"randomized": True}]
)
def test_one_round_is_forecast_exactly(options):
    estimator, sampler = recorded(**options)
    forecast = estimator.forecast(iter(PUBS), precision=0.1)
    assert not sampler.calls
    results = estimator.run(PUBS, precision=0.1).result()
    assert forecast.total_shots == shots_sent(sampler) == total(results, "total_shots")
    assert forecast.num_circuits == total(results, "num_circuits")
    if not options.get("randomized"):
        assert forecast.num_jobs == len(sampler.calls)
        assert forecast.device_seconds == pytest.approx(quick_seconds(sampler))


@pytest.mark.parametrize("twirled", [False, True])
@pytest.mark.parametrize("level", [0, 2])
def test_on_the_service(level, twirled):
    service = Service(DEVICE)
    sampler = SamplerV2(service.mode(Batch), {"twirling": {"enable_measure": twirled}})
    options = {"resilience_level": level, "total_shots": 2500, "extrapolator": "fallback"}
    estimator, pubs = XBMEstimator(sampler, options=options), [(ANSATZ, T, angles(ANSATZ))]
    forecast = estimator.forecast(pubs)
    assert not service.programs
    results = estimator.run(pubs).result()
    assert forecast.total_shots == total(results, "total_shots")
    assert forecast.num_circuits == total(results, "num_circuits")
    assert forecast.num_jobs == len(service.programs)


def test_a_forecast_leaves_later_runs_alone():
    values = []
    for asks in (0, 2):
        estimator = XBMEstimator(seed=1, options={"randomized": True})
        for _ in range(asks):
            estimator.forecast(PUBS)
        values.append(estimator.run(PUBS).result()[0].data.evs)
    np.testing.assert_array_equal(*values)


def test_exact_values_and_constants_are_free():
    estimator = XBMEstimator(options={"max_device_seconds": 1e-9})
    for pubs in ([], [(uniform(2), T, None, 0)], [(uniform(2), np.eye(4))]):
        forecast = estimator.forecast(pubs)
        assert (forecast.total_shots, forecast.num_jobs, forecast.device_seconds) == (0, 0, 0)
        assert forecast.num_circuits == total(estimator.run(pubs).result(), "num_circuits")


@pytest.mark.parametrize(("rep_delay", "pause"), [(None, 250e-6), (400e-6, 400e-6)])
def test_time_follows_the_device(rep_delay, pause):
    circuit = QuantumCircuit(2)
    for _ in range(200):
        circuit.cx(0, 1)
    estimator = XBMEstimator(SamplerV2(DEVICE, {"execution": {"rep_delay": rep_delay}}))
    forecast = estimator.forecast([(circuit, "ZZ")], precision=0.01)
    target = DEVICE.target
    length = 200 * target["cx"][0, 1].duration + target["measure"][0,].duration
    assert forecast.device_seconds == pytest.approx(2 + 10_000 * (length + pause))


@pytest.mark.parametrize("turns", [None, 5])
@pytest.mark.parametrize(("length", "unit"), [(2, "ms"), (2000, "us"), (2e-3, "s"), (9e6, "dt")])
def test_long_delays_count(length, unit, turns):
    circuit = QuantumCircuit(2)
    if turns:
        with circuit.for_loop(range(turns)):
            circuit.delay(length if unit != "dt" else int(length), 0, unit)
    else:
        circuit.delay(length if unit != "dt" else int(length), 0, unit)
    forecast = XBMEstimator(mode=DEVICE).forecast([(circuit, "ZZ")], precision=0.01)
    expected = 2 + 10_000 * (2e-3 * (turns or 1) + 250e-6)
    assert forecast.device_seconds == pytest.approx(expected, rel=0.01)


@pytest.mark.parametrize(
    "options",
    [
        {"precision_mode": "absolute", "max_shots": 40_000},
        {"precision_mode": "relative", "max_shots": 40_000, "resilience_level": 1},
        {"allocation": "adaptive", "total_shots": 40_000},
    ],
)
@pytest.mark.filterwarnings("ignore:the .* precision .* was not met")
def test_rounds_are_forecast_as_their_most(options):
    estimator, sampler = recorded(**options)
    pubs = [(ANSATZ, T, angles(ANSATZ, shape=(2,)), 1e-4)]
    forecast = estimator.forecast(pubs)
    estimator.run(pubs).result()
    assert 0.95 * forecast.total_shots <= shots_sent(sampler) <= forecast.total_shots
    assert 2 <= len(sampler.calls) <= forecast.num_jobs
    assert quick_seconds(sampler) <= forecast.device_seconds * (1 + 1e-12)


def test_the_cap_refuses_before_anything_is_sent():
    estimator, sampler = recorded()
    seconds = estimator.forecast(PUBS, precision=0.1).device_seconds
    estimator.options.max_device_seconds = 0.999 * seconds
    assert estimator.forecast(PUBS, precision=0.1).device_seconds == seconds
    with pytest.raises(ValueError, match=r"device time.*max_device_seconds.*Nothing was sent"):
        estimator.run(PUBS, precision=0.1)
    with pytest.raises(ValueError, match="max_device_seconds"):
        collect_shadow(estimator, uniform(2), shots=10**5)
    assert not sampler.calls
    estimator.options.max_device_seconds = seconds
    estimator.run(PUBS, precision=0.1).result()
    assert quick_seconds(sampler) == pytest.approx(seconds)


def test_an_absurd_run_is_priced_and_refused():
    native = transpile(ANSATZ, DEVICE, seed_transpiler=1)
    options = {"total_shots": 10**10, "max_device_seconds": 600}
    estimator = XBMEstimator(AerSampler.from_backend(DEVICE), options=options)
    pubs = [(native, T, angles(ANSATZ, shape=(3,)))]
    assert estimator.forecast(pubs).total_shots == pytest.approx(3e10, rel=1e-3)
    with pytest.raises(ValueError, match="max_device_seconds"):
        estimator.run(pubs)


@pytest.mark.parametrize(
    "options",
    [
        {"precision_mode": "absolute"},
        {"precision_mode": "relative", "resilience_level": 1},
        {"precision_mode": "absolute", "randomized": True},
        {"allocation": "adaptive", "total_shots": 200_000},
    ],
)
def test_rounds_stop_at_the_cap(options):
    estimator, sampler = recorded(max_device_seconds=25, **options)
    with pytest.warns(UserWarning, match="stopped at max_device_seconds=25"):
        (result,) = estimator.run([(scrambled(2), T)], precision=1e-4).result()
    assert 0.8 * 25 < quick_seconds(sampler) <= 25
    assert_agrees(result, dense(T, scrambled(2)), most_std=0.02)


def test_no_room_for_a_second_round():
    estimator, sampler = recorded(max_device_seconds=3, precision_mode="absolute")
    with pytest.warns(UserWarning, match="stopped at max_device_seconds"):
        (result,) = estimator.run([(scrambled(2), T)], precision=1e-4).result()
    assert len(sampler.calls) == 1
    assert_agrees(result, dense(T, scrambled(2)), most_std=0.2)


def test_the_cap_does_not_limit_shots_needed():
    plans = (plan_measurements(T, options={"max_device_seconds": cap}) for cap in (None, 1))
    assert len({plan.shots_needed([1, 0, 0, 0], 0.01) for plan in plans}) == 1


@pytest.mark.parametrize("value", [0, -1, np.nan, np.inf, True, "600"])
def test_bad_caps(value):
    with pytest.raises((TypeError, ValueError), match="max_device_seconds"):
        XBMOptions(max_device_seconds=value)
