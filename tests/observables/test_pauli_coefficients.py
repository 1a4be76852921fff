"""Which imaginary parts of Pauli coefficients count as round-off."""

import pytest
from qiskit.quantum_info import SparsePauliOp, Statevector

from xbm_estimator import MatrixObservable

from ..support import exact, scrambled, uniform

scales = pytest.mark.parametrize("scale", [1e-20, 1, 1e20])


@scales
@pytest.mark.parametrize("coeffs", [[0.5 + 1e-9j, 0], [0.5 + 9e-9j, 0], [0.5, 1e-9j]])
def test_round_off_is_dropped(coeffs, scale):
    found = exact(uniform(1), scale * SparsePauliOp(["X", "I"], coeffs))
    assert found.dtype == float
    assert found / scale == pytest.approx(0.5)


@scales
@pytest.mark.parametrize("coeffs", [[0.5 + 1e-6j, 0], [1e-3j, 1e4], [1e-9j, 0]])
def test_more_is_refused(coeffs, scale):
    with pytest.raises(ValueError, match="Non-Hermitian"):
        exact(uniform(1), scale * SparsePauliOp(["X", "I"], coeffs))


def test_the_refusal_names_a_way_that_works():
    operator, state = SparsePauliOp(["X", "Y"], [1, 1j]), scrambled(1)
    with pytest.raises(ValueError, match=r"MatrixObservable\(op, hermitian=False\)"):
        exact(state, operator)
    found = exact(state, MatrixObservable(operator, hermitian=False))
    assert found == pytest.approx(Statevector(state).expectation_value(operator))
