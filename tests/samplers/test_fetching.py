"""A result is read once, and survives a connection that comes and goes."""

import gc
import weakref
from concurrent.futures import CancelledError, ThreadPoolExecutor
from types import SimpleNamespace

import pytest
from qiskit import QuantumCircuit
from qiskit_ibm_runtime import Batch, SamplerV2
from qiskit_ibm_runtime.api.exceptions import RequestsApiError
from qiskit_ibm_runtime.exceptions import (
    IBMRuntimeError,
    RuntimeInvalidStateError,
    RuntimeJobFailureError,
)
from qiskit_ibm_runtime.fake_provider import FakeManilaV2

from xbm_estimator.samplers import fetching
from xbm_estimator.samplers.fetching import fetch, has_failed

from ..service import Service, outage

ONE = QuantumCircuit(1)
ONE.x(0)
ONE.measure_all()


@pytest.fixture
def service():
    return Service(FakeManilaV2())


@pytest.fixture(autouse=True)
def slept(monkeypatch):
    """The seconds of each sleep, none of which is really taken."""
    seconds = []
    monkeypatch.setattr(fetching, "time", SimpleNamespace(sleep=seconds.append))
    return seconds


def submit(service, shots=10, **options):
    return SamplerV2(service.mode(Batch), options).run([ONE], shots=shots)


def counts(job, check=lambda: None):
    return fetch(job, check)[0].data.meas.get_counts()


def test_a_private_result_is_read_once_by_many_threads(service):
    job = submit(service, environment={"private": True})
    with ThreadPoolExecutor(4) as pool:
        assert list(pool.map(counts, [job] * 8)) == [{"1": 10}] * 8
    assert service.reads == {"job-0": 1}
    with pytest.raises(RequestsApiError, match="deleted"):
        counts(service.job("job-0"))


def test_the_result_is_freed_with_its_job(service):
    job = submit(service)
    result = weakref.ref(fetch(job, lambda: None))
    assert result() is not None
    del job
    gc.collect()
    assert result() is None


@pytest.mark.parametrize("call", ["job_get", "job_results"])
@pytest.mark.parametrize(
    "errors",
    [outage(6), outage(6, -1), outage(6, 429), [ConnectionResetError()] * 6, [EOFError()] * 2],
)
def test_passing_errors_are_retried(service, slept, call, errors):
    service.faults[call] = list(errors)
    assert counts(submit(service)) == {"1": 10}
    assert not service.faults[call]
    assert (len(service.programs), service.reads["job-0"]) == (1, 1)
    assert slept


def test_waits_double(service, slept):
    service.faults["job_results"] = outage(5)
    counts(submit(service))
    assert sum(slept) == pytest.approx(0.1 + 0.2 + 0.4 + 0.8 + 1.6)


@pytest.mark.parametrize(
    ("errors", "least", "most"),
    [(outage(100), 1500, 2000), (outage(1, 401), 0, 0), ([KeyError()] * 100, 1, 2)],
)
def test_an_error_that_lasts_is_raised_and_the_job_is_not_lost(service, slept, errors, least, most):
    service.faults["job_results"], job = list(errors), submit(service)
    with pytest.raises(type(errors[0])):
        counts(job)
    assert least <= sum(slept) <= most
    assert not has_failed(job)
    service.faults.clear()
    assert counts(job) == {"1": 10}


def test_outages_in_a_long_queue_do_not_add_up(service):
    def check():
        service.paused = bool(service.faults["job_get"])

    service.paused, service.faults["job_get"] = True, [*outage(2), None] * 100
    assert counts(submit(service), check) == {"1": 10}


@pytest.mark.parametrize("faults", [[], outage(1)])
def test_a_failed_job_raises_its_own_error_at_once(service, slept, faults):
    service.failing, service.faults["job_results"] = {"job-0"}, list(faults)
    job = submit(service)
    with pytest.raises(RuntimeJobFailureError, match="fridge"):
        counts(job)
    assert has_failed(job)
    assert not slept


def test_a_cancelled_job_raises_at_once(service, slept):
    job = submit(service)
    service.job_cancel("job-0")
    with pytest.raises(RuntimeInvalidStateError, match="cancelled"):
        counts(job)
    assert has_failed(job)
    assert not slept


@pytest.mark.parametrize("faults", [[], outage(100)])
def test_the_caller_can_stop_the_wait(service, slept, faults):
    def check():
        if sum(slept) > 5:
            raise CancelledError

    service.paused, service.faults["job_get"] = True, list(faults)
    with pytest.raises(CancelledError):
        counts(submit(service), check)
    assert sum(slept) < 6


def test_the_stand_in_refuses_a_submission_and_adds_noise():
    service = Service(FakeManilaV2(), noisy=True)
    service.refused = {1}
    job = submit(service, 2000)
    with pytest.raises(IBMRuntimeError, match="pending"):
        submit(service)
    assert submit(service).job_id() == "job-1"
    assert 20 < counts(job)["0"] < 200
