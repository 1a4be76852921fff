"""Facts about other packages that the code relies on. A failure here means that one has changed."""

import io

import numpy as np
import pytest
import scipy.io
from qiskit import QuantumCircuit
from qiskit.circuit import Parameter
from qiskit.primitives import BackendSamplerV2
from qiskit.quantum_info import SparseObservable
from qiskit_aer import AerSimulator
from qiskit_aer.primitives import SamplerV2 as AerSampler
from qiskit_ibm_runtime import SamplerV2 as RuntimeSampler

from benchmarks.samplers import SEEDED
from xbm_estimator.simulation import internals

COINS = QuantumCircuit(4)
COINS.h(range(4))
COINS.measure_all()


def shots(sampler, count=1, circuit=COINS, size=64):
    return [
        result.data.meas.array.tobytes()
        for result in sampler.run([circuit] * count, shots=size).result()
    ]


def test_aers_sampler_keeps_its_backend_where_we_look():
    backend = AerSimulator(method="stabilizer")
    assert internals.aer_backend(AerSampler.from_backend(backend)) is backend


@pytest.mark.parametrize("name", ["Aer", "Statevector", "Backend"])
def test_a_copy_takes_another_seed(name):
    sampler = SEEDED[name]()
    before = shots(sampler)
    assert (
        shots(internals.with_seed(sampler, 5)) == before != shots(internals.with_seed(sampler, 6))
    )
    assert shots(sampler) == before


def test_a_copy_takes_another_backend():
    first, second = AerSimulator(), AerSimulator()
    sampler = BackendSamplerV2(backend=first)
    assert internals.with_backend(sampler, second).backend is second
    assert sampler.backend is first


def test_runtime_simulates_one_randomization_of_a_circuit_without_parameters():
    circuit = QuantumCircuit(1)
    circuit.x(0)
    circuit.measure_all()
    sampler = RuntimeSampler(AerSimulator(), {"twirling": {"enable_gates": True}})
    counts = sampler.run([circuit], shots=256).result()[0].data.meas.get_counts()
    if list(counts) == ["1"]:
        pytest.skip("this Runtime runs them all, so it does not need a parameter from us")
    assert counts == {"1": 64, "0": 192}


@pytest.mark.parametrize("name", SEEDED)
def test_which_samplers_repeat_a_stream_across_pubs(name):
    first, second = shots(SEEDED[name](), 2)
    assert (first == second) == (name in ("Statevector", "Runtime, local"))


def test_aers_shot_by_shot_streams_are_2113_apart():
    circuit = COINS.copy()
    circuit.ry(1, range(4))
    circuit.measure(range(4), range(4))
    first, second = shots(AerSampler(seed=1), 2, circuit, size=2200)
    assert first.find(second[:50]) == 2113


def test_aer_does_not_bind_a_controlled_gates_parameter():
    circuit = QuantumCircuit(2)
    circuit.x(0)
    circuit.cry(Parameter("a"), 0, 1)
    circuit.measure_all()
    counts = AerSampler().run([(circuit, [np.pi])]).result()[0].data.meas.get_counts()
    if list(counts) == ["11"]:
        pytest.skip("this Aer binds them, so it does not need us to")
    assert list(counts) == ["01"]


def test_the_bits_of_a_sparse_observables_letters():
    letters = {letter: SparseObservable(letter).bit_terms[0] for letter in "ZXY1-l0+r"}
    assert list(letters.values()) == [1, 2, 3, 5, 6, 7, 9, 10, 11]


@pytest.mark.parametrize("body", [b"1 1\n2 2 3 4\n", b"1 1 1 2\n2 2\n"])
def test_scipy_refuses_a_line_with_too_few_fields(body):
    with pytest.raises(ValueError, match="Invalid"):
        scipy.io.mmread(
            io.BytesIO(b"%%MatrixMarket matrix coordinate real general\n2 2 2\n" + body),
            spmatrix=False,
        )
