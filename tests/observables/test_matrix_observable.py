"""Matrices as input: their forms, their faults and their algebra."""

import copy
import pickle

import numpy as np
import pytest
import scipy.sparse as sp
from qiskit import QuantumCircuit
from qiskit.quantum_info import Operator, SparseObservable, SparsePauliOp, Statevector

from benchmarks.problems import band, poisson
from xbm_estimator import MatrixObservable, StencilObservable, XBMEstimator, plan_measurements

from ..support import T, assert_agrees, dense, estimate, exact, scrambled, uniform

FORMS = [
    *(
        getattr(sp, f"{name}_{kind}")
        for name in ("csr", "csc", "coo", "dia", "dok", "lil", "bsr")
        for kind in ("array", "matrix")
    ),
    np.array,
    Operator,
    MatrixObservable,
    lambda matrix: matrix.tolist(),
    lambda matrix: matrix.view(np.matrix),
]


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("dtype", [int, np.float32, complex])
def test_every_form_gives_the_same_value(form, dtype):
    assert exact(uniform(2), form(T.astype(dtype))) == pytest.approx(1.5)


@pytest.mark.parametrize("scale", [1e-30, 1e12, 1e-290, 1e290])
def test_nothing_depends_on_the_scale(scale):
    plain, scaled = (estimate(scrambled(2), factor * T).data for factor in (1, scale))
    assert scaled.evs / scale == pytest.approx(plain.evs, rel=1e-9)
    assert scaled.stds / scale == pytest.approx(plain.stds, rel=1e-9)


@pytest.mark.parametrize(
    ("observable", "value"),
    [
        (sp.csr_array((4, 4)), 0),
        (sp.csr_array(([0.0, 0.0], ([0, 1], [1, 3])), shape=(4, 4)), 0),
        (SparsePauliOp("ZZ", 0), 0),
        (SparseObservable.zero(2), 0),
        (2.5 * np.eye(4), 2.5),
        ({"II": -3}, -3),
    ],
)
def test_a_constant_takes_no_circuit(observable, value):
    result = estimate(uniform(2), observable)
    assert (result.data.evs, result.data.stds) == (value, 0)
    assert result.metadata["num_circuits"] == result.metadata["total_shots"] == 0


@pytest.mark.parametrize(
    "projector", [sp.coo_array(([1], ([0], [0])), (8, 8)), SparseObservable("000")]
)
def test_one_entry_takes_one_circuit(projector):
    result = estimate(uniform(3), projector)
    assert_agrees(result, 1 / 8, most_std=0.006)
    assert result.metadata["num_circuits"] == 1


def test_one_triangle_is_refused_at_run():
    observable = MatrixObservable(np.triu(T))
    with pytest.raises(ValueError, match=r"\(0, 1\) is -1.*\(1, 0\) is 0.*hermitian=False"):
        XBMEstimator().run([(uniform(2), observable)])


def test_a_non_hermitian_value_is_complex():
    circuit = uniform(1)
    circuit.s(0)
    result = estimate(circuit, MatrixObservable([[0, 1], [0, 0]], hermitian=False))
    assert_agrees(result, 0.5j, most_std=0.01)


def test_hermiticity_is_judged_after_summing_duplicates():
    pieces = sp.coo_array((np.int8([100, 100, 80, 120]), ([0, 0, 1, 1], [1, 1, 0, 0])))
    assert exact(uniform(1), pieces) == pytest.approx(200)


@pytest.mark.parametrize(("dtype", "noise"), [(np.float64, 1e-14), (np.float32, 1e-7)])
def test_round_off_passes(dtype, noise):
    matrix = (1e9 * (T + noise * np.random.default_rng(0).normal(size=(4, 4)))).astype(dtype)
    assert exact(uniform(2), matrix) == pytest.approx(1.5e9, rel=1e-6)


def test_a_stiff_row_does_not_hide_asymmetry_elsewhere():
    matrix = T.copy()
    matrix[0, 0], matrix[2, 3] = 1e30, -1.001
    with pytest.raises(ValueError, match=r"\(2, 3\)"):
        plan_measurements(matrix)


@pytest.mark.parametrize(
    ("matrix", "error", "message"),
    [
        (np.eye(3), ValueError, r"3 × 3.*embed"),
        (np.ones((2, 4)), ValueError, "square"),
        (np.ones(4), ValueError, "square"),
        (np.diag([1, np.nan]), ValueError, r"\(1, 1\) is nan"),
        (sp.csr_array([[0, np.inf], [np.inf, 0]]), ValueError, r"\(0, 1\) is inf"),
        (np.array([["a", "b"], ["c", "d"]]), TypeError, "numeric"),
        (sp.coo_array((2**40, 2**40)), ValueError, "StencilObservable"),
    ],
)
def test_bad_matrices_are_refused(matrix, error, message):
    with pytest.raises(error, match=message):
        MatrixObservable(matrix)


def test_the_matrix_is_taken_as_given_and_never_changed():
    matrix = sp.csr_array(([1.0, 0.0, 2.0, 3.0], [1, 0, 1, 0], [0, 3, 4]), shape=(2, 2))
    before = [array.copy() for array in (matrix.data, matrix.indices, matrix.indptr)]
    observable = MatrixObservable(matrix)
    job = XBMEstimator().run([(uniform(1), matrix)], precision=0)
    for array, old in zip((matrix.data, matrix.indices, matrix.indptr), before, strict=True):
        np.testing.assert_array_equal(array, old)
    matrix.data *= 2
    observable.to_matrix(sparse=True).data[:] = 0
    assert job.result()[0].data.evs == pytest.approx(3)
    assert exact(uniform(1), observable) == pytest.approx(3)
    assert exact(uniform(1), matrix) == pytest.approx(6)


A, B = (band(2, kind="general", seed=seed).toarray() for seed in (1, 2))


@pytest.mark.parametrize(
    "formula",
    [
        lambda a, b: a + b,
        lambda a, b: a - b,
        lambda a, b: sum([a, b, a]),
        lambda a, b: np.float64(2) * a / 4 - b * 1j,
        lambda a, b: a @ b,
        lambda a, b: a & b,
        lambda a, b: a ^ b,
        lambda a, b: a.expand(b),
        lambda a, b: a.adjoint() + b.transpose() - a.conjugate(),
        lambda a, b: a.power(3),
    ],
)
def test_algebra_matches_operator(formula):
    ours = formula(*(MatrixObservable(matrix, hermitian=False) for matrix in (A, B)))
    np.testing.assert_allclose(ours.to_matrix(), formula(Operator(A), Operator(B)).data, atol=1e-12)


def test_algebra_takes_plain_matrices_and_stays_sparse():
    line = MatrixObservable(poisson(18))
    total = sp.eye_array(2**18) + line @ line - poisson(18)
    assert total.to_matrix(sparse=True).nnz == 5 * 2**18 - 6
    with pytest.raises(ValueError, match="sparse=True"):
        total.to_matrix()


def test_a_non_hermitian_intermediate_is_allowed():
    a, b = (MatrixObservable(matrix + matrix.conj().T) for matrix in (A, B))
    commutator, circuit = 1j * (a @ b - b @ a), scrambled(2)
    assert exact(circuit, commutator) == pytest.approx(dense(commutator.to_matrix(), circuit))


def test_what_qiskit_algorithms_asks_of_an_operator():
    observable = MatrixObservable(T)
    assert (observable == 0) is False
    assert observable == pickle.loads(pickle.dumps(observable)) == copy.deepcopy(observable)
    assert observable != MatrixObservable(2 * T)
    assert isinstance(observable.to_matrix(sparse=True), sp.csr_matrix)
    assert np.linalg.norm(T, 2) <= observable.coeffs.item() <= 5 * (1 + 1e-12)
    assert Statevector(uniform(2)).expectation_value(observable) == pytest.approx(1.5)


def test_layouts_compose_as_they_do_for_paulis():
    matrix = band(2, kind="complex").toarray()
    ours, theirs = (
        one.apply_layout([2, 0], 3).apply_layout([1, 3, 0], 4)
        for one in (MatrixObservable(matrix), SparsePauliOp.from_operator(matrix))
    )
    np.testing.assert_allclose((2 * ours + ours).to_matrix(), 3 * theirs.to_matrix(), atol=1e-12)
    assert exact(scrambled(4), ours) == pytest.approx(dense(theirs.to_matrix(), scrambled(4)))


def test_a_layout_on_156_qubits_is_lazy():
    circuit = QuantumCircuit(156)
    circuit.h([155, 7])
    assert exact(circuit, MatrixObservable(T).apply_layout([155, 7], 156)) == pytest.approx(1.5)


@pytest.mark.parametrize("layout", [[0], [0, 0], [0, 5], [-1, 0], [0.5, 1]])
def test_bad_layouts_are_refused(layout):
    with pytest.raises(ValueError, match="layout must name 2 different qubits"):
        MatrixObservable(T).apply_layout(layout, 4)


def test_observables_on_different_qubits_do_not_add():
    with pytest.raises(ValueError, match="differ in layout"):
        MatrixObservable(T) + MatrixObservable(T).apply_layout([1, 0])


def test_derived_observables_keep_their_nodes_and_round_off():
    lopsided = T.astype(np.float32)
    lopsided[0, 1] *= 1 + 1e-6
    given = MatrixObservable(lopsided)
    given._node_bits = 1
    for derived in (MatrixObservable(given), given + given, given._shifted(2), given._times_z()):
        assert derived._node_bits == 1
        assert exact(QuantumCircuit(derived.num_qubits), derived) == derived.to_matrix()[0, 0]


@pytest.mark.parametrize("number", [0, 2, 0.3, np.float32(0.5), np.uint8(3), np.array(0.3), 1j])
@pytest.mark.parametrize(
    "observable",
    [
        MatrixObservable(T),
        MatrixObservable(T).apply_layout([2, 0], 3),
        StencilObservable(2, {0: lambda x: x, 1: -1, -1: -1}),
    ],
)
def test_a_number_stands_for_a_multiple_of_the_identity(observable, number):
    matrix = observable.to_matrix()
    identity = number * np.eye(len(matrix))
    for found, expected in [
        (observable + number, matrix + identity),
        (number + observable, matrix + identity),
        (observable - number, matrix - identity),
        (number - observable, identity - matrix),
    ]:
        assert type(found) is type(observable)
        np.testing.assert_allclose(found.to_matrix(), expected)
