"""Keeping a node's unknowns on the low qubits."""

import numpy as np
import pytest
import scipy.sparse as sp
import skfem
from skfem.models.elasticity import lame_parameters, linear_elasticity
from skfem.models.poisson import laplace

from benchmarks.problems import band, poisson
from xbm_estimator import embed, plan_measurements

MESHES = {
    "quadrilaterals": (skfem.MeshQuad.init_tensor(*[np.linspace(0, 1, 14)] * 2), "Quad1"),
    "right triangles": (skfem.MeshTri.init_tensor(*[np.linspace(0, 1, 14)] * 2), "TriP1"),
    "a disk": (skfem.MeshTri.init_circle(2), "TriP2"),
    "hexahedra": (skfem.MeshHex.init_tensor(*[np.linspace(0, 1, 6)] * 3), "Hex1"),
}


def found(matrix):
    """The size of the first run of consecutive states, and the qubits that it is given."""
    embedding = embed(matrix, block_size="auto", order="gray")
    bits = embedding.observable._node_bits
    return int((embedding.positions >> bits == 0).sum()), bits


@pytest.mark.parametrize("name", MESHES)
def test_the_pattern_shows_the_block_size(name):
    mesh, element = MESHES[name]
    element = getattr(skfem, f"Element{element}")()
    for form, kind, expected in (
        (laplace, element, (1, 0)),
        (
            linear_elasticity(*lame_parameters(1, 0.3)),
            skfem.ElementVector(element),
            (mesh.dim(), mesh.dim() - 1),
        ),
    ):
        basis = skfem.Basis(mesh, kind, intorder=2)
        matrix, free = sp.csr_array(form.assemble(basis)), basis.complement_dofs(basis.get_dofs())
        assert found(matrix) == found(matrix[free][:, free]) == expected


@pytest.mark.parametrize("size", [2, 3, 4, 5, 6])
def test_blocks_may_lack_entries(size):
    upper = sp.triu(sp.kron(poisson(3, 3), np.ones((size, size))), format="coo")
    upper.data *= (np.random.default_rng(0).random(upper.nnz) > 0.1) | (upper.row == upper.col)
    assert found(upper + upper.T)[0] == size


@pytest.mark.parametrize("width", range(7))
def test_a_band_has_no_nodes(width):
    assert found(band(6, width)[:60, :60]) == (1, 0)


def test_the_nodes_are_ordered():
    shuffle = np.random.default_rng(0).permutation(32)
    matrix = sp.kron(poisson(5)[shuffle][:, shuffle], np.ones((3, 3)) + np.eye(3))
    embedding = embed(matrix, block_size=3)
    assert embedding.observable.num_qubits == 7
    states = embedding.positions.reshape(32, 3)
    assert (states == states[:, :1] // 4 * 4 + [0, 1, 2]).all()
    assert len({mask >> 2 for mask in plan_measurements(embedding.observable).classes}) == 6
    for order in (embedding.positions, states[:, 0] // 4):
        assert embed(matrix, block_size=3, order=order).observable == embedding.observable


@pytest.mark.parametrize("precondition", [None, "diagonal", "multilevel"])
def test_every_observable_knows_its_nodes(precondition):
    matrix = sp.kron(poisson(2), np.ones((3, 3)) + np.eye(3))
    embedding = embed(matrix, mass=np.eye(12), block_size=3, precondition=precondition)
    both = embedding.observable - 2 * embedding.mass
    ours = (embedding.observable, embedding.mass, embedding.embed_matrix(matrix), both)
    assert [observable._node_bits for observable in ours] == [2] * 4
    assert embed(matrix, precondition=precondition).observable._node_bits == 0
