"""What a change of basis saves in shots, and what it costs in circuits."""

from __future__ import annotations

from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.linalg import eigh

from xbm_estimator import (
    Embedding,
    XBMEstimator,
    embed,
    load_matrix,
    plan_measurements,
)

from .problems import Vector, data_file, expectation, poisson, prepare
from .report import Report, alone, number

_TARGETS = {
    ("LFAT5.mtx",): 2e4,
    ("bcsstk01.rsa", "bcsstm01.mat"): 3e4,
    ("bcsstk03.mtx",): 5e4,
    ("lund_a.mtx",): 6e4,
    ("gr_30_30.mtx",): 2.5e5,
    ("1138_bus.mtx.gz",): 5e6,
}


def _at_mode(embedding: Embedding, level: float, mode: Vector) -> tuple[Any, Vector, float]:
    """Return what to measure, the state, and the error that is 1% of the eigenvalue."""
    state = embedding.embed_vector(mode)
    state /= np.linalg.norm(state)
    if embedding.mass is None:
        return embedding.observable, state, 0.01 * level
    inertia = expectation(embedding.mass.to_matrix(sparse=True), state)
    return embedding.observable - embedding.mass * level, state, 0.01 * level * inertia


def _row(report: Report, stiffness: sp.csr_array, mass: Any, most: float | None) -> list[Any]:
    best = embed(stiffness, mass=mass, precondition="multilevel")
    assert best.mass is not None
    inverses, modes = eigh(best.mass.to_matrix(), best.observable.to_matrix())
    level, mode = 1 / inverses[-1], best.extract_vector(modes[:, -1])
    row = [stiffness.shape[0], f"{level:.5g}"]
    plain = embed(stiffness, mass=mass)
    scaled = embed(stiffness, mass=mass, precondition="diagonal", order=plain.positions)
    exact = embed(stiffness, mass=mass, precondition="cholesky")
    for embedding in (plain, scaled, exact, best):
        observable, state, error = _at_mode(embedding, level, mode)
        plan = plan_measurements(observable)
        shots = plan.shots_needed(state, error)
        row.append(f"{number(float(shots))} in {plan.num_circuits:,}")
    estimator = XBMEstimator(seed=1, options={"total_shots": shots})
    reached = estimator.run([(prepare(state), observable)]).result()[0].data.stds
    needed = shots * float(reached / error) ** 2
    return [*row, report.at_most(needed, most) if most else needed]


def run(report: Report) -> None:
    """Add the section."""
    rows = [["1-D Poisson", *_row(report, poisson(report.pick(8, 3)), None, None)]]
    for names, most in report.pick(_TARGETS, {}).items():
        if paths := [path for name in names if (path := data_file("matrices", name))]:
            stiffness, mass = load_matrix(paths[0]), load_matrix(paths[1]) if paths[1:] else None
            label = " with ".join(name.split(".")[0] for name in names)
            rows.append([label, *_row(report, stiffness, mass, most)])
    report.text(
        """Shots for an error of 1% on the lowest eigenvalue, and the circuits that they go to, for
        each `precondition`. The state is the exact mode, and the options are the defaults. Four
        columns are forecasts by `shots_needed`. The last runs the multilevel forecast, and scales
        its shots by the square of the error bar that came out."""
    )
    report.table(
        "Matrix | Rows | Eigenvalue | None | Diagonal | Cholesky | Multilevel | Its run", rows
    )
    if report.quick:
        return
    taken, added, _ = alone("embed(grid, precondition='multilevel')", "grid = poisson(10, 10)")
    report.text(
        f"""A 2-D grid of 2^20 rows meets the limit on fill. Embedding it with "multilevel" takes
        {number(taken)} s, and these MB: {report.at_most(added, 4000)}."""
    )
