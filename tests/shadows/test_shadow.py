"""Classical shadows and their files."""

import os
from pathlib import Path

import numpy as np
import pytest
from qiskit import QuantumCircuit, transpile
from qiskit.quantum_info import DensityMatrix, Pauli, SparsePauliOp
from qiskit.transpiler import CouplingMap
from qiskit_aer.primitives import SamplerV2 as AerSampler
from qiskit_ibm_runtime import Batch, SamplerV2
from qiskit_ibm_runtime.fake_provider import FakeManilaV2

from benchmarks.problems import band, poisson
from benchmarks.trials import Trials
from xbm_estimator import MatrixObservable, Shadow, StencilObservable, XBMEstimator, collect_shadow

from ..service import Service
from ..stored import MATRIX, STATE, SWEPT
from ..support import dense, scrambled, uniform

CIRCUIT = scrambled(3)
FIXTURE = Path(__file__).parents[1] / "data" / "shadow-v1.npz"
# Of STATE, transpiled so that its qubits end on 2, 0 and 1.
LAYOUT_FIXTURE = FIXTURE.with_name("shadow-v1-layout.npz")


def assert_estimates(shadow, observable, truth, most_std):
    value, std = shadow.expectation(observable)
    assert abs(value - truth) <= 4.5 * std <= 4.5 * most_std


@pytest.mark.parametrize("sampler", [None, AerSampler(seed=1)])
def test_any_observable_afterwards(sampler):
    shadow = collect_shadow(XBMEstimator(sampler, seed=1), CIRCUIT, shots=30_000)
    general = band(3, 8, "general")
    assert_estimates(
        shadow, MatrixObservable(general, hermitian=False), dense(general, CIRCUIT), 0.15
    )
    assert_estimates(shadow, poisson(3), dense(poisson(3), CIRCUIT), 0.05)
    assert_estimates(shadow, "YIX", dense(Pauli("YIX").to_matrix(), CIRCUIT), 0.03)
    assert shadow.expectation(np.eye(8)) == (1, 0)


def test_error_bars_hold():
    estimator, matrix = XBMEstimator(seed=1), band(3, kind="complex")
    found = np.array(
        [collect_shadow(estimator, CIRCUIT, shots=2000).expectation(matrix) for _ in range(200)]
    )
    trials = Trials(found[:, 0] - dense(matrix, CIRCUIT), found[:, 1], 2000)
    assert trials.coverage >= 0.9
    assert trials.bias < 0.3
    assert trials.calibration == pytest.approx(1, abs=0.2)


@pytest.mark.parametrize("shots", [1000, 16_000, 256_000])
def test_the_average_converges_as_the_root_of_the_shots(shots):
    estimator, rho = XBMEstimator(seed=2), DensityMatrix(CIRCUIT).data
    errors = [
        np.linalg.norm(collect_shadow(estimator, CIRCUIT, shots=shots).density_matrix() - rho) ** 2
        for _ in range(8)
    ]
    # A snapshot's squared norm is 15² on the diagonal and half that elsewhere. Each error sums
    # some 60 squares, so the mean of 8 is known to about 7%.
    assert np.mean(errors) * shots == pytest.approx(15 + 14 * 15 / 2 - 1, rel=0.3)


def test_like_limits_the_classes():
    shadow = collect_shadow(XBMEstimator(seed=1), CIRCUIT, shots=20_000, like=poisson(3))
    tridiagonal = band(3, 1, "complex")
    assert_estimates(shadow, tridiagonal, dense(tridiagonal, CIRCUIT), 0.03)
    with pytest.raises(ValueError, match=r"class 2 \(0b10\)"):
        shadow.expectation(band(3, 2))
    with pytest.raises(ValueError, match="needs every class"):
        shadow.density_matrix()
    with pytest.raises(ValueError, match="has 3 qubits"):
        shadow.expectation(poisson(2))


def test_a_wide_shadow_round_trips(tmp_path):
    line = StencilObservable((40, 30), {(0, 1): 1, (0, -1): 1})
    estimator = XBMEstimator(seed=1, options={"real_state": True})
    collect_shadow(estimator, uniform(70), shots=3000, like=line).save(tmp_path / "wide")
    assert_estimates(Shadow.load(tmp_path / "wide"), line, 2, most_std=0.25)


def test_on_a_device():
    service = Service(FakeManilaV2())
    circuit = transpile(scrambled(2), service.device, initial_layout=[3, 1], seed_transpiler=1)
    shadow = collect_shadow(
        XBMEstimator(SamplerV2(service.mode(Batch)), seed=1), circuit, shots=200
    )
    matrix = MatrixObservable(np.diag([5, 0, 0, -5]) + np.eye(4)[::-1])
    assert_estimates(shadow, matrix, dense(matrix.to_matrix(), scrambled(2)), 1.2)
    assert shadow.expectation(matrix.apply_layout(circuit.layout)) == shadow.expectation(matrix)
    assert len(service.programs) == 1


# No two qubits are alike, in the state or in the observables, so any mix-up of them shows.
UNEVEN = QuantumCircuit(3)
UNEVEN.ry(0.5, 0)
UNEVEN.ry(1.5, 1)
UNEVEN.ry(2.7, 2)
UNEVEN.cx(0, 2)
RAMP = StencilObservable(3, {0: lambda x: x**2.0, 1: 2, -1: 2})
KINDS = {
    "matrix": MatrixObservable(RAMP.to_matrix()),
    "stencil": RAMP,
    "Pauli": SparsePauliOp.from_operator(RAMP.to_matrix()),
}


def routed(layout, width):
    line = CouplingMap.from_line(width)
    return transpile(UNEVEN, coupling_map=line, initial_layout=layout, seed_transpiler=1)


def saved_and_loaded(circuit, like, tmp_path):
    collect_shadow(XBMEstimator(seed=1), circuit, shots=40_000, like=like).save(tmp_path / "shadow")
    return Shadow.load(tmp_path / "shadow")


def test_a_plain_matrix_ignores_the_layout_of_like():
    one, squares = QuantumCircuit(2), np.diag([0, 1, 4, 9])
    one.x(0)
    like = MatrixObservable(squares).apply_layout([1, 0])
    shadow = collect_shadow(XBMEstimator(seed=1), one, shots=4000, like=like)
    assert_estimates(shadow, squares, 1, most_std=0.01)
    assert_estimates(shadow, like, 4, most_std=0.01)


@pytest.mark.parametrize("like", [None, *KINDS])
@pytest.mark.parametrize(
    "circuit", [UNEVEN, routed([1, 0, 2], 3), routed([3, 0, 1], 5)], ids=["bare", "full", "wider"]
)
def test_an_observable_means_what_it_does_in_a_pub(circuit, like, tmp_path):
    def placed(observable, order):
        return observable.apply_layout(order).apply_layout(circuit.layout)

    orders, every = ([1, 2, 0], [0, 1, 2]), like is None
    like = None if every else [placed(KINDS[like], order) for order in orders]
    if like and circuit.layout and circuit.num_qubits == 3:
        # With any other order first, a plain matrix would be ambiguous here.
        like.reverse()
    shadow = saved_and_loaded(circuit, like, tmp_path)
    for order in orders:
        truth = dense(KINDS["Pauli"].apply_layout(order).to_matrix(), UNEVEN)
        for observable in KINDS.values():
            assert_estimates(shadow, placed(observable, order), truth, most_std=0.5)
    for observable in (RAMP, RAMP.to_matrix()):
        assert_estimates(shadow, observable, dense(RAMP.to_matrix(), UNEVEN), most_std=0.5)
    if every:
        # The error's norm is sqrt(119 / 40000) = 0.055 on average.
        assert np.linalg.norm(shadow.density_matrix() - DensityMatrix(UNEVEN).data) < 0.08


def test_a_shadow_of_some_qubits_has_them_in_the_order_of_like(tmp_path):
    squares = MatrixObservable(np.diag([0, 1, 4, 9]))
    shadow = saved_and_loaded(UNEVEN, like := squares.apply_layout([2, 0], 3), tmp_path)
    truth = dense(np.diag([0, 4, 0, 4, 1, 9, 1, 9]), UNEVEN)
    assert_estimates(shadow, squares, truth, most_std=0.02)
    assert_estimates(shadow, like, truth, most_std=0.02)
    with pytest.raises(ValueError, match=r"not measured the qubits \[1\]"):
        shadow.expectation("IZI")


@pytest.mark.parametrize(
    ("circuit", "order"),
    [(routed([1, 2, 0], 3), [0, 1, 2]), (routed([3, 0, 1], 5), [0, 4, 2])],
    ids=["another order", "other qubits"],
)
def test_an_observable_that_could_mean_two_things_is_refused(circuit, order, tmp_path):
    like = RAMP.apply_layout(order, circuit.num_qubits)
    shadow = saved_and_loaded(circuit, like, tmp_path)
    with pytest.raises(ValueError, match=r"could mean either.*apply_layout\(circuit.layout or"):
        shadow.expectation(RAMP)
    paulis = KINDS["Pauli"].apply_layout(order, circuit.num_qubits)
    assert_estimates(shadow, like, dense(paulis.to_matrix(), circuit), most_std=0.5)


def test_a_file_with_a_layout_opens():
    shadow = Shadow.load(LAYOUT_FIXTURE)
    assert_estimates(shadow, MATRIX, dense(MATRIX, STATE), 0.3)
    placed = MatrixObservable(MATRIX).apply_layout([2, 0, 1])
    assert shadow.expectation(placed) == shadow.expectation(MATRIX)
    assert np.linalg.norm(shadow.density_matrix() - DensityMatrix(STATE).data) < 0.2


@pytest.mark.parametrize("width", [3, 5])
def test_a_file_that_does_not_vouch_for_its_order(tmp_path, width):
    """Only a circuit's whole width, in another order, is in doubt. Saving it again keeps that."""
    with np.load(LAYOUT_FIXTURE) as arrays:
        kept = {name: arrays[name] for name in arrays if name != "own_order"}
    np.savez(tmp_path / "old.npz", **{**kept, "width": width})
    Shadow.load(tmp_path / "old.npz").save(tmp_path / "again")
    shadow, value = Shadow.load(tmp_path / "again"), Shadow.load(LAYOUT_FIXTURE).expectation(MATRIX)
    assert shadow.expectation(MatrixObservable(MATRIX).apply_layout([2, 0, 1], width)) == value
    if width > 3:
        assert shadow.expectation(MATRIX) == value
    else:
        with pytest.raises(ValueError, match=r"apply_layout\(\[2, 0, 1\], 3\)"):
            shadow.expectation(MATRIX)


def test_a_file_of_sorted_shots_is_read_without_bias(tmp_path):
    leaning = QuantumCircuit(1)
    leaning.ry(np.arccos(0.8), 0)
    collect_shadow(XBMEstimator(seed=1), leaning, shots=4000, like="Z").save(tmp_path / "mixed")
    with np.load(tmp_path / "mixed") as arrays:
        np.savez(tmp_path / "sorted.npz", **{**arrays, "states": np.sort(arrays["states"], axis=0)})
    assert_estimates(Shadow.load(tmp_path / "sorted.npz"), "Z", 0.8, most_std=0.012)


def test_what_cannot_be_collected_is_refused():
    with pytest.raises(TypeError, match="must be QuantumCircuit"):
        collect_shadow(XBMEstimator(), "circuit", shots=10)
    with pytest.raises(ValueError, match="number of parameters"):
        collect_shadow(XBMEstimator(), SWEPT, shots=10)
    with pytest.raises(ValueError, match="like="):
        collect_shadow(XBMEstimator(), uniform(17), shots=10)
    with pytest.raises(ValueError, match="shots"):
        collect_shadow(XBMEstimator(), CIRCUIT, shots=0)
    with pytest.raises(ValueError, match="readout_mitigation"):
        collect_shadow(XBMEstimator(options={"readout_mitigation": True}), CIRCUIT, shots=10)


def test_a_version_1_file_opens_and_round_trips(tmp_path):
    shadow = Shadow.load(FIXTURE)
    assert repr(shadow) == "Shadow(3 qubits, 8 classes, 6,000 shots)"
    assert_estimates(shadow, MATRIX, dense(MATRIX, STATE), 0.3)
    # The error's norm is sqrt(119 / 6000) = 0.14 on average.
    assert np.linalg.norm(shadow.density_matrix() - DensityMatrix(STATE).data) < 0.2
    shadow.save(tmp_path / "copy.shadow")
    assert os.listdir(tmp_path) == ["copy.shadow"]
    assert Shadow.load(tmp_path / "copy.shadow").expectation(MATRIX) == shadow.expectation(MATRIX)


def test_a_failed_save_leaves_the_old_file(tmp_path, monkeypatch):
    (tmp_path / "old").write_bytes(b"precious")

    def full_disk(_):
        raise OSError("no space left")

    monkeypatch.setattr(os, "fsync", full_disk)
    with pytest.raises(OSError, match="no space"):
        Shadow.load(FIXTURE).save(tmp_path / "old")
    assert [(file.name, file.read_bytes()) for file in tmp_path.iterdir()] == [("old", b"precious")]


def test_damage_is_refused_or_harmless(tmp_path):
    whole, path, truth = (
        FIXTURE.read_bytes(),
        tmp_path / "broken",
        Shadow.load(FIXTURE).density_matrix(),
    )
    refused = 0
    for at in range(0, len(whole), 13):
        path.write_bytes(whole[:at])
        with pytest.raises(ValueError, match="damaged"):
            Shadow.load(path)
        path.write_bytes(whole[:at] + bytes([whole[at] ^ 0x55]) + whole[at + 1 :])
        try:
            np.testing.assert_array_equal(Shadow.load(path).density_matrix(), truth)
        except ValueError:
            refused += 1
    assert refused > len(whole) / 13 / 2


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"version": 2}, "newer.*upgrade"),
        ({"format": "other"}, "not a shadow"),
        ({"shots": np.arange(15)}, "do not fit"),
        ({"states": np.array([{}])}, "pickled"),
    ],
)
def test_other_files_are_refused(tmp_path, change, message):
    with np.load(FIXTURE) as arrays:
        np.savez(tmp_path / "other.npz", **{**arrays, **change})
    with pytest.raises(ValueError, match=message):
        Shadow.load(tmp_path / "other.npz")
