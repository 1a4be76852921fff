"""`solve`, against dense algebra."""

import numpy as np
import pytest
import scipy.sparse as sp

from xbm_estimator import solve

from .models import chain, free_strip, with_spectrum


def assert_solved(solution, matrix, load, rtol=0.03):
    truth = np.linalg.solve(matrix, load)
    compliance = np.vdot(load, truth).real
    assert solution.converged
    assert abs(solution.compliance - compliance) <= 3 * solution.std <= 0.03 * compliance
    assert np.vdot(load, solution.x) == pytest.approx(solution.compliance)
    assert np.linalg.norm(solution.x - truth) <= rtol * np.linalg.norm(truth)


@pytest.mark.parametrize("precondition", [None, "diagonal", "multilevel", "cholesky"])
def test_each_basis(precondition):
    matrix, load = chain(6) + np.diag([0, 1, 0, 2, 0, 0]), np.array([1, -2, 0, 3, 0, -1])
    assert_solved(solve(matrix, load, precondition=precondition, seed=1), matrix, load)


@pytest.mark.parametrize(
    ("matrix", "load"),
    [
        (chain(20), -np.eye(20)[3]),
        (chain(4), np.array([1j, 1, 0, 2 - 1j])),
        (with_spectrum([1, 2, 5], dtype=complex), np.ones(3)),
        (1e-60 * chain(3), 1e60 * np.ones(3)),
        (np.array([[4]]), np.array([-2])),
    ],
    ids=["point load", "complex load", "complex matrix", "extreme units", "one row"],
)
def test_kinds_of_system(matrix, load):
    assert_solved(solve(matrix, sp.csr_array(load[:, None]), seed=1), matrix, load)


def test_it_stops_and_goes_on():
    matrix, load, steps = chain(8), np.arange(8.0), []
    with pytest.warns(UserWarning, match="max_shots"):
        first = solve(matrix, load, max_shots=5000, seed=1, callback=steps.append)
    assert not first.converged
    assert (steps[-1].value, steps[-1].std) == (first.compliance, first.std)
    for start in (first, first.x):
        assert_solved(solve(matrix, load, start=start, seed=1), matrix, load)


@pytest.mark.parametrize(
    ("matrix", "load", "cause"),
    [
        (free_strip()[0], np.ones(30), "not positive definite.*3 rigid motions. Add supports"),
        ([[1, 2], [2, 1]], [1, 1], "not positive definite.*negative energy"),
        ([[1, 2], [0, 1]], [1, 1], "not Hermitian"),
        (np.eye(2), [1, 1, 1], "load must have 2 rows"),
        (np.eye(2), np.ones((2, 2)), "one column"),
        (np.eye(2), [0, 0], "load is zero"),
        (np.eye(2), [1, np.inf], "finite"),
    ],
)
def test_bad_input_names_its_cause(matrix, load, cause):
    with pytest.raises(ValueError, match=cause):
        solve(matrix, load)
