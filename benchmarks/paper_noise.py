"""The paper's experiments on a device, under FakeManilaV2's noise."""

from __future__ import annotations

from typing import Any

import numpy as np
from qiskit import QuantumCircuit, transpile
from qiskit.quantum_info import Statevector, pauli_basis
from qiskit_aer import AerSimulator
from qiskit_aer.primitives import SamplerV2 as AerSampler
from qiskit_ibm_runtime.fake_provider import FakeManilaV2

from xbm_estimator import MatrixObservable, XBMEstimator, transition_pub

from .peers import GROUPINGS, frequencies, pauli_readings, peer_estimate
from .report import Report, panels

_PAPER = {
    "allocation": "uniform",
    "aggregator": "mean",
    "fold_diagonal": False,
    "merge_classes": False,
}


class _Device:
    def __init__(self, shots: int) -> None:
        self.backend, self.shots, self.rng = FakeManilaV2(), shots, np.random.default_rng(0)
        self._noisy = AerSimulator.from_backend(self.backend)

    def sampler(self) -> AerSampler:
        return AerSampler.from_backend(self._noisy, seed=int(self.rng.integers(2**40)))

    def xbm(self, state: QuantumCircuit, matrices: list[Any]) -> Any:
        native = transpile(
            state, self.backend, initial_layout=range(state.num_qubits), seed_transpiler=1
        )
        observables = [
            MatrixObservable(one, hermitian=False).apply_layout(native.layout) for one in matrices
        ]
        estimator = XBMEstimator(self.sampler(), default_precision=self.shots**-0.5, options=_PAPER)
        return estimator.run([(native, observables)]).result()[0].data.evs

    def product_state(self, qubits: int) -> QuantumCircuit:
        circuit = QuantumCircuit(qubits)
        for qubit in range(qubits):
            for rotate in (circuit.rx, circuit.ry, circuit.rz):
                rotate(self.rng.uniform(0, 2 * np.pi), qubit)
        return circuit

    def relative_errors(self, qubits: int, width: int, two_states: bool) -> list[float]:
        """Return each method's error on one random matrix and state."""
        parts = self.rng.uniform(-100, 100, (2, 2**qubits, 2**qubits))
        matrix = np.triu(np.tril(parts[0] + 1j * parts[1], width), -width)
        state = self.product_state(qubits)
        if two_states:
            state, observable, _ = transition_pub(self.product_state(qubits), matrix, state)
            matrix = observable.to_matrix()
        vector = Statevector(state).data
        found = [self.xbm(state, [matrix])[0]] + [
            peer_estimate(
                state, pauli_readings(matrix, method), self.backend, self.sampler(), self.shots
            )
            for method in GROUPINGS
        ]
        return [abs(value / np.vdot(vector, matrix @ vector) - 1) for value in found]


def run(report: Report) -> None:
    """Add to the section."""
    device, trials = _Device(report.pick(8192, 16)), report.pick(10, 1)
    methods, rows = ("XBM", *GROUPINGS), []
    figure, axes = panels(3)
    cases = (
        ("Dense", 99, False, 4),
        ("Band, k = 3", 3, False, 4),
        ("Dense, two states", 99, True, 3),
    )
    for panel, (title, width, two_states, most) in zip(axes, cases, strict=True):
        sizes = range(1, report.pick(most, 1) + 1)
        errors = [
            np.mean([device.relative_errors(n, width, two_states) for _ in range(trials)], axis=0)
            for n in sizes
        ]
        for method, series, marker in zip(methods, np.transpose(errors), "o^vx", strict=True):
            panel.plot(sizes, series, marker=marker, label=method)
        panel.set(
            title=title, xlabel="qubits", ylabel="relative error", xticks=sizes, ylim=(0, None)
        )
        rows.append([f"{title}, {sizes[-1]} qubits", *errors[-1].tolist()])
    axes[0].legend(fontsize="small")
    report.text(
        f"""Mean relative error under FakeManilaV2's noise, over {trials} random matrices and
        product states, at {device.shots:,} shots for each circuit as in the paper. XBM runs with
        the paper's options on our routed circuits. So few trials leave each mean uncertain by tens
        of percent."""
    )
    report.plot(figure, "paper-errors", "Relative error by method")
    report.table(" | ".join(("Case", *methods)), rows)
    _error_map(report, device)


def _error_map(report: Report, device: _Device) -> None:
    qubits = report.pick(4, 2)
    size, state = 2**qubits, QuantumCircuit(qubits)
    state.h(range(qubits))
    ours = device.xbm(state, list(np.eye(size * size).reshape(-1, size, size))).reshape(size, size)
    strings = pauli_basis(qubits).to_matrix()
    readings = [pauli_readings(string, "naive Pauli")[0] for string in strings]
    seen = frequencies(
        state, [suffix for suffix, _ in readings], device.backend, device.sampler(), device.shots
    )
    naive = (
        sum(
            p @ values * string.T
            for p, (_, values), string in zip(seen, readings, strings, strict=True)
        )
        / size
    )
    maps = {"XBM": abs(ours * size - 1), "naive Pauli": abs(naive * size - 1)}
    figure, axes = panels(2)
    for panel, (method, errors) in zip(axes, maps.items(), strict=True):
        image = panel.imshow(errors, vmin=0, vmax=max(one.max() for one in maps.values()))
        panel.set(title=method, xlabel="column", ylabel="row")
        panel.locator_params(integer=True)
    figure.colorbar(image, ax=axes, label="relative error")
    report.text(
        f"The relative error of each single entry, on the uniform state of {qubits} qubits:"
    )
    report.plot(figure, "paper-error-map", "Error of each entry")
    flips = np.bitwise_count(np.bitwise_xor(*np.indices((size, size))))
    report.table(
        " | ".join(("Bits that differ between row and column", *map(str, range(qubits + 1)))),
        [
            [method, *(float(errors[flips == k].mean()) for k in range(qubits + 1))]
            for method, errors in maps.items()
        ],
    )
