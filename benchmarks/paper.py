"""The experiments of the paper's section 4, with Qiskit's groupings and a fake device."""

from __future__ import annotations

import time
from collections.abc import Sequence
from typing import Any

import numpy as np
import scipy.sparse as sp
from qiskit import QuantumCircuit
from qiskit.quantum_info import SparsePauliOp
from scipy.stats import hypergeom

from xbm_estimator import MatrixObservable, plan_measurements, transition_pub

from . import paper_noise
from .peers import GROUPINGS
from .problems import band
from .report import Report, panels

_METHODS = ("XBM", "XBM (half)", *GROUPINGS)


def _costs(matrix: sp.csr_array, two_states: bool) -> list[tuple[int, float]]:
    """Return the circuits and the seconds of grouping, for each method."""
    observable = MatrixObservable(matrix, hermitian=False)
    if two_states:
        empty = QuantumCircuit(observable.num_qubits)
        observable = transition_pub(empty, observable, empty)[1]
    costs = []
    for method in _METHODS:
        start = time.perf_counter()
        if method in GROUPINGS:
            count = len(GROUPINGS[method](SparsePauliOp.from_operator(observable.to_matrix())))
        else:
            options = {"merge_classes": False, "real_state": method != "XBM"}
            count = plan_measurements(
                MatrixObservable(observable, hermitian=False), options=options
            ).num_circuits
        costs.append((count, time.perf_counter() - start))
    return costs


def _draw(report: Report, xs: Sequence[int], costs: Any, label: str, title: str, name: str) -> None:
    figure, axes = panels(2)
    for panel, values, what in zip(axes, np.transpose(costs), ("circuits", "seconds"), strict=True):
        for method, series, marker in zip(_METHODS, values, "os^vx", strict=True):
            panel.semilogy(xs, series, marker=marker, label=method)
        panel.set(xlabel=label, ylabel=what)
        panel.locator_params(axis="x", integer=True)
    axes[0].legend(fontsize="small")
    figure.suptitle(title)
    report.plot(figure, name, title)


def run(report: Report) -> None:
    """Add the section."""
    report.text(
        """Random complex bands, grouped by each method. The Pauli methods' time includes the
        expansion into strings. [The paper](paper.md) says where these agree with it."""
    )
    sizes, rows = report.pick(range(2, 8), range(2, 4)), []
    for two_states, title in enumerate(("One state", "Two states")):
        costs = [_costs(band(qubits, kind="general"), bool(two_states)) for qubits in sizes]
        _draw(report, sizes, costs, "qubits", f"{title}, k = 3", f"paper-qubits-{two_states + 1}")
        at = report.pick(5, 3)
        rows.append(
            [f"{title}, {at} qubits, k = 3", *(count for count, _ in costs[sizes.index(at)])]
        )
        widths = report.pick([0, 1, 2, 3, 4, 6, 8, 12, 16], [1])
        costs = [_costs(band(at, width, "general"), bool(two_states)) for width in widths]
        _draw(
            report,
            widths,
            costs,
            "bandwidth",
            f"{title}, {at} qubits",
            f"paper-bandwidth-{two_states + 1}",
        )
    report.table(" | ".join(("Circuits", *_METHODS)), rows)
    _random_placement(report)
    paper_noise.run(report)


def _random_placement(report: Report) -> None:
    counts, trials, rng = np.arange(5, 151, 15), report.pick(200, 2), np.random.default_rng(0)
    found = np.zeros((len(counts), trials))
    for row, trial in np.ndindex(found.shape):
        matrix = (rng.permutation(32 * 32) < counts[row]).reshape(32, 32)
        found[row, trial] = 2 * len(
            plan_measurements(MatrixObservable(matrix, hermitian=False)).classes
        )
    # Each of the 32 classes has 32 of the 1,024 places, and is absent if none of them is drawn.
    expected = 2 * 32 * (1 - hypergeom.pmf(0, 32 * 32, 32, counts))
    figure, panel = panels(1)
    panel.errorbar(counts, found.mean(axis=1), found.std(axis=1), fmt="o", label="measured")
    panel.plot(counts, expected, label="expected")
    panel.plot(counts, np.minimum(2 * counts, 26), ":", label="at most, in a band of k = 3")
    panel.set(xlabel="entries in 32 × 32", ylabel="circuits, two a class")
    panel.legend()
    report.plot(figure, "paper-random", "Entries placed at random")
    at = counts.tolist().index(50)
    report.text(
        f"""50 entries placed at random take {found[at].mean():.1f} circuits on average over
        {trials} trials, counting two for each class. The expected count is {expected[at]:.1f}."""
    )
