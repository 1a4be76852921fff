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
    images = [group.to_matrix(sparse=True) @ state for group in groups]
    return len(groups), sum(np.vdot(w, w).real - np.vdot(state, w).real ** 2 for w in images)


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
        gains = [
            variance
            / 4096
            / repeat(
                XBMEstimator(seed=1, options={**budget, "allocation": way}), pub, truth, count
            ).mse
            for way in ("auto", "adaptive")
        ]
        runs = checks if groups < 10 else max(2, checks // 10)
        ratio = repeat(peer, (*pub, None, 1 / 8), truth, runs).mse / (variance / 64)
        measured = f"{ratio:.2f} ± {(2 / runs) ** 0.5:.2f}"
        circuits = report.at_most(plan_measurements(operator).num_circuits, most)
        targets = (2.5, 4) if most > 3 else (1 / 1.2, 1 / 1.2)
        errors.append([name, groups, circuits, *map(report.at_least, gains, targets), measured])
        estimators = peer, XBMEstimator(options=budget), XBMEstimator(AerSampler(), options=budget)
        theirs, ours, by_aer = seconds(
            *(partial(_once, e, pub) for e in estimators), rounds=report.pick(5, 1)
        )
        times.append([name, theirs, report.at_most(ours / theirs, 1), by_aer / theirs])
    report.text(
        f"""On ground states, at the total shots that `BackendEstimatorV2` spends by default. Gain
        is its variance over our mean squared error in {count:,} repeats. Its variance is computed
        exactly from its groups; the last column checks that against real runs of it, and should be
        1 within about two of the standard errors shown."""
    )
    report.table(
        "Observable | Qiskit's circuits | Ours | Gain | Gain, adaptive | Its measured / exact",
        errors,
    )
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
    _planning(report)


def _planning(report: Report) -> None:
    count, rows = report.pick(10_000, 100), []
    for weight in report.pick((4, 50), (4,)):
        setup = _RANDOM_TERMS.format(weight=weight, count=count)
        ours = alone("plan_measurements(operator)", setup)
        theirs = alone("operator.group_commuting(qubit_wise=True)", setup)
        rows.append([weight, theirs[0], theirs[1], report.at_most(ours[0] / theirs[0], 2), ours[1]])
    report.text(f"Planning {count:,} random strings on 100 qubits, against `group_commuting`:")
    report.table("Paulis in a string | Qiskit's seconds | Its MB | Our time / its | Our MB", rows)
