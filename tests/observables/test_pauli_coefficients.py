"""Which imaginary parts of Pauli coefficients count as round-off."""

import pytest
from qiskit.quantum_info import SparsePauliOp

from ..support import exact, uniform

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
