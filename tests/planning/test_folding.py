"""Folding's controls: each has a mean of exactly 0, and together they save shots."""

import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import assume, given
from hypothesis import strategies as st
from qiskit.quantum_info import SparseObservable, SparsePauliOp, Statevector

from benchmarks.meshes import cantilever, clamped_cube, jittered_square, lowest_mode
from benchmarks.problems import expectation, ground_state, molecule, poisson, prepare, random_state
from benchmarks.trials import repeat
from xbm_estimator import MatrixObservable, XBMEstimator, XBMOptions, embed, plan_measurements
from xbm_estimator.measurement.compiler import Compiler
from xbm_estimator.planning.planner import make_plan
from xbm_estimator.pubs import coerce_pub
from xbm_estimator.simulation.states import ideal_device
from xbm_estimator.statistics import folding
from xbm_estimator.statistics.counts import CountTable, all_outcomes
from xbm_estimator.statistics.values import look_up

from ..support import assert_agrees, estimate, exact, needs_data
from .test_merging import commuting_sum

SEEDS = st.integers(0, 2**32)


def count_exact_controls(observable, matrix, seed):
    """Check the identity on Qiskit's own probabilities, and return the controls checked."""
    state = random_state(len(matrix).bit_length() - 1, seed)
    plan = make_plan(coerce_pub((prepare(state), observable), 0).observables, XBMOptions())
    (planned,), compiler = plan.observables, Compiler(ideal_device())
    assume(plan.settings)
    suffixes = [compiler.suffix(setting, plan.qubits) for setting in plan.settings]
    start = Statevector(state)
    chances = np.concatenate(
        [
            start.evolve(one.unitary_part(start.num_qubits)).probabilities(one.decoder.qubits)
            for one in suffixes
        ]
    )
    outcomes = all_outcomes(range(len(suffixes)), [one.decoder for one in suffixes])
    values = look_up(planned, CountTable(outcomes, chances[None, None], None, None), fold=True)
    total = planned.scale * values.parts @ chances @ [1, 1j][: len(values.parts)]
    largest = abs(matrix).max()
    assert abs(planned.source.constant + total - expectation(matrix, state)) < 1e-12 * largest
    for design in values.designs:
        # So the mean is the same at every λ.
        assert np.allclose(chances[design.rows] @ design.matrix, 0, atol=1e-12)
    return sum(len(design.shown) for design in values.designs)


def random_matrix(size, seed, kind, density):
    rng = np.random.default_rng(seed)
    matrix = rng.normal(size=(size, size)) + (kind != "real") * 1j * rng.normal(size=(size, size))
    matrix *= rng.random((size, size)) < density
    matrix += np.diag(rng.uniform(1, 9, size)) + np.eye(size, k=1)
    return matrix if kind == "general" else matrix + matrix.conj().T


KINDS, DENSITIES = st.sampled_from(["real", "complex", "general"]), st.sampled_from([0.1, 0.5, 1])


@given(st.integers(2, 4), SEEDS, KINDS, DENSITIES)
def test_controls_by_sign_have_no_mean(qubits, seed, kind, density):
    matrix = random_matrix(2**qubits, seed, kind, density)
    assert count_exact_controls(MatrixObservable(matrix, hermitian=kind != "general"), matrix, seed)


@given(st.integers(2, 4), st.integers(2, 4), SEEDS, KINDS, st.booleans())
def test_controls_by_node_blocks_have_no_mean(nodes, unknowns, seed, kind, symmetric_blocks):
    matrix = random_matrix(nodes * unknowns, seed, kind, 1)
    if symmetric_blocks:
        blocks = matrix.reshape(nodes, unknowns, nodes, unknowns)
        matrix = (blocks + blocks.transpose(0, 3, 2, 1)).reshape(matrix.shape)
    observable = embed(matrix, block_size=unknowns, hermitian=kind != "general").observable
    assert count_exact_controls(observable, observable.to_matrix(), seed)


@given(
    st.lists(st.text("IXYZ01+r", min_size=4, max_size=4), min_size=1, max_size=8),
    st.lists(st.text("IZZ0", min_size=4, max_size=4), min_size=1, max_size=5),
    SEEDS,
)
def test_controls_on_diagonal_strings_have_no_mean(labels, diagonal, seed):
    # The last two commute, so there is always something to share.
    labels = [*labels, *diagonal, "XXYY", "ZZII"]
    weights = np.random.default_rng(seed).normal(size=len(labels))
    observable = SparseObservable.from_list(list(zip(labels, weights, strict=True)))
    matrix = SparsePauliOp.from_sparse_observable(observable).to_matrix()
    count_exact_controls(observable, matrix, seed)


@given(st.integers(2, 5), SEEDS, st.booleans())
def test_controls_on_settings_that_overlap_have_no_mean(qubits, seed, as_matrix):
    observable = commuting_sum(qubits, seed, 3)
    matrix = observable.to_matrix()
    count_exact_controls(matrix if as_matrix else observable, matrix, seed)


def cost(observable, state, truth, **options):
    """Shots × variance, from error bars that the true errors bear out."""
    estimator = XBMEstimator(seed=1, options={"total_shots": 10**6, **options})
    found = repeat(estimator, (prepare(state), observable), truth, 50)
    assert found.mse / np.mean(found.stds**2) == pytest.approx(1, abs=3.5 * (2 / 50) ** 0.5)
    return found.shots * np.mean(found.stds**2)


def mode_cost(matrix, **embedding):
    value, mode = lowest_mode(matrix)
    placed = embed(matrix, order="natural", **embedding)
    state = placed.embed_vector(mode)
    return cost(placed.observable, state, value), plan_measurements(placed.observable).num_circuits


def test_both_signs_of_one_class_are_folded():
    # Flipping the signs of some rows changes nothing but which λ each entry wants.
    signs = sp.diags_array(np.random.default_rng(0).choice([-1.0, 1], 32))
    (mixed, _), (plain, _) = mode_cost(signs @ poisson(5) @ signs), mode_cost(poisson(5))
    assert mixed < 1.2 * plain


def test_an_irregular_mesh_folds_well():
    matrix = jittered_square(8)
    value, mode = lowest_mode(matrix)
    assert cost(matrix, mode, value, fold_diagonal=False) > 5 * cost(matrix, mode, value)


@pytest.mark.parametrize(("matrix", "gain"), [(cantilever(8), 3), (clamped_cube(4), 1)])
def test_node_blocks_save_shots_for_few_more_circuits(matrix, gain):
    (plain, few), (blocks, more) = mode_cost(matrix), mode_cost(matrix, block_size="auto")
    assert plain > gain * blocks
    assert more <= 1.3 * few


def test_the_papers_options_ignore_the_nodes():
    placed, options = embed(cantilever(4), block_size=2), {"fold_diagonal": False}
    plan = plan_measurements(placed.observable, options={**options, "merge_classes": False})
    assert plan.num_circuits == len(plan.classes)


def test_a_diagonal_string_is_read_wherever_it_commutes():
    # Qubit 0 is in |+⟩, so the two heavy strings cancel shot by shot once a circuit reads both.
    observable, state = {"ZZI": 1, "XXI": 0.1, "YYI": 0.1, "ZZX": -1}, np.kron([1, 1, 1, 0], [1, 1])
    state = state / np.linalg.norm(state)
    truth = expectation(SparsePauliOp.from_list(observable.items()).to_matrix(), state)
    plain = cost(observable, state, truth, fold_diagonal=False)
    assert plain > 3 * cost(observable, state, truth)


def test_a_string_that_flips_qubits_is_read_wherever_it_commutes():
    # On a Bell pair the heavy strings cancel. The light ones put them on different circuits.
    observable, state = {"ZX": 0.1, "XX": 0.1, "IX": 1, "XI": -1}, np.array([1, 0, 0, 1]) / 2**0.5
    assert cost(observable, state, 0.1, fold_diagonal=False) > 10 * cost(observable, state, 0.1)


@needs_data
@pytest.mark.parametrize(("name", "most"), [("H4", 1.0), ("LiH", 0.25)])
def test_molecules_beat_sorted_insertion(name, most):
    matrix = molecule(name).to_matrix(sparse=True)
    state = ground_state(matrix)
    assert cost(molecule(name), state, expectation(matrix, state), allocation="adaptive") < most


def test_rows_without_shots_do_not_change_the_fit(monkeypatch):
    state = np.zeros(256)
    state[100:108] = np.sin(np.arange(1, 9) / 3)
    pub = prepare(state), poisson(8)
    monkeypatch.setattr(folding, "_MOST_DENSE", 2**30)
    whole = estimate(*pub)
    monkeypatch.setattr(folding, "_LEAST_PRUNED", 0)
    pruned = estimate(*pub)
    assert pruned.data.evs == pytest.approx(whole.data.evs, rel=1e-9)
    assert_agrees(pruned, exact(*pub))
