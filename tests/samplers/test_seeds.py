"""Seeded samplers are reproducible, and their shots are independent all the same."""

import warnings

import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.primitives import BackendSamplerV2, StatevectorSampler
from qiskit_aer import AerSimulator
from qiskit_aer.primitives import SamplerV2 as AerSampler

from benchmarks.problems import poisson
from benchmarks.samplers import SEEDED, Recorder
from benchmarks.trials import repeat
from xbm_estimator import XBMEstimator

from ..support import uniform

# Both circuits give fair coins, so one shared stream would double the variance.
PUB = QuantumCircuit(1), {"X": 1, "Y": 1}, None, 0.125
ESTIMATORS = {
    **{name: lambda make=make: XBMEstimator(make()) for name, make in SEEDED.items()},
    "default": lambda: XBMEstimator(seed=5),
    "backend": lambda: XBMEstimator(backend=AerSimulator(), seed=5),
    "seeded backend": lambda: XBMEstimator(
        BackendSamplerV2(backend=AerSimulator(seed_simulator=5))
    ),
    "backend options": lambda: XBMEstimator(
        AerSampler(options={"backend_options": {"seed_simulator": 5}})
    ),
    "run options": lambda: XBMEstimator(AerSampler(options={"run_options": {"seed_simulator": 5}})),
}


@pytest.mark.parametrize("name", ESTIMATORS)
def test_circuits_and_runs_are_independent_and_reproducible(name):
    found = repeat(ESTIMATORS[name](), PUB, 0, 120)
    # The scatter is known to 1 / sqrt(240), and a shared stream would give 0.71.
    assert found.calibration == pytest.approx(1, abs=0.2)
    np.testing.assert_array_equal(repeat(ESTIMATORS[name](), PUB, 0, 3).errors, found.errors[:3])


@pytest.mark.parametrize("name", ESTIMATORS)
def test_repeated_pubs_get_their_own_shots(name):
    estimator = ESTIMATORS[name]()
    # Several runs too, since `repeat` puts many pubs in one run of the default sampler.
    results = [
        result for _ in range(3) for result in estimator.run([(*PUB[:3], 1 / 64)] * 4).result()
    ]
    assert len({float(result.data.evs) for result in results}) > 6


@pytest.mark.parametrize("name", SEEDED)
def test_the_users_sampler_is_left_as_it_was(name):
    sampler, coins = SEEDED[name](), uniform(3).decompose("h").measure_all(inplace=False)
    before = sampler.run([coins], shots=50).result()[0].data.meas
    estimator = XBMEstimator(sampler)
    estimator.run([PUB]).result()
    assert estimator.sampler is sampler
    assert sampler.run([coins], shots=50).result()[0].data.meas == before


def test_a_seed_that_cannot_be_replaced_warns_once():
    sampler = Recorder(StatevectorSampler(seed=1))
    sampler.seed = 1
    estimator = XBMEstimator(sampler)
    with pytest.warns(UserWarning, match="Recorder has a fixed seed"):
        estimator.run([PUB]).result()
    with warnings.catch_warnings(action="error"):
        estimator.run([PUB]).result()


def test_a_hidden_seed_is_noticed_from_the_shots():
    estimator = XBMEstimator(Recorder(StatevectorSampler(seed=1)))
    with pytest.warns(UserWarning, match="the very same shots"):
        estimator.run([(QuantumCircuit(1), {"X": 9, "Y": 1})]).result()


def test_circuits_that_aer_runs_shot_by_shot_share_no_shots():
    circuit = QuantumCircuit(6, 6)
    circuit.h(range(6))
    circuit.t(0)
    circuit.measure(range(6), range(6))
    circuit.ry(1, range(6))
    job = XBMEstimator(AerSampler(seed=1)).run([(circuit, "ZZZZZZ")] * 2)
    job.result()
    streams = [result.data.c.array.tobytes() for result in job.sampler_jobs[0].result()]
    assert not any(
        later[:20] in stream for at, stream in enumerate(streams) for later in streams[at + 1 :]
    )


def test_a_seed_of_minus_one_is_none_as_in_ddsim():
    sampler = Recorder(StatevectorSampler())
    sampler.seed, options = -1, {"randomized": True, "total_shots": 999}
    for _ in range(2):
        XBMEstimator(sampler, options=options).run([(uniform(4), poisson(4))]).result()
    shots = [pub.shots for pub in sampler.pubs]
    assert shots[: len(shots) // 2] != shots[len(shots) // 2 :]


def test_to_aer_minus_one_is_a_seed():
    estimator = XBMEstimator(AerSampler(seed=-1))
    pubs = [(uniform(3), np.diag(np.sqrt([2, 3, 5, 7, 11, 13, 17, 19])))]
    assert len({float(estimator.run(pubs).result()[0].data.evs) for _ in range(2)}) == 2
