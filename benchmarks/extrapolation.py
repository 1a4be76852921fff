"""Whether the error bars of zero-noise extrapolation hold the noiseless value."""

from __future__ import annotations

import warnings

import numpy as np
from qiskit import transpile
from qiskit.circuit.library import real_amplitudes
from qiskit.quantum_info import Statevector
from qiskit_aer import AerSimulator
from qiskit_aer.primitives import SamplerV2 as AerSampler
from qiskit_ibm_runtime.fake_provider import FakeManilaV2

from xbm_estimator import XBMEstimator

from .problems import band, expectation, ising, poisson
from .report import Report

_QUBITS = 4
_STATES = ("Near \\|0…0⟩", "Near the uniform one", "Random")


def run(report: Report) -> None:
    """Add the section."""
    backend, rng = FakeManilaV2(), np.random.default_rng(0)
    noisy = AerSimulator.from_backend(backend, method="density_matrix")
    count, total = report.pick((4, 100_000), (1, 3000))
    matrices = [
        poisson(_QUBITS).toarray(),
        band(_QUBITS).toarray(),
        ising(_QUBITS).to_matrix(),
        # As a preconditioned mass matrix does, this one weighs the first rows most.
        np.diag(np.arange(1.0, 2**_QUBITS + 1) ** -2),
    ]
    rows, everything = [], []
    for reps in report.pick((1, 4, 12), (1,)):
        ansatz = real_amplitudes(_QUBITS, reps=reps, entanglement="linear")
        native = transpile(ansatz, backend, initial_layout=range(_QUBITS), seed_transpiler=1)
        for state, spread in zip(report.pick(_STATES, _STATES[:1]), (0.1, 0.1, 3), strict=False):
            values = rng.normal(0, spread, (count, 1, ansatz.num_parameters))
            values[..., :_QUBITS] += np.pi / 2 * (state == _STATES[1])
            vectors = [Statevector(ansatz.assign_parameters(one[0])).data for one in values]
            truths = np.array([[expectation(one, psi) for one in matrices] for psi in vectors])
            sampler = AerSampler.from_backend(noisy, seed=int(rng.integers(2**40)))
            estimator = XBMEstimator(sampler, options={"resilience_level": 2, "total_shots": total})
            with warnings.catch_warnings():
                warnings.filterwarnings("ignore", "the curve .* is in doubt")
                result = estimator.run([(native, matrices, values)]).result()[0]
            distances = (abs(result.data.evs - truths) / result.data.stds).ravel()
            doubtful = result.metadata["resilience"]["zne"]["doubtful"].ravel()
            everything.append([distances, doubtful])
            rows.append([native.num_nonlocal_gates(), state, *_summary(distances, doubtful)])
    outside, *rest = _summary(*np.hstack(everything))
    rows.append(["All", "All", report.at_most(outside, 0.1), *rest])
    report.text(
        f"""Level 2 with its defaults under FakeManilaV2's noise, on {_QUBITS} qubits. Each row has
        {count} states of a linear `real_amplitudes` ansatz, at {total:,} shots each, and four
        observables: 1-D Poisson, a random band, an Ising chain and a falling diagonal. The distance
        is from the noiseless value, in `stds`; an exact normal error bar has a median of 0.67."""
    )
    report.table("CNOTs | States | Past 2 `stds` | Median distance | Curves in doubt", rows)


def _summary(distances: np.ndarray, doubtful: np.ndarray) -> list[float]:
    return [float(np.mean(distances > 2)), float(np.median(distances)), float(np.mean(doubtful))]
