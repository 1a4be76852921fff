"""The peer that the molecule benchmark rests on, against dense algebra."""

from itertools import combinations

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from qiskit.quantum_info import Operator, SparsePauliOp

from benchmarks.groupings import (
    best_variance,
    diagonalizer,
    sorted_insertion,
    split_variance,
    two_qubit_gates,
)
from benchmarks.problems import ground_state, molecule, random_state

from ..support import needs_data

TERMS = st.dictionaries(
    st.text("IXYZ", min_size=4, max_size=4), st.floats(0.1, 2), min_size=1, max_size=20
)


@settings(max_examples=25)
@given(TERMS, st.booleans())
def test_groups_sum_to_the_operator_and_their_circuits_read_them(terms, qubit_wise):
    operator, state = SparsePauliOp.from_list(terms.items()), random_state(4)
    groups = sorted_insertion(operator, qubit_wise)
    total, spread = terms.get("IIII", 0) * np.eye(16), 0
    for group in groups:
        circuit = diagonalizer(group.paulis)
        turn = Operator(circuit).data
        values = np.diag(turn @ group.to_matrix() @ turn.conj().T).real
        total = total + turn.conj().T @ np.diag(values) @ turn
        chances = abs(turn @ state) ** 2
        spread += np.sqrt(chances @ (values - chances @ values) ** 2)
        assert not (qubit_wise and two_qubit_gates([circuit]))
    np.testing.assert_allclose(total, operator.to_matrix(), atol=1e-12)
    assert best_variance(groups, state) == pytest.approx(spread**2)
    if not qubit_wise:
        for earlier, later in combinations(groups, 2):
            for string, size in zip(later.paulis, abs(later.coeffs), strict=True):
                assert not earlier.paulis[abs(earlier.coeffs) >= size].commutes(string).all()


@settings(max_examples=10)
@given(TERMS.filter(lambda terms: set(terms) != {"IIII"}))
def test_splitting_is_no_worse_than_its_groups_nor_better_than_one_circuit(terms):
    operator, state = SparsePauliOp.from_list(terms.items()), random_state(4)
    groups = sorted_insertion(operator, qubit_wise=False)
    low, high = best_variance([operator], state), best_variance(groups, state)
    assert low * (1 - 1e-6) <= split_variance(groups, state) <= high * (1 + 1e-6)


def test_a_bell_basis_takes_one_two_qubit_gate():
    (group,) = sorted_insertion(SparsePauliOp(["XX", "YY", "ZZ"]), qubit_wise=False)
    assert two_qubit_gates([diagonalizer(group.paulis)]) == 1


@needs_data
@pytest.mark.parametrize(("qubit_wise", "variance", "count"), [(True, 3.99, 69), (False, 1.02, 9)])
def test_h4_costs_what_another_implementation_found(qubit_wise, variance, count):
    operator = molecule("H4")
    groups = sorted_insertion(operator, qubit_wise)
    assert len(groups) == count
    state = ground_state(operator.to_matrix(sparse=True))
    assert best_variance(groups, state) == pytest.approx(variance, abs=0.005)
