"""--backend. A mock stands for the account, so nothing here reaches IBM."""

import io
import sys
from types import SimpleNamespace

import pytest
import qiskit_ibm_runtime
import scipy.io
from qiskit.providers.fake_provider import GenericBackendV2
from qiskit_ibm_runtime.accounts import AccountNotFoundError

from xbm_estimator.cli.arguments import parse
from xbm_estimator.cli.backends import build_estimator


@pytest.fixture
def device(xbm, monkeypatch):
    """The account's device ibm_mock, which counts its jobs. K.mtx has the lowest eigenvalue 1."""

    class Counting(GenericBackendV2):
        jobs = 0

        def run(self, *arguments, **options):
            Counting.jobs += 1
            return super().run(*arguments, **options)

    account = SimpleNamespace(backend={"ibm_mock": Counting(2, noise_info=False, seed=1)}.get)
    monkeypatch.setattr(qiskit_ibm_runtime, "QiskitRuntimeService", lambda: account)
    scipy.io.mmwrite("K.mtx", [[2.0, -1], [-1, 2]])
    return Counting


def answer(monkeypatch, text, terminal=True):
    monkeypatch.setattr(sys, "stdin", io.StringIO(text))
    for stream in (sys.stdin, sys.stderr):
        monkeypatch.setattr(stream, "isatty", lambda: terminal)


@pytest.mark.parametrize("name", ["fake_manila", "FakeManilaV2", "fakemanila"])
def test_a_fake_device_by_any_spelling(xbm, name):
    estimator = build_estimator(parse(["modes", "K", "--backend", name]))
    assert (estimator.backend.name, estimator.options.resilience_level) == ("fake_manila", 2)


def test_an_unknown_fake_device_is_not_sought_at_ibm(xbm):
    assert "the nearest are fake_fez" in xbm("modes K.mtx --backend fake_fes").refusal


def test_a_fake_device_is_used_without_a_question(xbm):
    scipy.io.mmwrite("K.mtx", [[2.0, -1], [-1, 2]])
    line = "modes K.mtx --backend fake_manila --resilience-level 1 --precision 5% --seed 1 --json"
    first, second = xbm(line), xbm(line)
    assert first == second
    assert (first.status, first.err) == (0, "")
    assert first.json["values"] == pytest.approx([1], rel=0.1)


@pytest.mark.parametrize(("text", "terminal"), [("n\n", True), ("", True), ("y\n", False)])
def test_nothing_is_spent_without_a_yes_from_a_terminal(xbm, device, monkeypatch, text, terminal):
    answer(monkeypatch, text, terminal)
    run = xbm("modes K.mtx --backend ibm_mock --json")
    assert (run.status, run.out, device.jobs) == (1, "", 0)
    assert "Device time:" in run.err
    assert "nothing was sent" in run.err
    assert ("--yes" in run.err) != terminal


@pytest.mark.parametrize("flag", ["", "--yes"])
def test_a_real_device_runs_once_it_is_approved(xbm, device, monkeypatch, flag):
    answer(monkeypatch, "y\n", terminal=not flag)
    run = xbm(f"modes K.mtx --backend ibm_mock --precision 5% --resilience-level 0 --json {flag}")
    assert device.jobs > 0
    assert "Device time:" in run.err
    assert run.json["values"] == pytest.approx([1], rel=0.25)


def test_a_plan_for_a_real_device_asks_and_sends_nothing(xbm, device):
    run = xbm("plan K.mtx --backend ibm_mock")
    assert (run.status, run.err, device.jobs) == (0, "", 0)


def test_no_account(xbm, monkeypatch):
    def service():
        raise AccountNotFoundError("Unable to find account.")

    monkeypatch.setattr(qiskit_ibm_runtime, "QiskitRuntimeService", service)
    assert "find account. A real device needs" in xbm("modes K.mtx --backend ibm_fez").refusal
