"""Ordering rows, and loading files."""

from __future__ import annotations

import tempfile
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import scipy.io
import scipy.sparse as sp

from xbm_estimator import embed, load_matrix, plan_measurements

from .problems import band, data_file, disk_laplacian, poisson
from .report import Report, seconds

_TARGETS = {
    "1138_bus.mtx.gz": 130,
    "jagmesh7.mtx": 123,
    "gr_30_30.mtx": 36,
    "young1c.mtx": 11,
    "bcsstk13.mtx": 1195,
}


def _classes(matrix: sp.csr_array, order: Any) -> int:
    return len(plan_measurements(embed(matrix, order=order, hermitian=False).observable).classes)


def run(report: Report) -> None:
    """Add the section."""
    cases: list[tuple[str, sp.csr_array, int | None]] = []
    for name, most in report.pick(_TARGETS, {}).items():
        if path := data_file("matrices", name):
            cases.append((name.split(".")[0], load_matrix(path), most))
    cases.append(("P1 Laplacian on a disk", disk_laplacian(report.pick(4, 2)), 82))
    side = report.pick(1000, 10)
    line = poisson(10)[:side, :side]
    cases.append(("2-D grid", sp.kronsum(line, line, format="csr"), None))
    cases.append(("P1 Laplacian on a finer disk", disk_laplacian(report.pick(7, 2)), None))
    rows = []
    for name, matrix, most in cases:
        found: list[Any] = []
        (taken,) = seconds(
            partial(lambda m, out: out.append(embed(m, hermitian=False)), matrix, found)
        )
        ours = _classes(matrix, found[0].positions)
        shown = report.at_most(ours, most) if most else ours
        limit = 10 if matrix.shape[0] < 3000 else 60
        rows.append(
            [
                name,
                matrix.shape[0],
                _classes(matrix, "natural"),
                shown,
                report.at_most(taken, limit),
            ]
        )
    report.text("Classes before and after `embed`, the diagonal included:")
    report.table("Matrix | Rows | File order | Ours | Seconds", rows)
    _loading(report)


def _loading(report: Report) -> None:
    count, size = report.pick((10**6, 200_000), (1000, 200))
    scattered = sp.random_array((size, size), density=count / size**2, rng=0)
    rows = []
    with tempfile.TemporaryDirectory() as folder:
        for name, matrix, symmetry in (
            ("A band, general", band(18)[: count // 7, : count // 7], "general"),
            ("Scattered, general", scattered, "general"),
            ("Scattered, symmetric", scattered + scattered.T, "symmetric"),
            ("Scattered, complex", scattered * np.exp(1j), "general"),
        ):
            path = Path(folder, "matrix.mtx")
            scipy.io.mmwrite(path, matrix, symmetry=symmetry)
            tasks = partial(load_matrix, path), partial(scipy.io.mmread, path, spmatrix=False)
            ours, theirs = seconds(*tasks, rounds=report.pick(15, 1))
            rows.append([name, 1e3 * ours, 1e3 * theirs, report.at_most(ours / theirs, 3)])
    report.text(
        f"""Loading a clean file of {count:,} entries. Our time includes checking every token and
        converting to CSR; `mmread` does neither, and is quicker."""
    )
    report.table("File | Our ms | `mmread`, ms | Ratio", rows)
