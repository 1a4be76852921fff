"""The model that ground_state.py solves by default."""

import numpy as np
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
