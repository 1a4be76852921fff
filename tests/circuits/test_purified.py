"""What exact mode compiles: true evolutions, and one state vector for dynamic circuits."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from qiskit import ClassicalRegister, QuantumCircuit, QuantumRegister
from qiskit.circuit import Parameter
from qiskit.circuit import library as lib
from qiskit.circuit.classical import expr, types
from qiskit.quantum_info import (
    DensityMatrix,
    Operator,
    SparseObservable,
    SparsePauliOp,
    Statevector,
    partial_trace,
    random_quantum_channel,
    random_unitary,
)
from qiskit.synthesis import QDrift
from qiskit_aer.noise import depolarizing_error

from benchmarks.problems import random_state
from xbm_estimator.measurement.compiler import Compiler
from xbm_estimator.simulation.states import ideal_device
from xbm_estimator.transition.controlled import superpose

from ..support import angles, scrambled

# The oracle's matrix exponential warns about its own sparse format.
pytestmark = pytest.mark.filterwarnings("ignore::scipy.sparse.SparseEfficiencyWarning")

TIME = Parameter("t")


def assert_prepares(circuit, truth, values=()):
    preparation = Compiler(ideal_device()).prepare(circuit, exact=True)
    assert preparation.random_step is None
    assert list(preparation.places) == list(range(circuit.num_qubits))
    state = Statevector(
        preparation.circuit.assign_parameters(preparation.arrange(np.array(values)))
    )
    found = partial_trace(state, range(circuit.num_qubits, state.num_qubits))
    np.testing.assert_allclose(found.data, DensityMatrix(truth).data, atol=1e-9)


@pytest.mark.parametrize("time", [1.0, 2 * TIME])
@pytest.mark.parametrize(
    ("operator", "synthesis"),
    [
        (SparsePauliOp(["IIX", "IIZ", "XXI", "YYI", "III"], [1, 1, 0.3, 0.2, 5]), None),
        ([SparsePauliOp("XYI"), SparsePauliOp(["ZIZ", "IIY"])], None),
        (SparseObservable.from_list([("0+I", 1), ("X1r", 0.5)]), None),
        (SparsePauliOp(["ZZI", "IZZ"], [1, 0.4]), QDrift(seed=1)),
    ],
)
def test_an_evolution_is_exact(operator, synthesis, time):
    circuit = scrambled(3)
    circuit.append(lib.PauliEvolutionGate(operator, time, synthesis=synthesis), [2, 0, 1])
    values = angles(circuit)
    bound = circuit.assign_parameters(values)
    assert_prepares(circuit, bound, values)
    both = np.concatenate([Statevector(scrambled(3, 1)).data, Statevector(bound).data]) / 2**0.5
    assert_prepares(superpose(scrambled(3, 1), circuit), both, values)


def test_a_wide_evolution_is_exact_or_refused():
    def evolution(*letters):
        terms = [(one, range(at, at + len(one)), 1) for one in letters for at in range(39)]
        circuit = QuantumCircuit(40)
        circuit.append(lib.PauliEvolutionGate(SparsePauliOp.from_sparse_list(terms, 40)), range(40))
        return Compiler(ideal_device()).prepare(circuit, exact=True).circuit.count_ops()

    assert evolution("ZZ") == {"rzz": 39}
    assert evolution("X", "Z") == {"unitary": 39}
    with pytest.raises(ValueError, match=r"at most 12 qubits.*on 40"):
        evolution("ZZ", "X")


def branches(steps):
    """The state after steps on two qubits, following each outcome with a density matrix."""
    found = [((0, 0), DensityMatrix(scrambled(2)))]
    for kind, qubit, bit, wanted, unitary in steps:
        before, found = found, []
        for bits, state in before:
            if wanted is not None and (bits[0] + 2 * bits[1] == wanted[0]) != wanted[1]:
                found.append((bits, state))
            elif kind == "gate":
                found.append((bits, state.evolve(unitary, [qubit, 1 - qubit])))
            elif kind == "reset":
                found.append((bits, state.reset([qubit])))
            else:
                for value in (0, 1):
                    after = state.evolve(Operator(np.diag([1 - value, value])), [qubit])
                    found.append(((bits[0], value) if bit else (value, bits[1]), after))
    return sum(state.data for _, state in found)


@settings(max_examples=15)
@given(
    st.lists(
        st.tuples(
            st.sampled_from(["gate", "measure", "reset"]),
            st.integers(0, 1),
            st.integers(0, 1),
            st.none() | st.tuples(st.integers(0, 3), st.booleans()),
            st.integers(0, 9).map(lambda seed: random_unitary(4, seed=seed)),
        ),
        max_size=4,
    )
)
def test_measurements_resets_and_conditions(steps):
    mix = ("gate", 0, 0, None, random_unitary(4, seed=1))
    steps = [("measure", 0, 0, None, None), mix, ("measure", 1, 1, None, None), *steps, mix]
    bits = ClassicalRegister(2)
    circuit = QuantumCircuit(QuantumRegister(2), bits).compose(scrambled(2))

    def add(kind, qubit, bit, _, unitary):
        if kind == "gate":
            circuit.unitary(unitary, [qubit, 1 - qubit])
        else:
            circuit.reset(qubit) if kind == "reset" else circuit.measure(qubit, bit)

    for step in steps:
        if step[3] is None:
            add(*step)
            continue
        with circuit.if_test((bits, step[3][0])) as otherwise:
            add(*step) if step[3][1] else circuit.id(0)
        with otherwise:
            circuit.id(0) if step[3][1] else add(*step)
    assert_prepares(circuit, branches(steps))


def coins(count):
    """Fair bits in a register, with qubit 0 back in |0⟩."""
    circuit = QuantumCircuit(QuantumRegister(1), ClassicalRegister(count))
    for bit in range(count):
        circuit.h(0)
        circuit.measure(0, bit)
        circuit.reset(0)
    return circuit, circuit.cregs[0]


def turned(*choices):
    """An even mixture of ry(angle)|0⟩."""
    return np.mean([DensityMatrix(lib.RYGate(angle)).data for angle in choices], axis=0)


def test_a_switch_variables_and_expressions():
    circuit, bits = coins(2)
    total = circuit.add_var("total", expr.lift(3, types.Uint(2)))
    circuit.store(total, expr.add(total, bits))
    with circuit.switch(total) as case:
        with case(0):
            circuit.ry(0.1, 0)
        with case(1, 2):
            circuit.ry(0.2, 0)
        with case(case.DEFAULT):
            circuit.ry(0.4, 0)
    circuit.store(expr.index(total, 0), expr.logic_not(bits[1]))
    with circuit.if_test(expr.bit_xor(expr.index(total, 0), bits[0])):
        circuit.ry(1, 0)
    assert_prepares(circuit, turned(1.4, 0.1, 0.2, 1.2))


def test_a_loop_that_breaks_and_continues():
    circuit, bits = coins(2)
    with circuit.for_loop(range(1, 4)) as step:
        circuit.ry(TIME * step, 0)
        with circuit.if_test((bits, 1)):
            circuit.break_loop()
        with circuit.if_test((bits, 2)):
            circuit.continue_loop()
        circuit.ry(0.5, 0)
    assert_prepares(circuit, turned(2.1, 0.1, 0.6, 2.1), [0.1])


@pytest.mark.parametrize(
    "step",
    [
        lib.Initialize(random_state(1)),
        lib.Initialize("r"),
        random_quantum_channel(2, rank=3, seed=1).to_instruction(),
    ],
    ids=["amplitudes", "label", "channel"],
)
def test_steps_that_mix_an_entangled_qubit(step):
    circuit = scrambled(2)
    circuit.append(step, [1])
    assert_prepares(circuit, DensityMatrix(circuit))


def test_aers_own_instructions():
    circuit = scrambled(1)
    circuit.set_statevector(random_state(1))
    circuit.append(depolarizing_error(0.2, 1), [0])
    circuit.save_statevector()
    assert_prepares(circuit, 0.8 * DensityMatrix(random_state(1)).data + 0.1 * np.eye(2))


def test_a_while_loop_is_refused():
    circuit, bits = coins(1)
    with circuit.while_loop((bits, 1)):
        circuit.measure(0, 0)
    with pytest.raises(ValueError, match="while_loop has no bound"):
        Compiler(ideal_device()).prepare(circuit, exact=True)
