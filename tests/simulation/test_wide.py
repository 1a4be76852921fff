"""Circuits past the width of a state vector."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from qiskit import QuantumCircuit, transpile
from qiskit.circuit import Parameter
from qiskit.circuit.library import efficient_su2
from qiskit.circuit.random import random_circuit, random_clifford_circuit
from qiskit.quantum_info import (
    Operator,
    SparseObservable,
    SparsePauliOp,
    StabilizerState,
    Statevector,
    partial_trace,
)

from benchmarks import circuits
from xbm_estimator._util.bits import to_words
from xbm_estimator.circuits.clifford import as_clifford
from xbm_estimator.measurement.compiler import Compiler
from xbm_estimator.measurement.suffix import build_suffix
from xbm_estimator.observables.pauli.source import Strings
from xbm_estimator.observables.source import BellBlock
from xbm_estimator.planning.settings import Setting
from xbm_estimator.simulation import wide
from xbm_estimator.simulation.entanglement import chain_order
from xbm_estimator.simulation.states import ideal_device

from ..support import angles, estimate

NO_VALUES = np.empty((1, 0))


def prepared(circuit):
    return Compiler(ideal_device()).prepare(circuit, exact=True)


def strings(labels, coeffs):
    def mask(letters):
        bits = (int("".join("01"[one in letters] for one in label), 2) for label in labels)
        return to_words(bits, len(labels[0]))

    masks = map(mask, ("XY+-rl", "ZY01rl", "01+-rl", "1-l"))
    return Strings(len(labels[0]), *masks, np.array(coeffs))


def ghz(qubits, star=False):
    circuit = QuantumCircuit(qubits)
    circuit.ry(Parameter("a"), 0)
    circuit.cx(0 if star else range(qubits - 1), range(1, qubits))
    return circuit


@pytest.mark.parametrize("star", [False, True])
def test_a_ghz_state(star):
    values = np.array([[np.pi / 2], [0.3]])
    observable = strings(["X" * 40, "I" * 39 + "Z", "I" * 40], [1, 1e-3, 5])
    found = wide.expectations(prepared(ghz(40, star)), observable, range(40), values)
    np.testing.assert_allclose(found, (np.sin(values) + np.cos(values) / 1e3 + 5)[:, 0], 1e-12)


# The oracle's matrix exponential warns about its own sparse format.
@pytest.mark.filterwarnings("ignore::scipy.sparse.SparseEfficiencyWarning")
@settings(max_examples=15)
@given(st.integers(0, 10**6), st.permutations(range(5)), st.booleans())
def test_equals_the_dense_value(seed, places, clifford):
    rng = np.random.default_rng(seed)
    small = (
        random_clifford_circuit(5, 30, seed=seed) if clifford else circuits.random_circuit(rng, 5)
    )
    spots = [7 * place for place in range(5)]
    preparation = prepared(QuantumCircuit(30).compose(small, spots))
    on, state = [spots[place] for place in places[:4]], Statevector(small)
    labels = ["".join(rng.choice(list("IXYZ01+-rl"), 4)) for _ in range(4)]
    coeffs = rng.normal(size=4) + 1j * rng.normal(size=4)
    matrix = SparsePauliOp.from_sparse_observable(
        SparseObservable.from_list(list(zip(labels, coeffs, strict=True)))
    )
    (found,) = wide.expectations(preparation, strings(labels, coeffs), on, NO_VALUES)
    assert found == pytest.approx(state.expectation_value(matrix, places[:4]), abs=1e-9)
    setting = Setting((BellBlock(0b1011, True),), 0b1111)
    narrow = build_suffix(setting, places[:4], None)
    truth = state.evolve(narrow.unitary_part(5)).probabilities(narrow.decoder.qubits)
    (found,) = wide.probabilities(preparation, build_suffix(setting, on, None), NO_VALUES)
    np.testing.assert_allclose(found, truth, atol=1e-9)


@settings(max_examples=20)
@given(st.integers(0, 10**6), st.integers(1, 2))
def test_the_bound_on_entanglement_holds(seed, most):
    rng, circuit = np.random.default_rng(seed), QuantumCircuit(8)
    for qubit in range(8):
        circuit.u(*rng.normal(size=3), qubit)
    longest = circuit.copy(), range(8)
    for _ in range(12):
        circuit.compose(
            random_circuit(3, 1, max_operands=2, seed=int(rng.integers(1000))),
            [0, *(1 + rng.permutation(7)[:2])],
            inplace=True,
        )
        if order := chain_order(circuit, range(8), most):
            longest = circuit.copy(), order
    state, order = Statevector(longest[0]), list(longest[1])
    for cut in (2, 3, 4, 5, 6):
        assert np.linalg.matrix_rank(partial_trace(state, order[:cut]).data, 1e-10) <= 2**most


def test_far_pairs_are_put_side_by_side():
    circuit = QuantumCircuit(40)
    circuit.ry(1, range(20))
    circuit.cx(range(20), range(20, 40))
    observable = strings(["XX"], [1.0])
    assert wide.expectations(prepared(circuit), observable, [3, 23], NO_VALUES) == pytest.approx(
        np.sin(1)
    )


def test_what_is_too_much_is_refused():
    deep = efficient_su2(100, reps=20)
    with pytest.raises(ValueError, match=r"at most 26 qubits.*uses 100"):
        wide.check_entanglement(prepared(deep), range(100), angles(deep, shape=(1,)))
    with pytest.raises(ValueError, match="at most 16 qubits, not 20"):
        wide.check_reading([build_suffix(Setting((), 2**20 - 1), range(20), None)])
    with pytest.raises(ValueError, match="at most 12 projectors"):
        wide.expectations(prepared(ghz(30)), strings(["0" * 30], [1]), range(30), np.ones((1, 1)))


@settings(max_examples=12)
@given(st.integers(0, 10**6), st.sampled_from(["cz", "cx", "ecr"]), st.integers(1, 3))
def test_a_transpiled_clifford_circuit_is_known(seed, entangler, level):
    circuit = transpile(
        random_clifford_circuit(4, 60, seed=seed),
        basis_gates=["rz", "sx", entangler],
        optimization_level=level,
        seed_transpiler=1,
    )
    assert Operator(as_clifford(circuit)).equiv(Operator(circuit))
    circuit.rz(1e-8, seed % 4)
    assert as_clifford(circuit) is None


def test_a_wide_transpiled_clifford_circuit_goes_to_the_stabilizer_method():
    plain = random_clifford_circuit(30, 600, seed=1)
    circuit = transpile(plain, basis_gates=["rz", "sx", "cz"], seed_transpiler=1)
    assert wide.aer_method(circuit, 30) == wide.for_shots(circuit)[0] == "stabilizer"
    stabilizer = SparsePauliOp(StabilizerState(plain).clifford.to_labels(mode="S")[0])
    assert estimate(circuit, stabilizer.apply_layout(circuit.layout), None, 0.1).data.evs == 1
    circuit.t(0)
    assert wide.aer_method(circuit, 30) == "matrix_product_state"
