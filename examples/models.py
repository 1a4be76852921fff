"""The classical side of ground_state.py: a default model, checks, and SciPy's answer."""

from typing import Any

import numpy as np
import scipy.sparse as sp
import skfem
from numpy.typing import NDArray
from scipy.linalg import eigh
from scipy.sparse.linalg import splu
from skfem.helpers import dot
from skfem.models.elasticity import lame_parameters, linear_elasticity

# The simulation's time grows as the cube of the rows.
MOST_ROWS = 2048
# On a unit diagonal, a smaller pivot is taken for round-off.
LEAST_PIVOT = 1e-9


def cantilever() -> tuple[sp.csr_array, sp.csr_array]:
    """Return the stiffness and mass of a tapered steel cantilever, 1 m long, in plane strain."""
    grid = skfem.MeshQuad.init_tensor(np.linspace(0, 1, 9), np.linspace(-0.1, 0.1, 4))
    mesh = grid.morphed(lambda p: p[0], lambda p: p[1] * (1 - p[0] / 2))
    basis = skfem.Basis(mesh, skfem.ElementVector(skfem.ElementQuad1()))
    free = basis.complement_dofs(basis.get_dofs(lambda p: p[0] == 0))
    stiffness = linear_elasticity(*lame_parameters(210e9, 0.3)).assemble(basis)
    mass = skfem.BilinearForm(lambda u, v, _: 7850 * dot(u, v)).assemble(basis)
    return sp.csr_array(stiffness[free][:, free]), sp.csr_array(mass[free][:, free])


def check(stiffness: sp.csr_array, mass: sp.csr_array) -> None:
    """Say what is wrong with a pair that has no lowest mode, or is too large to simulate."""
    rows = stiffness.shape[0]
    for name, matrix in (("stiffness", stiffness), ("mass", mass)):
        if matrix.shape != (rows, rows):
            raise ValueError(f"the {name} matrix must be {rows} × {rows}, not {matrix.shape}")
        if not matrix.nnz:
            raise ValueError(f"the {name} matrix is zero")
        gaps, largest = abs(matrix - matrix.conj().T).tocoo(), abs(matrix).max(axis=1).toarray()
        faults = gaps.data > 1e-6 * np.maximum(largest[gaps.row], largest[gaps.col])
        if faults.any():
            row, column = gaps.row[faults][0], gaps.col[faults][0]
            raise ValueError(
                f"the {name} matrix is not Hermitian, so its eigenvalues need not be real: entry "
                f"({row}, {column}) is {matrix[row, column]:g} and its mirror is "
                f"{matrix[column, row]:g}. Does the file hold one triangle only?"
            )
    most = MOST_ROWS // 2 if np.iscomplexobj(stiffness + mass) else MOST_ROWS
    if rows > most:
        raise ValueError(f"this example simulates up to {most:,} such rows, not {rows:,}")
    empty = abs(mass).sum(axis=1) == 0
    if (idle := empty & (abs(stiffness).sum(axis=1) == 0)).any():
        raise ValueError(f"row {idle.argmax()} has neither stiffness nor mass; remove it")
    # A singular mass that was printed to six digits may be indefinite by this much.
    if not _is_definite(mass + sp.diags_array(1e-4 * abs(mass.diagonal()) + empty)):
        raise ValueError(
            "the mass matrix is indefinite: some motion has negative kinetic energy. Check the "
            "densities and inertias, and that the stiffness file comes first"
        )


def find_shift(stiffness: sp.csr_array, mass: sp.csr_array) -> float:
    """Return 0 if the stiffness is positive definite, or else a shift that makes K + shift M so.

    The shift doubles until a factorization passes, which tells nothing of the mode.
    """
    if _is_definite(stiffness):
        return 0.0
    sizes, masses = abs(stiffness).max(axis=1).toarray(), mass.diagonal().real
    ratios = (sizes / np.where(masses > 0, masses, np.inf))[(sizes > 0) & (masses > 0)]
    ratios = ratios if len(ratios) else np.array([sizes.max() / masses.max()])
    shift = LEAST_PIVOT * ratios.min() / len(sizes)
    while not _is_definite(stiffness + shift * mass):
        if (shift := 2 * shift) > ratios.max() / LEAST_PIVOT:
            raise ValueError(
                "some motion has no mass and no positive stiffness, so no mode is the lowest. Hold "
                "or remove massless mechanisms, and eliminate Lagrange multipliers"
            )
    return float(shift)


def lowest_by_scipy(stiffness: sp.csr_array, mass: sp.csr_array) -> tuple[float, NDArray[Any]]:
    """Return the lowest eigenvalue and mode. The inverse pair is solved, as M may be singular."""
    last = [stiffness.shape[0] - 1] * 2
    inverses, modes = eigh(mass.toarray(), stiffness.toarray(), subset_by_index=last)
    return 1 / inverses[0], modes[:, 0]


def _is_definite(matrix: sp.csr_array) -> bool:
    diagonal = matrix.diagonal().real
    if diagonal.min() <= 0:
        return False
    scale = sp.diags_array(diagonal**-0.5)
    try:
        factors = splu(sp.csc_array(scale @ matrix @ scale), diag_pivot_thresh=0)
    except RuntimeError:
        return False
    symmetric = np.array_equal(factors.perm_r, factors.perm_c)
    return symmetric and factors.U.diagonal().real.min() > LEAST_PIVOT
