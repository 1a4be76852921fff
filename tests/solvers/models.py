"""Small models, and their modes by dense algebra."""

import numpy as np
import scipy.sparse as sp
import skfem
from scipy.linalg import eigh
from skfem.helpers import dot
from skfem.models.elasticity import lame_parameters, linear_elasticity


def chain(rows):
    return sp.diags_array([-1.0, 2, -1], offsets=[-1, 0, 1], shape=(rows, rows)).toarray()


def with_spectrum(values, seed=0, dtype=float):
    rng, shape = np.random.default_rng(seed), (len(values),) * 2
    turn = np.linalg.qr(
        rng.normal(size=shape) + (dtype is complex and 1j) * rng.normal(size=shape)
    )[0]
    return (turn * values) @ turn.conj().T


def free_strip():
    """A steel strip of 30 rows without supports."""
    mesh = skfem.MeshQuad.init_tensor(np.linspace(0, 1, 5), np.linspace(0, 0.2, 3))
    basis = skfem.Basis(mesh, skfem.ElementVector(skfem.ElementQuad1()))
    stiffness = linear_elasticity(*lame_parameters(210e9, 0.3)).assemble(basis)
    mass = skfem.BilinearForm(lambda u, v, _: 7850 * dot(u, v)).assemble(basis)
    return stiffness.toarray(), mass.toarray()


def dense_pair(stiffness, mass):
    stiffness = sp.csr_array(stiffness).toarray()
    return stiffness, np.eye(len(stiffness)) if mass is None else sp.csr_array(mass).toarray()


def eigenvalues(stiffness, mass=None, k=1):
    """By the inverse pair where K is definite, as that takes a singular mass and penalties."""
    stiffness, mass = dense_pair(stiffness, mass)
    try:
        return 1 / eigh(mass, stiffness)[0][::-1][:k]
    except np.linalg.LinAlgError:
        return eigh(stiffness, mass)[0][:k]


def assert_found(modes, stiffness, mass=None, precision=0.01):
    """The values, their errors and the vectors' own quotients all agree with dense algebra."""
    k = len(modes.values)
    truth, (stiffness, mass) = eigenvalues(stiffness, mass, k), dense_pair(stiffness, mass)
    assert modes.converged.all()
    np.testing.assert_allclose(modes.values, truth, rtol=2 * precision)
    assert (abs(modes.values - truth) <= 3 * modes.stds).all()
    assert (modes.stds <= precision * abs(modes.values)).all()
    vectors = modes.vectors
    np.testing.assert_allclose(vectors.conj().T @ mass @ vectors, np.eye(k), atol=1e-8)
    quotients = (vectors.conj().T @ stiffness @ vectors).diagonal().real
    np.testing.assert_allclose(quotients, truth, rtol=2 * precision)
