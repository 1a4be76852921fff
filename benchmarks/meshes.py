"""Shots for the lowest mode of finite-element meshes."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import scipy.sparse as sp
import skfem
from scipy.sparse.linalg import eigsh
from skfem.models.elasticity import lame_parameters, linear_elasticity
from skfem.models.poisson import laplace

from xbm_estimator import XBMEstimator, embed, plan_measurements

from .problems import Vector, prepare
from .report import Report
from .trials import repeat


def clamped_square(side: int) -> sp.csr_array:
    """Return Q1 elasticity on a square clamped all round, with side² free nodes."""
    line = np.linspace(0, 1, side + 2)
    return _elasticity(skfem.MeshQuad.init_tensor(line, line), skfem.ElementQuad1())


def cantilever(side: int) -> sp.csr_array:
    """Return Q1 elasticity on a square clamped at x = 0 only, with side² free nodes."""
    mesh = skfem.MeshQuad.init_tensor(np.linspace(0, 1, side + 1), np.linspace(0, 1, side))
    return _elasticity(mesh, skfem.ElementQuad1(), lambda x: x[0] == 0)


def elastic_disk(refinements: int = 4) -> sp.csr_array:
    """Return P1 elasticity on a clamped disk. Four refinements leave 481 free nodes."""
    return _elasticity(skfem.MeshTri.init_circle(refinements), skfem.ElementTriP1())


def clamped_cube(side: int) -> sp.csr_array:
    """Return elasticity on hexahedra, clamped all round, with side³ free nodes."""
    line = np.linspace(0, 1, side + 2)
    return _elasticity(skfem.MeshHex.init_tensor(line, line, line), skfem.ElementHex1())


def jittered_square(side: int) -> sp.csr_array:
    """Return the P1 Laplacian on side² free nodes, each moved by up to 0.3 spacings an axis."""
    line = np.linspace(0, 1, side + 2)
    mesh = skfem.MeshTri.init_tensor(line, line)
    points, inner = mesh.p.copy(), mesh.interior_nodes()
    points[:, inner] += line[1] * np.random.default_rng(0).uniform(-0.3, 0.3, (2, len(inner)))
    return _assembled(laplace, skfem.MeshTri(points, mesh.t), skfem.ElementTriP1())


def quadratic_disk(refinements: int = 3) -> sp.csr_array:
    """Return the P2 Laplacian on a disk. Three refinements leave 481 free nodes."""
    return _assembled(laplace, skfem.MeshTri.init_circle(refinements), skfem.ElementTriP2())


def lowest_mode(matrix: sp.csr_array) -> tuple[float, Vector]:
    """Return the lowest eigenvalue of a positive definite matrix, and its vector."""
    # A fixed start also picks one vector where symmetry makes the mode double.
    start = np.random.default_rng(0).random(matrix.shape[0])
    values, vectors = eigsh(matrix.tocsc(), k=1, sigma=0, v0=start)
    return float(values[0]), vectors[:, 0]


def _elasticity(mesh: Any, element: Any, clamped: Any = None) -> sp.csr_array:
    """Assemble with E = 1 and a Poisson ratio of 0.3. A node's unknowns are adjacent."""
    form = linear_elasticity(*lame_parameters(1.0, 0.3))
    return _assembled(form, mesh, skfem.ElementVector(element), clamped)


def _assembled(form: Any, mesh: Any, element: Any, clamped: Any = None) -> sp.csr_array:
    basis = skfem.Basis(mesh, element)
    free = basis.complement_dofs(basis.get_dofs(clamped))
    matrix = sp.csr_array(form.assemble(basis)[free][:, free])
    # Entries that cancel leave round-off, which would add classes.
    matrix.data[abs(matrix.data) < 1e-12 * abs(matrix.data).max()] = 0
    matrix.eliminate_zeros()
    return matrix


# The builder, whether it has several unknowns a node, and the most shots and circuits.
CASES: dict[str, tuple[Callable[[], sp.csr_array], bool, float, int]] = {
    "Q1 elasticity, clamped square, 32²": (partial(clamped_square, 32), True, 1.35e8, 72),
    "Q1 cantilever, 16²": (partial(cantilever, 16), True, 8.5e9, 65),
    "P1 elasticity on a disk": (elastic_disk, True, 1.25e9, 265),
    "P1 Laplacian, jittered 32²": (partial(jittered_square, 32), False, 1.5e8, 46),
    "P2 Laplacian on a disk": (quadratic_disk, False, 3.4e8, 149),
}


def run(report: Report) -> None:
    """Add the section."""
    shots, runs = report.pick((3_000_000, 40), (10_000, 2))
    cases = report.pick(CASES, {"Q1 cantilever, 4²": (partial(cantilever, 4), True, 8.5e9, 65)})
    rows = []
    for name, (build, by_nodes, most_shots, most_circuits) in cases.items():
        matrix = build()
        value, mode = lowest_mode(matrix)
        placed = embed(matrix, block_size="auto" if by_nodes else None)
        estimator = XBMEstimator(seed=1, options={"total_shots": shots})
        pub = prepare(placed.embed_vector(mode)), placed.observable
        found = repeat(estimator, pub, value, runs)
        variance = float(np.mean(found.stds**2))
        rows.append(
            [
                name,
                report.at_most(found.shots * variance / (0.01 * value) ** 2, most_shots),
                report.at_most(plan_measurements(placed.observable).num_circuits, most_circuits),
                report.within((variance / found.mse) ** 0.5, 0.75, 1.4),
            ]
        )
    report.text(
        f"""The lowest mode of scikit-fem's matrices, with default options and no preconditioning.
        Sizes count free nodes. Elasticity is embedded with `block_size="auto"`. Shots for 1% follow
        from shots × `stds`² over {runs} runs of {shots:,} shots. Those runs also give the true
        error, to about {(2 * runs) ** -0.5:.0%}."""
    )
    report.table("Case | Shots for 1% | Circuits | `stds` / true error", rows)
