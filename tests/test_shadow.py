"""Classical shadows and their files."""

import os
from pathlib import Path

import numpy as np
import pytest
from qiskit import transpile
from qiskit.quantum_info import DensityMatrix, Pauli
from qiskit_aer.primitives import SamplerV2 as AerSampler
from qiskit_ibm_runtime import Batch, SamplerV2
from qiskit_ibm_runtime.fake_provider import FakeManilaV2

from benchmarks.problems import band, poisson
from benchmarks.trials import Trials
from xbm_estimator import MatrixObservable, Shadow, StencilObservable, XBMEstimator, collect_shadow

from .service import Service
from .stored import MATRIX, STATE
from .support import dense, scrambled, uniform

CIRCUIT = scrambled(3)
FIXTURE = Path(__file__).parent / "data" / "shadow-v1.npz"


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


def test_what_cannot_be_collected_is_refused():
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
