"""Backends that do not answer as Aer does."""

from collections import Counter

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from qiskit import ClassicalRegister, QuantumCircuit
from qiskit.primitives import BackendSamplerV2
from qiskit.providers.basic_provider import BasicSimulator
from qiskit.result import Result
from qiskit_aer import AerSimulator
from qiskit_aer.noise import NoiseModel, pauli_error

from benchmarks.samplers import ProviderBackend
from xbm_estimator import XBMEstimator
from xbm_estimator.samplers.backend_results import as_hex_memory

from ..support import T, assert_agrees, dense, estimate, uniform

U = QuantumCircuit(2)
U.ry(1, 0)
U.ry(2, 1)
# The same state, with a register of the user's beside ours.
WITH_REGISTER = U.copy()
WITH_REGISTER.add_register(ClassicalRegister(3, "own"))


def each(edit):
    return lambda results: [edit(result) for result in results]


KINDS = {
    "binary memory": {"form": "binary"},
    "spaced memory alone": {"form": "spaced", "fields": ("memory",)},
    "hex counts": {"fields": ("counts",)},
    "binary counts": {"form": "binary", "fields": ("counts",)},
    "spaced counts": {"form": "spaced", "fields": ("counts",)},
    "empty memory": {"spoil": each(lambda result: result["data"].update(memory=[]))},
    "reversed": {"spoil": list.reverse},
    "nameless": {"spoil": each(lambda result: result.pop("header"))},
    "few shots": {"shots": (1, 2000)},
    "listed shots": {"shots": [1, 100, 1000]},
    "few circuits": {"shots": (1, 2000), "max_circuits": 2, "spoil": list.reverse},
}


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("own_sampler", [False, True])
def test_the_value_is_right(kind, own_sampler):
    backend = ProviderBackend(**KINDS[kind])
    if own_sampler:
        sampler = BackendSamplerV2(backend=backend, options={"seed_simulator": 1})
        result = estimate(WITH_REGISTER, T, sampler=sampler)
        assert sampler.backend is backend
    else:
        result = estimate(U, T, backend=backend)
    assert_agrees(result, dense(T, U), most_std=0.03)
    assert 0.9 * 3 * 4096 <= result.metadata["total_shots"] <= 3 * 4096


def test_runs_split_by_max_circuits_get_seeds_of_their_own():
    backend = ProviderBackend(shots=(1, 1000), max_circuits=1)
    estimate(U, "ZZ", backend=backend)
    assert len({run["seed_simulator"] for run in backend.runs}) == len(backend.runs) > 4


def test_a_least_number_of_shots():
    backend = ProviderBackend(shots=(1, 2000))
    backend.set_options(shots=100)
    backend.options.set_validator("shots", (100, 2000))
    assert estimate(U, T, backend=backend, total_shots=60).metadata["total_shots"] == 300


def data(**fields):
    return each(lambda result: result.update(data=fields))


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (list.pop, "results came back for"),
        (lambda results: results[0].update(header={"name": "other"}), "match some"),
        (each(lambda result: result.update(success=False, status="melted")), "failed: melted"),
        (data(), "neither memory nor counts"),
        (data(counts={"0x1": 7}), "7 shots came back"),
        (data(counts={"0x1": 0.5}), "probabilities"),
        (data(counts={"0x4": 7}), "does not fit 2"),
        (data(counts={"0001": 7}), "does not fit 2"),
        (data(counts={"3": 7}), "neither binary nor hexadecimal"),
        (data(memory=[[0.1, 0.2]]), "not bit strings"),
        (data(memory=["01"], counts={"10": 1}), "disagree"),
    ],
)
def test_an_answer_that_does_not_fit_is_refused(spoil, message):
    with pytest.raises(RuntimeError, match=f"backend provider: .*{message}"):
        estimate(U, T, backend=ProviderBackend(spoil=spoil), total_shots=60)


@pytest.mark.parametrize("options", [{"meas_level": 1}, {"init_qubits": False}])
def test_options_that_would_spoil_the_shots_are_refused(options):
    backend = ProviderBackend()
    with pytest.raises(ValueError, match=next(iter(options))):
        estimate(U, T, sampler=BackendSamplerV2(backend=backend, options={"run_options": options}))
    assert not backend.runs


def test_a_lost_connection_to_a_backend_is_waited_out():
    class Flaky(ProviderBackend):
        def run(self, run_input, **options):
            job, errors = super().run(run_input, **options), [ConnectionError()]
            finished = job.result

            def result():
                if errors:
                    raise errors.pop()
                return finished()

            job.result = result
            return job

    backend = Flaky()
    assert_agrees(estimate(U, T, backend=backend), dense(T, U), most_std=0.03)
    assert len(backend.runs) == 1


def test_a_subclass_of_qiskits_sampler_keeps_its_state():
    class Counting(BackendSamplerV2):
        calls = 0

        def run(self, pubs, *, shots=None):
            self.calls += 1
            assert self.backend.name == "aer_simulator"
            return super().run(pubs, shots=shots)

    sampler = Counting(backend=AerSimulator())
    for _ in range(2):
        estimate(U, T, sampler=sampler, total_shots=60)
    assert sampler.calls == 2


@pytest.mark.parametrize("make", [BasicSimulator, lambda: ProviderBackend("binary")])
def test_mode_takes_a_backend_that_runtime_does_not_know(make):
    estimator = XBMEstimator(mode=make(), seed=1)
    assert_agrees(estimator.run([(U, T)]).result()[0], dense(T, U), most_std=0.03)


@given(st.lists(st.integers(1, 40), min_size=1, max_size=3), st.data())
def test_every_spelling_reads_alike(sizes, draws):
    circuit, width = QuantumCircuit(*map(ClassicalRegister, sizes)), sum(sizes)
    values = draws.draw(st.lists(st.integers(0, 2**width - 1), min_size=1, max_size=6))
    starts = np.cumsum([0, *sizes]).tolist()

    def spaced(value):
        parts = (f"{(value >> at) % 2**n:0{n}b}" for at, n in zip(starts, sizes, strict=False))
        return " ".join(reversed(list(parts)))

    for spell in (hex, bin, int, f"{{:0{width}b}}".format, spaced):
        memory = list(map(spell, values))
        for fields, order in (({"memory": memory}, list), ({"counts": Counter(memory)}, sorted)):
            one = {"shots": len(values), "success": True, "data": fields}
            result = Result.from_dict({"results": [one], "success": True})
            found = as_hex_memory(result, [circuit], len(values), np.random.default_rng(0))
            assert order(int(shot, 16) for shot in found.data(0)["memory"]) == order(values)


def test_a_cap_that_is_only_a_constant():
    class Capped(ProviderBackend):
        MAX_SHOTS = 2000

    backend = Capped()
    result = estimate(uniform(2), T, backend=backend)
    assert_agrees(result, 1.5, most_std=0.02)
    assert max(run["shots"] for run in backend.runs) <= 2000
    assert result.metadata["total_shots"] == 3 * 4096


def test_a_simulator_gets_the_noise_of_the_qubits_in_use_only():
    noise, sent = NoiseModel(), []
    for qubit, chance in ((0, 0.25), (7, 0.5)):
        noise.add_quantum_error(pauli_error([("X", chance), ("I", 1 - chance)]), "x", [qubit])

    class Watched(AerSimulator):
        def run(self, circuits, **options):
            sent.append(options["noise_model"].to_dict()["errors"])
            return super().run(circuits, **options)

    flipped = QuantumCircuit(1)
    flipped.x(0)
    assert_agrees(estimate(flipped, "Z", backend=Watched(noise_model=noise)), -0.5, most_std=0.02)
    assert [error["gate_qubits"] for error in sent[0]] == [[(0,)]]
    assert len(noise.to_dict()["errors"]) == 2
