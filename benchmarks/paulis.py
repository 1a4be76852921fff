"""Pauli sums, against Qiskit's `BackendEstimatorV2` and its grouping."""

from __future__ import annotations

from functools import partial
from typing import Any

import numpy as np
from qiskit.primitives import BackendEstimatorV2, BaseEstimatorV2
from qiskit.quantum_info import SparsePauliOp
from qiskit_aer import AerSimulator
from qiskit_aer.primitives import SamplerV2 as AerSampler

from xbm_estimator import XBMEstimator, plan_measurements

from .groupings import best_variance, diagonalizer, sorted_insertion, two_qubit_gates, variances
from .problems import (
    Vector,
    expectation,
    ground_state,
    heisenberg,
    ising,
    molecule,
    poisson,
    prepare,
)
from .report import Report, alone, seconds
from .trials import repeat

_RANDOM_TERMS = """
rng = np.random.default_rng(0)
terms = [("".join(rng.choice(list("XYZ"), {weight})), rng.choice(100, {weight}, replace=False), 1.0)
         for _ in range({count})]
operator = SparsePauliOp.from_sparse_list(terms, 100)
"""


def _peer_variance(operator: SparsePauliOp, state: Vector) -> tuple[int, float]:
    """Return `BackendEstimatorV2`'s circuits, and its exact variance at one shot each."""
    # It sorts the strings before it groups them.
    groups = operator[np.argsort(operator.paulis.to_labels())].group_commuting(qubit_wise=True)
    return len(groups), float(variances(groups, state).sum())


def _once(estimator: BaseEstimatorV2, pub: tuple[Any, ...]) -> None:
    estimator.run([pub]).result()


def run(report: Report) -> None:
    """Add the section."""
    count, checks = report.pick((1500, 1000), (2, 2))
    cases = [("Ising, 10 qubits", ising(10), 2), ("Heisenberg, 10 qubits", heisenberg(10), 3)]
    for name, most in report.pick([("H4", 18), ("LiH", 50)], []):
        cases += [(name, operator, most)] if (operator := molecule(name)) is not None else []
    errors, times = [], []
    for name, operator, most in cases:
        matrix = operator.to_matrix(sparse=True)
        state = ground_state(matrix)
        pub, truth = (prepare(state), operator), expectation(matrix, state).real
        groups, variance = _peer_variance(operator, state)
        budget, peer = {"total_shots": 4096 * groups}, BackendEstimatorV2(backend=AerSimulator())
        auto, adaptive = (
            repeat(XBMEstimator(seed=1, options={**budget, "allocation": way}), pub, truth, count)
            for way in ("auto", "adaptive")
        )
        gains = [round(variance / 4096 / np.mean(one.stds**2), 2) for one in (auto, adaptive)]
        borne_out = report.within(auto.mse / np.mean(auto.stds**2), 0.85, 1.15)
        runs = checks if groups < 10 else max(2, checks // 10)
        ratio = repeat(peer, (*pub, None, 1 / 8), truth, runs).mse / (variance / 64)
        measured = f"{ratio:.2f} ± {(2 / runs) ** 0.5:.2f}"
        circuits = report.at_most(plan_measurements(operator).num_circuits, most)
        targets = (2.5, 4) if most > 3 else (1.0, 1.0)
        judged = map(report.at_least, gains, targets)
        errors.append([name, groups, circuits, *judged, borne_out, measured])
        estimators = peer, XBMEstimator(options=budget), XBMEstimator(AerSampler(), options=budget)
        theirs, ours, by_aer = seconds(
            *(partial(_once, e, pub) for e in estimators), rounds=report.pick(5, 1)
        )
        times.append([name, theirs, report.at_most(ours / theirs, 1), by_aer / theirs])
    report.text(
        f"""On ground states, at the total shots that `BackendEstimatorV2` spends by default. Gain
        is its variance, computed exactly from its groups, over our mean `stds`², to two decimals.
        The last two columns check each against true squared errors: ours in {count:,} repeats, to
        about {(2 / count) ** 0.5:.0%}. On the two chains both run the same circuits, so a gain of 1
        is a tie."""
    )
    header = "Observable | Qiskit's circuits | Ours | Gain | Gain, adaptive"
    report.table(f"{header} | Our true / stated | Its true / exact", errors)
    report.text("Wall time at those equal shots, ours over `BackendEstimatorV2`'s on Aer:")
    report.table("Observable | Its seconds | Default sampler | Through Aer's `SamplerV2`", times)
    grids = {"2-D, 16 × 16": poisson(4, 4), "3-D, 16 × 16 × 16": poisson(4, 4, 4)}
    report.table(
        "Laplacian, as a matrix | Classes | Circuits",
        [
            [
                name,
                len((plan := plan_measurements(grid)).classes),
                report.at_most(plan.num_circuits, 5),
            ]
            for name, grid in grids.items()
        ],
    )
    _molecules(report)
    _planning(report)


def _molecules(report: Report) -> None:
    shots, count = report.pick((1_000_000, 400), (10_000, 2))
    cases = report.pick(
        [("H4", molecule("H4"), 1.0), ("LiH", molecule("LiH"), 0.25)],
        [("Heisenberg, 4 qubits", heisenberg(4), None)],
    )
    rows: list[list[Any]] = []
    for name, operator, target in cases:
        if operator is None:
            continue
        matrix = operator.to_matrix(sparse=True)
        state = ground_state(matrix)
        for kind in ("qubit-wise", "fully commuting"):
            groups = sorted_insertion(operator, kind == "qubit-wise")
            gates = two_qubit_gates([diagonalizer(group.paulis) for group in groups])
            cost = best_variance(groups, state)
            rows.append([name, f"Sorted insertion, {kind}", cost, "", len(groups), gates])
        pub, truth = (prepare(state), operator), expectation(matrix, state).real
        for way in ("auto", "adaptive", "learned"):
            options = {"total_shots": shots, "allocation": way}
            estimator = XBMEstimator(seed=1, options=options)
            for _ in range(3 * (way == "learned")):
                _once(estimator, pub)
            found = repeat(estimator, pub, truth, count)
            cost = found.shots * float(np.mean(found.stds**2))
            shown = report.at_most(cost, target) if target and way != "auto" else cost
            check = report.within(found.shots * found.mse / cost, 0.8, 1.2)
            circuits = plan_measurements(operator, options=options).circuits()
            rows.append(
                [name, f'Ours, "{way}"', shown, check, len(circuits), two_qubit_gates(circuits)]
            )
    if not rows:
        return
    report.text(
        f"""Against sorted insertion (Crawford et al., Quantum 5, 385), on ground states, in Ha².
        Its variances are exact, and it is given the best allocation for the state at no cost. Ours
        are shots × `stds`² over {count} runs of {shots:,} shots, any pilot round included; the true
        squared error of those runs checks them, to about {(2 / count) ** 0.5:.0%}. Two-qubit gates
        are summed over the circuits, with any two qubits coupled. The peer's come from a greedy
        synthesis, so they are an upper bound. "learned" has had three earlier runs."""
    )
    report.table(
        "Molecule | Method | Shots × variance | True / stated | Circuits | Two-qubit gates", rows
    )


def _planning(report: Report) -> None:
    count, rows = report.pick(10_000, 100), []
    header, compared = "Paulis in a string | Our seconds | Our MB", report.heavy or report.quick
    for weight in report.pick((4, 50), (4,)):
        setup = _RANDOM_TERMS.format(weight=weight, count=count)
        ours = alone("plan_measurements(operator)", setup)
        row: list[Any] = [weight, *ours[:2]]
        if compared:
            theirs = alone("operator.group_commuting(qubit_wise=True)", setup)
            row += [*theirs[:2], report.at_most(ours[0] / theirs[0], 2)]
        rows.append(row)
    report.text(f"Planning {count:,} random strings on 100 qubits:")
    peer = " | `group_commuting`, seconds | Its MB | Our time / its"
    report.table(header + peer * compared, rows)
