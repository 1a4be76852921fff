"""Shots and counts drawn for many bindings at once, against their exact distributions."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from qiskit.circuit.library import efficient_su2
from qiskit.quantum_info import Statevector
from scipy.stats import chisquare

from benchmarks.problems import random_state
from xbm_estimator import MatrixObservable, XBMEstimator
from xbm_estimator.measurement.decoder import Decoder
from xbm_estimator.measurement.suffix import Suffix
from xbm_estimator.simulation import count_tables
from xbm_estimator.simulation.count_tables import Batch, multinomial_table, single_shot_table
from xbm_estimator.simulation.single_shots import ShotSource
from xbm_estimator.simulation.suffix_action import action_of, probabilities

from ..support import angles, dense

QUBITS = tuple(range(5))
STATES = np.transpose([random_state(5, seed) for seed in range(3)])


def suffix(text, measured=QUBITS):
    """Read gates such as "cx01 h0"."""
    gates = [(word.rstrip("01234"), word.lstrip("cdghsxz")) for word in text.split()]
    decoder = Decoder(measured, tuple(1 << qubit for qubit in measured), 0, 5)
    return Suffix(tuple((name, tuple(map(int, on))) for name, on in gates), decoder)


SUFFIXES = [
    suffix(""),
    suffix("cx41 cx40 h4"),
    suffix("cx23 sdg2 h2", (0, 2, 3)),
    suffix("cx01 cx31 cx20 cz23 sdg3 h2 h3"),
    suffix("cx10 h1 cx43 sdg4 h4", (4, 3, 1, 0)),
    suffix("cz04 cz24 sdg0 sdg1 h0 h1 h2 h3 h4"),
    suffix("h0 cx01 s1 h1 sx2"),
]


def truth(one, states=STATES):
    circuit, measured = one.unitary_part(5), list(one.decoder.qubits)
    return np.array([Statevector(s).evolve(circuit).probabilities(measured) for s in states.T])


def assert_fits(counts, chances):
    # Some hundreds of such checks run.
    assert chisquare(counts, chances * counts.sum()).pvalue > 1e-5


@settings(max_examples=60)
@given(st.lists(st.tuples(st.sampled_from(["cx", "cz", "sdg", "h"]), st.permutations("0123"))))
def test_probabilities_of_gates_in_any_order(gates):
    one = suffix(" ".join(name + "".join(on[: 1 + (name[0] == "c")]) for name, on in gates))
    np.testing.assert_allclose(probabilities([one], QUBITS, STATES), truth(one), atol=1e-12)


def test_only_an_unusual_suffix_runs_gate_by_gate():
    assert [action_of(one, QUBITS).num_pivots for one in SUFFIXES] == [0, 1, 1, 2, 2, 5, None]
    expected = np.hstack([truth(one) for one in SUFFIXES])
    np.testing.assert_allclose(probabilities(SUFFIXES, QUBITS, STATES), expected, atol=1e-12)


@pytest.mark.parametrize("copies", [1, 600], ids=["whole states", "sets of amplitudes"])
def test_single_shots_follow_their_distributions(copies):
    """With many copies of the states, each has so few shots that no state is transformed whole."""
    rng, source = np.random.default_rng(0), ShotSource(np.tile(STATES, copies), QUBITS)
    columns = np.tile(np.arange(1800) % (3 * copies), 6)
    circuits = np.repeat(np.arange(6), 1800)
    bits = np.array([source.draw(SUFFIXES[:6], circuits, columns, rng) for _ in range(20)])
    for at, one in enumerate(SUFFIXES[:6]):
        for state, chances in enumerate(truth(one)):
            own = bits[:, (circuits == at) & (columns % 3 == state)].ravel()
            assert_fits(np.bincount(own, minlength=len(chances)), chances)


def test_an_impossible_outcome_never_comes():
    columns = np.repeat(np.arange(1024), 8)
    source = ShotSource(np.eye(32, dtype=complex)[:, np.arange(1024) % 32], QUBITS)
    bits = source.draw(SUFFIXES[:1], 0 * columns, columns, np.random.default_rng(0))
    np.testing.assert_array_equal(bits, columns % 32)


@pytest.mark.parametrize("draw", [multinomial_table, single_shot_table])
@pytest.mark.parametrize("blocks", [None, 3])
def test_each_half_of_a_table_follows_the_distributions(draw, blocks, monkeypatch):
    monkeypatch.setattr(count_tables, "_LEAST_SPLIT_CELLS", 0)
    shots = np.random.default_rng(1).integers(3000, 9000, (3, len(SUFFIXES)))
    batch = Batch(STATES, QUBITS, range(len(SUFFIXES)), SUFFIXES, shots, False, blocks)
    table = draw(batch, np.random.default_rng(0))
    starts = table.outcomes.starts
    np.testing.assert_array_equal(table.units.sum(axis=1), shots)
    assert np.all(abs(table.units[:, 0] - shots / 2) < 2.5 * np.sqrt(shots))
    for binding, half in np.ndindex(3, 2):
        rows = np.arange(starts[-1]) if table.rows is None else table.rows[binding]
        counts = np.bincount(rows, table.counts[binding, half], starts[-1])
        for at, one in enumerate(SUFFIXES):
            assert_fits(counts[starts[at] : starts[at + 1]], truth(one)[binding])
    if blocks:
        by_time = table.timeline.toarray().T.reshape(3, 2, blocks, -1)
        np.testing.assert_array_equal(by_time.sum(axis=2), table.counts)


@pytest.mark.parametrize("tosses", [0, 1, 7, 63, 64, 65, 200, 10**14])
def test_coins_are_fair(tosses):
    heads = count_tables._heads(np.full(20_000, tosses), np.random.default_rng(0))
    assert abs(heads.mean() - tosses / 2) <= 4.5 * np.sqrt(tosses / 4 / 20_000)
    assert heads.var() == pytest.approx(tosses / 4, rel=0.05)


def dense_matrix(qubits, diagonal=0.0):
    real, imag = np.random.default_rng(0).normal(size=(2, 2**qubits, 2**qubits))
    matrix = real + 1j * np.triu(imag, 2**qubits - 4) + 1
    return matrix + matrix.conj().T + diagonal * np.diag(np.arange(2**qubits))


@pytest.mark.parametrize(
    "options",
    [
        {"total_shots": 400},
        {"total_shots": 400, "fold_diagonal": False},
        {"total_shots": 400, "num_blocks": 4},
        {"total_shots": 60},
        {"total_shots": 1200, "randomized": True},
        {"total_shots": 1200, "allocation": "adaptive"},
    ],
    ids=str,
)
def test_a_sweep_with_few_shots_is_unbiased_and_its_errors_are_true(options):
    ansatz, skew = efficient_su2(6, reps=1), np.triu(dense_matrix(6), 48)
    matrices = [dense_matrix(6, diagonal=2), skew]
    observables = [[matrices[0]], [MatrixObservable(skew, hermitian=False)]]
    rows = angles(ansatz, shape=(4,))
    truths = [[dense(one, ansatz.assign_parameters(row)) for row in rows] for one in matrices]
    pub = ansatz, observables, np.tile(rows, (75, 1))
    job = XBMEstimator(seed=1, options=options).run([pub])
    (result,) = job.result()
    errors = result.data.evs - np.tile(truths, 75)
    spread, stds = np.sqrt(np.mean(abs(errors) ** 2, axis=1)), result.data.stds
    assert np.all(abs(errors.mean(axis=1)) < 4.5 * spread / np.sqrt(300))
    # The error bar is cautious where a circuit has only a shot or two.
    assert 0.6 < spread[0] / np.sqrt(np.mean(stds[0] ** 2)) < 1.15
    assert np.mean(abs(errors) < 2 * stds) > 0.92
    assert result.metadata["total_shots"] == 300 * options["total_shots"]


@pytest.mark.parametrize("shots", [20, 300])
def test_a_sweep_lists_the_shots_that_it_counted(shots):
    """Each binding has a basis state of its own, which the diagonal's shots must show."""
    ansatz = efficient_su2(6, ["ry"], [], reps=0)
    values = np.pi * (np.arange(64)[:, None] >> np.arange(6) & 1)
    matrix = dense_matrix(6, diagonal=40).real
    job = XBMEstimator(seed=1, options={"total_shots": shots}).run([(ansatz, matrix, values)])
    (result,), (sampled,) = job.result(), job.sampler_jobs
    repeats, diagonal = sampled.manifest.repeats, {}
    for repeat, listed in zip(repeats, sampled.result(), strict=True):
        bindings = sampled.manifest.request(repeat).bindings
        if repeat.circuit == 0:
            diagonal.update(
                zip(bindings, listed.data.xbm.array.reshape(len(bindings), -1), strict=True)
            )
    assert len(diagonal) == 64
    assert all(set(bits.tolist()) == {binding} for binding, bits in diagonal.items())
    ran = sum(len(sampled.manifest.request(repeat).bindings) for repeat in repeats)
    assert result.metadata["num_circuits"] == ran


def test_folding_gains_as_much_in_a_sweep_as_binding_by_binding():
    ansatz, size = efficient_su2(7, ["ry"], [], reps=0), 2**7
    weights = np.triu(np.random.default_rng(0).uniform(size=(size, size)), 1)
    laplacian = np.diag((weights + weights.T).sum(axis=1)) - weights - weights.T
    rows = np.full((60, 7), np.pi / 2) + 0.1 * np.sin(np.arange(7))

    def error(rows, **options):
        estimator = XBMEstimator(seed=1, options={"total_shots": 1500, **options})
        return np.mean(
            [estimator.run([(ansatz, laplacian, one)]).result()[0].data.stds for one in rows]
        )

    together, apart = error([rows]), error(rows[:15])
    assert together == pytest.approx(apart, rel=0.1)
    assert together < error([rows], fold_diagonal=False) / 1.5
