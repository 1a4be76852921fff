"""Copies of a seeded estimator get shots of their own, and a job's outcome can be pickled."""

import copy
import multiprocessing
import pickle
import threading
from concurrent.futures import CancelledError

import numpy as np
import pytest
from qiskit.primitives import PrimitiveResult, StatevectorSampler
from qiskit.providers import JobStatus
from qiskit_aer import AerSimulator
from qiskit_aer.primitives import SamplerV2 as AerSampler
from qiskit_ibm_runtime import Batch
from qiskit_ibm_runtime.fake_provider import FakeManilaV2

from xbm_estimator import XBMEstimator
from xbm_estimator._util.thread_job import ThreadJob
from xbm_estimator.job import EstimatorJob
from xbm_estimator.samplers.fetching import fetch

from ..service import Service
from ..support import uniform

# Its entries have no simple ratios, so equal values mean equal shots.
PUBS = [(uniform(3), np.diag(np.sqrt([2, 3, 5, 7, 11, 13, 17, 19])), None, 0.05)]
ESTIMATORS = {
    "default": lambda: XBMEstimator(seed=1),
    "option": lambda: XBMEstimator(options={"seed_simulator": 1}),
    "backend": lambda: XBMEstimator(backend=AerSimulator(), seed=1),
    "sampler": lambda: XBMEstimator(AerSampler(seed=1)),
    "generator": lambda: XBMEstimator(StatevectorSampler(seed=np.random.default_rng(1))),
}
needs_fork = pytest.mark.skipif(
    "fork" not in multiprocessing.get_all_start_methods(), reason="this system cannot fork"
)
forks = pytest.mark.filterwarnings("ignore:.*use of fork:DeprecationWarning")


def value(estimator):
    return float(estimator.run(PUBS).result()[0].data.evs)


def repickled(thing):
    return pickle.loads(pickle.dumps(thing))


def in_child(work):
    context = multiprocessing.get_context("fork")
    ours, theirs = context.Pipe()
    child = context.Process(target=lambda: theirs.send(work()))
    child.start()
    theirs.close()
    found = ours.recv()
    child.join()
    return found


@pytest.mark.parametrize("name", ESTIMATORS)
def test_copies_are_independent_and_reproducible(name):
    def program():
        estimator = ESTIMATORS[name]()
        first, saved = value(estimator), pickle.dumps(estimator)
        copies = [pickle.loads(saved), pickle.loads(saved), repickled(estimator)]
        copies += [copy.deepcopy(estimator), copy.deepcopy(estimator), copy.copy(estimator)]
        copies += [copy.deepcopy(copies[0]), copy.deepcopy(copies[3])]
        return [first, value(estimator), *map(value, copies)]

    values = program()
    assert len(set(values)) == len(values)
    assert program() == values


def test_being_copied_changes_nothing():
    estimator = XBMEstimator(seed=1)
    repickled(estimator)
    assert value(estimator) == value(XBMEstimator(seed=1))


@needs_fork
@forks
def test_forks_are_independent_and_reproducible():
    def program():
        estimator = XBMEstimator(seed=1)

        def work():
            return value(estimator)

        return [in_child(work), in_child(work), in_child(lambda: in_child(work)), work()]

    values = program()
    assert len(set(values)) == 4
    assert program() == values
    assert in_child(lambda: value(XBMEstimator(seed=1))) == values[-1]


@needs_fork
@forks
def test_the_tasks_of_a_pool_are_independent_and_reproducible():
    with multiprocessing.get_context("fork").Pool(2) as pool:
        first, second = (pool.map(value, [XBMEstimator(seed=1)] * 4, 1) for _ in range(2))
    assert len(set(first)) == 4
    assert first == second


@needs_fork
@forks
def test_a_pickle_that_other_processes_may_load_too_warns():
    saved, unseeded = pickle.dumps(XBMEstimator(seed=1)), pickle.dumps(XBMEstimator())

    def work():
        value(pickle.loads(unseeded))
        with pytest.warns(UserWarning, match="pickled in another process") as caught:
            value(pickle.loads(saved))
        return [warning.filename for warning in caught]

    assert in_child(work) == [__file__]


@pytest.mark.parametrize("name", ["default", "backend", "sampler"])
def test_a_pickled_job_keeps_its_result_and_its_shots(name):
    job = ESTIMATORS[name]().run(PUBS)
    twin = repickled(repickled(job))
    assert (twin.job_id(), twin.status(), twin.cancel()) == (job.job_id(), JobStatus.DONE, False)
    recovered = XBMEstimator().recover(PUBS, twin.sampler_jobs)
    assert twin.result()[0].data.evs == recovered.result()[0].data.evs == job.result()[0].data.evs


def test_a_pickled_job_leaves_the_service_behind():
    job = XBMEstimator(mode=Service(FakeManilaV2()).mode(Batch)).run(PUBS)
    expected = job.result()[0].data.evs
    fetch(job.sampler_jobs[0], lambda: None)
    saved = pickle.dumps(job)
    assert b"RuntimeJobV2" not in saved
    (receipt,) = pickle.loads(saved).sampler_jobs
    assert receipt.job_id() == "job-0"
    assert XBMEstimator().recover(PUBS, [receipt]).result()[0].data.evs == expected


class AwkwardError(Exception):
    def __init__(self, first, second):
        super().__init__(f"{first} {second}")


@pytest.mark.parametrize(
    ("error", "kind"),
    [(ValueError("no luck"), ValueError), (AwkwardError("no", "luck"), RuntimeError)],
)
def test_a_pickled_job_keeps_its_error(error, kind):
    def work(_):
        raise error

    twin = repickled(EstimatorJob(work, [], []))
    assert twin.status() == JobStatus.ERROR
    with pytest.raises(kind, match="no luck"):
        twin.result()


def test_a_pickled_job_keeps_its_warnings():
    twin = repickled(EstimatorJob(lambda _: PrimitiveResult([]), [], ["mind the gap"]))
    with pytest.warns(UserWarning, match="mind the gap"):
        twin.result()


def test_a_cancelled_job_is_pickled_without_waiting():
    gate = threading.Event()
    job = ThreadJob(lambda _: gate.wait())
    job.cancel()
    with pytest.raises(CancelledError):
        repickled(job).result()
    gate.set()


@needs_fork
@forks
def test_a_fork_does_not_wait_for_its_parents_job():
    gate = threading.Event()
    job = ThreadJob(lambda _: gate.wait())

    def work():
        with pytest.raises(RuntimeError) as caught:
            job.result()
        return str(caught.value)

    assert "in the parent only" in in_child(work)
    gate.set()
