"""The model in cantilever_K.mtx and cantilever_M.mtx. Running this writes them anew."""

from pathlib import Path

import numpy as np
import scipy.io
import scipy.sparse as sp
import skfem
from skfem.helpers import dot
from skfem.models.elasticity import lame_parameters, linear_elasticity


def cantilever() -> tuple[sp.csr_array, sp.csr_array]:
    """Return the stiffness and mass of a tapered steel cantilever, 1 m long, in plane strain."""
    grid = skfem.MeshQuad.init_tensor(np.linspace(0, 1, 9), np.linspace(-0.1, 0.1, 4))
    mesh = grid.morphed(lambda p: p[0], lambda p: p[1] * (1 - p[0] / 2))
    basis = skfem.Basis(mesh, skfem.ElementVector(skfem.ElementQuad1()))
    free = basis.complement_dofs(basis.get_dofs(lambda p: p[0] == 0))
    stiffness = linear_elasticity(*lame_parameters(210e9, 0.3)).assemble(basis)
    mass = skfem.BilinearForm(lambda u, v, _: 7850 * dot(u, v)).assemble(basis)
    return sp.csr_array(stiffness[free][:, free]), sp.csr_array(mass[free][:, free])


if __name__ == "__main__":
    for name, matrix in zip("KM", cantilever(), strict=True):
        path = Path(__file__).with_name(f"cantilever_{name}.mtx")
        comment = " A tapered steel cantilever in SI units, from models.py"
        scipy.io.mmwrite(path, matrix, comment, precision=12, symmetry="symmetric")
