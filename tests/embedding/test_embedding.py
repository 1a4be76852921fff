"""Padding and ordering."""

import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import given, settings
from hypothesis import strategies as st
from qiskit.quantum_info import Statevector
from scipy.linalg import eigh

from benchmarks.problems import data_file, disk_laplacian, expectation, poisson, prepare
from xbm_estimator import embed, load_matrix, plan_measurements

from ..support import exact, needs_data

SMALL = [[2, 1, 0], [1, 3, 1], [0, 1, 4]]


def classes(embedding):
    return len(plan_measurements(embedding.observable).classes)


def grid(*sides):
    total = sp.csr_array((1, 1))
    for side in sides:
        total = sp.kronsum(total, poisson(6)[:side, :side])
    return total


def test_padding_adds_no_extreme_eigenvalue():
    levels = np.linalg.eigvalsh(embed(SMALL).observable.to_matrix())
    np.testing.assert_allclose(levels[[0, -1]], [3 - 3**0.5, 3 + 3**0.5])
    assert embed(SMALL, order="natural", pad_value=9).observable.to_matrix()[3].tolist() == [
        0,
        0,
        0,
        9,
    ]


def pair_levels(stiffness, mass):
    return eigh(stiffness.to_matrix(), mass.to_matrix(), eigvals_only=True)


@pytest.mark.parametrize("precondition", [None, "diagonal", "multilevel"])
@pytest.mark.parametrize("unit", [1, 1e-6, 1e6])
def test_padding_is_never_a_pairs_lowest_eigenvalue(unit, precondition):
    embedding = embed(np.diag([4, 5, 60]), pad_value=7, precondition=precondition)
    mass = embedding.embed_matrix(unit * np.diag([1, 1, 10]))
    assert pair_levels(embedding.observable, mass)[0] == pytest.approx(4 / unit)


def test_padding_that_is_high_enough_stays_the_mean():
    embedding = embed(np.diag([4, 5, 60]), pad_value=20)
    assert embedding.mass is None
    assert embedding.embed_matrix(np.diag([1, 1, 10])).to_matrix()[3, 3] == 4


@pytest.mark.parametrize("precondition", [None, "diagonal", "multilevel"])
def test_with_a_mass_pad_value_is_an_eigenvalue(precondition):
    mass = np.diag([1, 1, 10])
    embedding = embed(np.diag([4, 5, 60]), mass=mass, pad_value=7, precondition=precondition)
    np.testing.assert_allclose(pair_levels(embedding.observable, embedding.mass), [4, 5, 6, 7])
    np.testing.assert_allclose(embedding.embed_matrix(mass).to_matrix(), embedding.mass.to_matrix())


@pytest.mark.parametrize(
    "matrix",
    [np.ones((3, 3)) - np.eye(3), np.eye(3) - np.ones((3, 3)), np.diag([1e-21, 2e-21, -3e-21])],
)
def test_a_zero_trace_does_not_make_the_padding_singular(matrix):
    ours, theirs = (np.linalg.eigvalsh(m) for m in (embed(matrix).observable.to_matrix(), matrix))
    np.testing.assert_allclose(ours[[0, -1]], theirs[[0, -1]])
    assert abs(ours).min() == pytest.approx(abs(theirs).min(), rel=1e-9, abs=0)


def test_the_order_serves_both_matrices():
    order = np.random.default_rng(0).permutation(64)
    embedding = embed(np.diag(np.arange(1, 65)), mass=poisson(6)[order][:, order])
    assert len(plan_measurements([embedding.observable, embedding.mass]).classes) == 7


@settings(max_examples=30)
@given(st.integers(1, 40), st.floats(0, 0.4), st.integers(0, 99))
def test_any_order_keeps_the_problem(size, density, seed):
    rng = np.random.default_rng(seed)
    matrix = sp.random_array((size, size), density=density, rng=rng) + 1j * sp.eye_array(size)
    vector = rng.normal(size=size)
    natural, auto, again = (
        embed(matrix, order=order, hermitian=False) for order in ("natural", "auto", "auto")
    )
    assert classes(auto) <= classes(natural)
    np.testing.assert_array_equal(auto.positions, again.positions)
    for embedding in (
        auto,
        embed(matrix, order="gray", hermitian=False),
        embed(matrix, order=rng.permutation(size), hermitian=False),
    ):
        assert embedding.observable.num_qubits == max(1, int(np.ceil(np.log2(size))))
        placed = embedding.embed_vector(vector)
        np.testing.assert_array_equal(placed[embedding.positions], vector)
        for ours, theirs in (
            (embedding.observable, matrix),
            (embedding.embed_matrix(matrix.T), matrix.T),
        ):
            np.testing.assert_allclose(
                embedding.extract_vector(Statevector(ours.to_matrix() @ placed)), theirs @ vector
            )


@pytest.mark.parametrize("order", ["gray", "auto"])
def test_a_tridiagonal_matrix_needs_no_cnot(order):
    plan = plan_measurements(embed(grid(50), order=order).observable)
    assert plan.classes == [0, 1, 2, 4, 8, 16, 32]
    assert not any("cx" in circuit.count_ops() for circuit in plan.circuits())


@pytest.mark.parametrize(("sides", "most"), [((29, 29), 11), ((7, 13, 15), 12), ((7, 7, 7, 7), 13)])
def test_grids_take_one_class_a_qubit(sides, most):
    assert classes(embed(grid(*sides))) == most


def test_a_shuffled_chain_is_found():
    order = np.random.default_rng(0).permutation(64)
    assert classes(embed(poisson(6)[order][:, order])) == 7


def test_a_mesh():
    assert classes(embed(disk_laplacian(4))) <= 82


@pytest.mark.parametrize(
    "arguments",
    [
        {"order": "best"},
        {"order": [0, 1]},
        {"order": [0, 1, 1]},
        {"order": [0, 1, 4]},
        {"order": [0.0, 1, 2]},
        {"order": [0, 2, 1], "block_size": 3},
        {"pad_value": np.nan},
        {"precondition": "jacobi"},
        {"precondition": True},
        {"block_size": 2},
        {"block_size": 0},
        {"block_size": 1.5},
        {"block_size": True},
        {"block_size": "nodes"},
        {"mass": np.eye(4)},
        {"mass": np.zeros((3, 3))},
        {"mass": np.diag([1, -1, 1])},
    ],
)
def test_bad_arguments(arguments):
    with pytest.raises(ValueError, match=next(iter(arguments))):
        embed(SMALL, **arguments)


def test_wrong_sizes_are_refused():
    embedding = embed(SMALL)
    for method, given_as in (
        (embedding.embed_matrix, np.eye(4)),
        (embedding.embed_vector, np.ones(4)),
        (embedding.embed_load, np.ones(4)),
        (embedding.extract_vector, np.ones(3)),
    ):
        with pytest.raises(ValueError, match="must have"):
            method(given_as)


@needs_data
def test_every_public_matrix_gives_the_dense_answer():
    files = [path for path in data_file("matrices").glob("*.*") if path.suffix != ".tsv"]
    assert len(files) >= 16
    for path in files:
        matrix = load_matrix(path)
        # The search for an order is slow on the large ones, and any order must do.
        order = "auto" if matrix.shape[0] < 100 else "gray"
        embedding = embed(matrix, order=order, hermitian=not (matrix != matrix.conj().T).nnz)
        vector = [1, 1j] @ np.random.default_rng(0).normal(size=(2, matrix.shape[0]))
        vector /= np.linalg.norm(vector)
        value = exact(prepare(embedding.embed_vector(vector)), embedding.observable)
        assert value == pytest.approx(expectation(matrix, vector), rel=1e-10), path.name


@needs_data
def test_the_benzene_pair():
    first, second = (
        load_matrix(data_file("matrices", f"ELSES_MATRIX_BNZ30_{x}.mtx")) for x in "AB"
    )
    embedding = embed(first)
    levels = eigh(embedding.observable.to_matrix(), embedding.embed_matrix(second).to_matrix())[0]
    assert levels[0] == pytest.approx(-1.1219212122, rel=1e-9)
