"""Shots saved over the paper's estimator, and whether the error bars hold."""

from __future__ import annotations

import warnings
from itertools import combinations
from typing import Any

import numpy as np
import scipy.sparse as sp
from qiskit import QuantumCircuit
from qiskit.circuit.library import efficient_su2
from qiskit.quantum_info import SparseObservable, SparsePauliOp, Statevector

from xbm_estimator import MatrixObservable, XBMEstimator

from . import problems
from .problems import Vector, band, expectation, ground_state, paper_variance, poisson, prepare
from .report import Report, number, panels
from .samplers import SEEDED, BurstSampler
from .trials import Trials, repeat

AGGREGATORS = ("median_of_means", "mean")


def _trials(
    matrix: sp.csr_array,
    state: Vector,
    count: int,
    shots: int = 4096,
    sampler: Any = None,
    **options: Any,
) -> Trials:
    estimator = XBMEstimator(sampler, default_precision=shots**-0.5, seed=1, options=options)
    pub = prepare(state), MatrixObservable(matrix)
    return repeat(estimator, pub, expectation(matrix, state), count)


def _honesty(report: Report, found: Trials, floor: bool = False) -> list[str]:
    ratio = found.calibration
    return [
        report.at_least(found.coverage, 0.9),
        report.at_most(found.bias, 0.3),
        f"{number(ratio)} (floor)" if floor else report.within(ratio, 0.8, 1.2),
    ]


def run(report: Report) -> None:
    """Add the section."""
    count, scattered = report.pick(1000, 3), problems.random_state(6)
    adaptive = {"shots": 16384, "allocation": "adaptive"}
    cases: list[tuple[str, Any, Any, float | None, dict[str, Any]]] = [
        ("1-D Poisson, 6 qubits", poisson(6), None, 100, {}),
        ("1-D Poisson, 8 qubits", poisson(8), None, 1500, {}),
        ("2-D Poisson, 16 × 16", poisson(4, 4), None, 8, {}),
        ("2-D Poisson, adaptive, 16,384 shots", poisson(4, 4), None, 11, adaptive),
        ("Random band and state, 6 qubits", band(6), scattered, 0.9, {}),
        ("The same, 256 shots", band(6), scattered, 0.9, {"shots": 256}),
        ("The same, adaptive, 16,384 shots", band(6), scattered, 1.3, adaptive),
        ("Entries over ten orders, random state", problems.graded(6), scattered, None, {}),
    ]
    rows = []
    for name, matrix, state, target, settings in cases:
        state = ground_state(matrix) if state is None else state
        found = _trials(matrix, state, count, **settings)
        paper = paper_variance(matrix, state) / found.shots
        stated, gain = paper / float(np.mean(found.stds**2)), paper / found.mse
        shown = report.at_least(gain, target) if target else gain
        rows.append([name, stated, shown, *_honesty(report, found, name.startswith("1-D"))])
    report.text(
        f"""A gain compares us with the paper's estimator (equal shots for each setting, the mean,
        no folding) at equal total shots. It is that estimator's exact variance over our mean
        `stds`², which is what you can rely on, or over our true mean squared error. Options are the
        defaults, with 4,096 shots a circuit unless stated, over {count:,} repeats. Poisson matrices
        are measured in their ground state. Coverage is how often ±2 `stds` holds the truth, and
        bias is in units of the error. On the 1-D Poisson rows a few rare shots carry the value, so
        `stds` is set by its floor and overstates the scatter."""
    )
    report.table("Case | Gain by `stds` | True gain | Coverage | Bias | `stds` / scatter", rows)
    _bursts(report)
    _rare(report)
    _seeded(report)
    _few_shots(report)
    _plot(report)


def _bursts(report: Report) -> None:
    count, rows = report.pick(300, 2), []
    for qubits in ((6,), (8,), (4, 4)):
        matrix = poisson(*qubits)
        state = ground_state(matrix)
        rows.append([f"{len(qubits)}-D Poisson, {sum(qubits)} qubits"])
        for fraction, most in ((0, 1.12), (0.05, 1 / 3)):
            median, mean = (
                _trials(matrix, state, count, 4096, BurstSampler(fraction, 1), aggregator=name)
                for name in AGGREGATORS
            )
            rows[-1].append(report.at_most((median.mse / mean.mse) ** 0.5, most))
    report.text(
        f"""The median's error over the mean's, on a sampler that lists its shots, in {count}
        repeats. A burst replaces one contiguous 5% of every pub by random bits."""
    )
    report.table("Ground state of | Clean shots | With a burst", rows)


def _rare(report: Report) -> None:
    count, shots = report.pick(300, 2), 4096
    rows: list[list[Any]] = []
    mode = np.append(np.sin(np.pi * np.arange(15) / 15), 0) / 7.5**0.5
    matrix = poisson(4) + sp.diags_array(1e30 * (np.arange(16) % 15 == 0))
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*no shot fell there")
        auto, even = (_trials(matrix, mode, count, allocation=way) for way in ("auto", "uniform"))
    ratio = report.at_most((auto.mse / even.mse) ** 0.5, 1.2)
    rows.append(['Penalties of 1e30 on a rod\'s ends: error of "auto" over "uniform"', ratio])
    chosen = np.random.default_rng(0).choice(1024, 300, replace=False)
    projectors = SparseObservable.from_list([(f"{row:010b}", 1) for row in chosen])
    pairs = [("ZZ", pair, 1) for pair in combinations(range(report.pick(100, 4)), 2)]
    strings = SparsePauliOp.from_sparse_list(pairs, pairs[-1][1][1] + 1)
    for name, observable, variance in (
        ("300 projectors on 10 qubits", projectors, 300 * 724 / 1024**2),
        (f"ZZ on all pairs of {strings.num_qubits} qubits", strings, len(pairs)),
    ):
        circuit = QuantumCircuit(observable.num_qubits)
        circuit.h(circuit.qubits)
        stated = XBMEstimator(seed=1).run([(circuit, observable)]).result()[0].data.stds
        ratio = report.within(float(stated) / (variance / shots) ** 0.5, 0.8, 1.2)
        rows.append([f"{name}, uniform state: `stds` over the exact error", ratio])
    pub = prepare(np.sqrt([0.55, 0.45])), "Z"
    for precision in (0.05, 0.2, 0.5):
        options = {"precision_mode": "relative", "default_precision": precision}
        bias = repeat(XBMEstimator(seed=1, options=options), pub, 0.1, 5 * count).bias
        name = f"⟨Z⟩ = 0.1 to a relative precision of {precision}: bias"
        rows.append([name, report.at_most(bias, 0.2)])
    report.text("Where large values are rare, or the shots decide when to stop:")
    report.table("Case | Figure", rows)


def _seeded(report: Report) -> None:
    count, matrix, ansatz = report.pick(400, 2), band(4), efficient_su2(4, reps=1)
    values = np.random.default_rng(0).uniform(-3, 3, ansatz.num_parameters)
    truth = expectation(matrix, Statevector(ansatz.assign_parameters(values)).data)
    rows = [
        [
            name,
            *_honesty(
                report, repeat(XBMEstimator(make()), (ansatz, matrix, values, 1 / 16), truth, count)
            ),
        ]
        for name, make in SEEDED.items()
    ]
    report.text(
        f"Through samplers with a fixed seed: a 4-qubit band, 256 shots a circuit, {count} runs."
    )
    report.table("Sampler | Coverage | Bias | `stds` / scatter", rows)


def _few_shots(report: Report) -> None:
    count, size = report.pick((300, 2048), (2, 512))
    matrix = sp.random_array((size, size), density=0.02, rng=0)
    matrix = (matrix + matrix.T).tocsr()
    found = _trials(matrix, np.full(size, size**-0.5), count, total_shots=500)
    report.text(f"With fewer shots than circuits, so that settings are drawn; {count} repeats:")
    report.table(
        "Case | Coverage | Bias | `stds` / scatter",
        [[f"{size:,} classes, 500 shots, uniform state", *_honesty(report, found)]],
    )


def _plot(report: Report) -> None:
    figure, axes = panels(2)
    budgets = report.pick([10**3, 10**4, 10**5, 10**6], [10**3])
    for panel, qubits in zip(axes, ((6,), (4, 4)), strict=True):
        matrix = poisson(*qubits)
        state = ground_state(matrix)
        truth = expectation(matrix, state)
        found = [
            _trials(matrix, state, report.pick(100, 2), total_shots=total) for total in budgets
        ]
        paper = np.sqrt(paper_variance(matrix, state) / np.array(budgets))
        panel.loglog(budgets, paper / truth, "s-", label="paper")
        panel.loglog(budgets, [one.mse**0.5 / truth for one in found], "o-", label="ours")
        panel.loglog(budgets, [one.stds.mean() / truth for one in found], "k:", label="our stds")
        title = f"{len(qubits)}-D Poisson, {sum(qubits)} qubits"
        panel.set(xlabel="total shots", ylabel="relative error", title=title)
        panel.legend()
    report.plot(figure, "error-against-shots", "Relative error against shots")
