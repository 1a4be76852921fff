"""What a whole answer costs: the solvers' shots, errors, time and memory."""

from __future__ import annotations

import runpy
import time
from pathlib import Path
from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.linalg import eigh

from xbm_estimator import embed, load_matrix, lowest_modes, plan_measurements, solve

from .problems import data_file
from .report import Report, alone, number

# The most shots for the lowest mode. Any other model may take `_allowance`.
_TARGETS = {
    ("LFAT5.mtx",): 4e5,
    ("bcsstk01.rsa", "bcsstm01.mat"): 2.5e6,
    ("exports/bar.sti", "exports/bar.mas"): 1e7,
    ("bcsstk03.mtx",): None,
    ("lund_a.mtx",): None,
    ("ELSES_MATRIX_BNZ30_A.mtx", "ELSES_MATRIX_BNZ30_B.mtx"): None,
}
_CANTILEVER_SHOTS, _CANTILEVER_SECONDS = 2.5e6, 20


def grid(*sides: int) -> sp.csr_array:
    """Return the Laplacian of a grid with fixed edges and sides of any length."""
    lines = [sp.diags_array([-1.0, 2, -1], offsets=[-1, 0, 1], shape=(n, n)) for n in sides]
    matrix = lines[0]
    for line in lines[1:]:
        matrix = sp.kronsum(matrix, line)
    return sp.csr_array(matrix)


def _allowance(rows: int) -> float:
    return 1000 * rows**2 + 2e5


def _by_scipy(stiffness: Any, mass: Any, k: int) -> tuple[Any, Any]:
    """Solve the inverse pair where K is definite, as M may be singular."""
    stiffness = sp.csr_array(stiffness).toarray()
    mass = np.eye(len(stiffness)) if mass is None else sp.csr_array(mass).toarray()
    try:
        inverses, vectors = eigh(mass, stiffness)
    except np.linalg.LinAlgError:
        values, vectors = eigh(stiffness, mass)
        return values[:k], vectors[:, :k]
    return 1 / inverses[::-1][:k], vectors[:, ::-1][:, :k]


def _one_estimate(stiffness: Any, mass: Any, value: float, vector: Any) -> Any:
    """Return the shots for an error of 1% at the exact mode."""
    if value < 0:
        return ""
    embedding = embed(stiffness, mass=mass, precondition="cholesky")
    assert embedding.mass is not None
    state = embedding.embed_vector(vector)
    # In this basis ⟨K⟩ is 1, so the error of ⟨λM⟩ is the relative one.
    plan = plan_measurements(embedding.mass * value)
    return float(plan.shots_needed(state / np.linalg.norm(state), 0.01))


def _row(
    report: Report, stiffness: Any, mass: Any, k: int, most: float | None, seeds: int
) -> list[Any]:
    rows, (truth, vectors) = stiffness.shape[0], _by_scipy(stiffness, mass, k)
    began = time.process_time()
    runs = [lowest_modes(stiffness, mass, k=k, seed=seed) for seed in range(1, seeds + 1)]
    seconds = (time.process_time() - began) / seeds
    distance = max(abs(run.values / truth - 1).max() for run in runs)
    return [
        rows,
        k,
        _one_estimate(stiffness, mass, truth[0], vectors[:, 0]),
        report.at_most(max(run.total_shots for run in runs) / k, most or _allowance(rows)),
        report.at_most(100 * float(distance), 2),
        seconds,
    ]


def _models(report: Report) -> None:
    seeds, table = report.pick(5, 1), []
    examples = runpy.run_path(str(Path(__file__).parents[1] / "examples" / "models.py"))
    stiffness, mass = examples["cantilever"]()
    *row, seconds = _row(report, stiffness, mass, 1, _CANTILEVER_SHOTS, seeds)
    table.append(["The example's cantilever", *row, report.at_most(seconds, _CANTILEVER_SECONDS)])
    for names, most in report.pick(_TARGETS, {}).items():
        if paths := [path for name in names if (path := data_file("matrices", name))]:
            stiffness, mass = [*map(load_matrix, paths), None][:2]
            label = " with ".join(path.name.removeprefix("ELSES_MATRIX_") for path in paths)
            table.append([label, *_row(report, stiffness, mass, 1, most, seeds)])
            if "bcsstm01.mat" in names:
                table.append([label, *_row(report, stiffness, mass, 4, None, seeds)])
    for label, matrix in report.pick(
        {"A chain": grid(30), "A square grid": grid(6, 6)}, {}
    ).items():
        table.append([label, *_row(report, matrix, None, 4, None, seeds)])
    report.text(
        """`lowest_modes` with its defaults, against SciPy. Shots and distance are the worst of five
        seeds, and seconds are the mean CPU time. "One estimate" is what 1% on the lowest eigenvalue
        costs when the exact mode is given, by `shots_needed`."""
    )
    report.table(
        "Model | Rows | Modes | One estimate | Whole answer, a mode | Distance, % | Seconds", table
    )


def _small_model(seed: int) -> tuple[Any, Any, int]:
    """Return a pair of 3 to 16 rows of one of five kinds, and how many modes to find."""
    rng = np.random.default_rng(seed)
    rows, kind = int(rng.integers(3, 17)), seed % 5
    if kind < 2:
        # A chain of random springs and masses. The second kind has rows without mass.
        links = np.eye(rows) - np.eye(rows, k=-1)
        masses = 10 ** rng.uniform(-1, 1, rows) * (np.arange(rows) % (1 + kind) == 0)
        return (links.T * 10 ** rng.uniform(-1, 1, rows)) @ links, np.diag(masses), 2
    # A dense matrix: with two close modes, complex, or indefinite.
    values = 1 + np.r_[0, np.sort(rng.uniform(0.1, 5, rows - 1))]
    values[1] = 1 + rng.uniform(0, 0.06) if kind == 2 else values[1]
    draws = rng.normal(size=(2, rows, rows))
    turn = np.linalg.qr(draws[0] + 1j * draws[1] if kind == 3 else draws[0])[0]
    return (turn * (values - 3 * (kind == 4))) @ turn.conj().T, None, 1


def _coverage(report: Report) -> None:
    distances, stds, costs = [], [], []
    for seed in range(runs := report.pick(100, 3)):
        stiffness, mass, k = _small_model(seed)
        modes = lowest_modes(stiffness, mass, k=k, seed=seed)
        truth = _by_scipy(stiffness, mass, k)[0]
        distances += list(abs(modes.values / truth - 1))
        stds += list(modes.stds / abs(truth))
        costs.append(modes.total_shots / k / _allowance(len(stiffness)))
    covered = 100 * float(np.mean(np.array(distances) <= 2 * np.array(stds)))
    report.text(
        f"""The error bars, over {runs} seeded models of 3 to 16 rows: chains of random springs with
        and without massless rows, and dense matrices that are complex, indefinite or have two modes
        within 6%. The allowance is 1,000 × rows² + 200,000 shots a mode."""
    )
    report.table(
        "Figure | Value",
        [
            ["Eigenvalues within 2 `stds`, %", report.at_least(covered, 90)],
            ["Median `stds`, % of the value", report.at_most(100 * float(np.median(stds)), 1)],
            ["Largest distance, %", report.at_most(100 * float(max(distances)), 2)],
            ["Median shots over the allowance", float(np.median(costs))],
            ["Most shots over the allowance", report.at_most(max(costs), 1)],
        ],
    )


def _growth(report: Report) -> None:
    table = []
    for name, sizes in report.pick(
        {"Chain": [(25,), (100,), (400,)], "Square grid": [(5, 5), (10, 10), (20, 20)]},
        {"Chain": [(4,), (6,), (8,)]},
    ).items():
        matrices = [grid(*sides) for sides in sizes]
        shots = [lowest_modes(matrix, seed=1).total_shots for matrix in matrices]
        power = np.polyfit(np.log([one.shape[0] for one in matrices]), np.log(shots), 1)[0]
        table.append([name, *map(float, shots), report.at_most(round(float(power), 2), 2)])
    report.text("How the shots for the lowest mode grow with the rows.")
    report.table("Model | 25 rows | 100 rows | 400 rows | Power of the rows", table)
    if not report.quick:
        seconds, _, peak = alone(
            "lowest_modes(grid(20, 20), seed=1)", "from benchmarks.modes import grid"
        )
        report.text(
            f"""The grid of 400 rows takes these seconds: {report.at_most(seconds, 600)}, and these
            MB in all: {report.at_most(peak, 2000)}."""
        )


def _bases(report: Report) -> None:
    matrix, table = grid(*report.pick((4, 4), (2, 2))), []
    load = np.linspace(1, 2, matrix.shape[0])
    truth = np.linalg.solve(matrix.toarray(), load)
    for precondition in (None, "multilevel", "cholesky"):
        modes = lowest_modes(matrix, precondition=precondition, seed=1)
        solution = solve(matrix, load, precondition=precondition, seed=1)
        distance = 100 * float(np.linalg.norm(solution.x - truth) / np.linalg.norm(truth))
        shots = float(modes.total_shots), float(solution.total_shots)
        table.append([f"`{precondition!r}`", *shots, distance])
    report.text(f"What the basis does, on a square grid of {number(matrix.shape[0])} rows.")
    report.table(
        "`precondition` | Shots for `lowest_modes` | Shots for `solve` | Distance of x, %", table
    )


def run(report: Report) -> None:
    """Add the section."""
    for part in (_models, _coverage, _growth, _bases):
        part(report)
