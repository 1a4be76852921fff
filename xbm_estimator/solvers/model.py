"""The classical side of a solver: the change of basis, rigid modes, and deflation."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray

from .._util.bits import Floats
from ..embedding.definite import NO_LOWEST_MODE, ROUND_OFF, find_shift, null_space
from ..embedding.embedding import Embedding, embed
from ..embedding.ordering import count_qubits
from ..observables.matrix.arrays import as_csr
from ..observables.matrix.observable import MatrixObservable

Vector = NDArray[Any]
# Near 0 no relative precision can be met, so it is taken of at least this much of λ + shift.
_LEAST_SIZE = 0.1


class Pair(NamedTuple):
    """A positive definite stiffness and a semi-definite mass, in the new basis and unpadded.

    The pair's eigenvalues are the user's plus `shift`.
    """

    stiffness: sp.csr_array
    mass: sp.csr_array
    shift: float = 0.0

    @property
    def rows(self) -> int:
        """The number of rows."""
        return int(self.stiffness.shape[0])

    @property
    def num_qubits(self) -> int:
        """The qubits that hold the rows."""
        return count_qubits(self.rows, 1)

    @property
    def is_complex(self) -> bool:
        """Whether the modes need phases."""
        return np.iscomplexobj(self.stiffness) or np.iscomplexobj(self.mass)

    @property
    def masses(self) -> Floats:
        """Each row's mass over its stiffness."""
        return abs(self.mass.diagonal()) / self.stiffness.diagonal().real

    def size(self, quotient: float) -> float:
        """Return what the precision of an eigenvalue of this pair is relative to."""
        return max(abs(quotient - self.shift), _LEAST_SIZE * quotient)

    def deflated(self, state: Vector) -> Pair:
        """Return the pair in which a mode has no mass, so that the next one is the lowest."""
        momentum = self.mass @ state
        column = sp.csr_array(momentum[:, None] / np.sqrt(np.vdot(state, momentum).real))
        return self._replace(mass=self.mass - column @ column.conj().T)


@dataclass(frozen=True)
class Model:
    """A user's pair, made ready for a search.

    Attributes:
        embedding: The change of basis. Its column i is on basis state i.
        pair: The pair in that basis, with the rigid modes deflated.
        mass: The user's mass.
        rigid: The rigid modes as columns, in the user's numbering and orthonormal in the mass.
        rigid_stds: How far round-off could have moved their eigenvalues from 0.
    """

    embedding: Embedding
    pair: Pair
    mass: sp.csr_array
    rigid: Vector
    rigid_stds: Floats

    def to_state(self, vector: Vector) -> Vector:
        """Return the unit amplitudes of one of the user's vectors."""
        state = self.embedding.embed_vector(vector)[: self.pair.rows]
        return unit(state.astype(complex) if self.pair.is_complex else state)

    def to_vector(self, state: Vector) -> Vector:
        """Return a state in the user's numbering, unscaled."""
        return self.embedding.extract_vector(
            np.pad(state, (0, 2**self.pair.num_qubits - len(state)))
        )


def build_model(stiffness: sp.csr_array, mass: sp.csr_array, precondition: Any) -> Model:
    """Make the stiffness positive definite, by supports or a shift, and change the basis."""
    shift, rigid = 0.0, np.zeros((stiffness.shape[0], 0))
    diagonal = stiffness.diagonal().real
    if (found := null_space(stiffness)) is None:
        shift = find_shift(stiffness, mass)
        stiffness = stiffness + shift * mass
    elif len(found[1]):
        motions, rows = found
        rigid = _rigid_modes(motions, mass)
        # Once the rigid modes have no mass, a spring for each changes no other eigenvalue.
        springs = np.zeros(len(diagonal))
        springs[rows] = np.where(diagonal[rows] > 0, diagonal[rows], diagonal.max())
        stiffness = stiffness + sp.diags_array(springs)
    embedding = embed(stiffness, mass=mass, precondition=precondition, order="natural")
    assert embedding.mass is not None
    size = stiffness.shape[0]
    matrices = [one.to_matrix(sparse=True) for one in (embedding.observable, embedding.mass)]
    pair = Pair(
        sp.csr_array(matrices[0][:size, :size]), sp.csr_array(matrices[1][:size, :size]), shift
    )
    for mode in rigid.T:
        pair = pair.deflated(embedding.embed_vector(mode)[:size])
    return Model(embedding, pair, mass, rigid, ROUND_OFF * diagonal @ abs(rigid) ** 2)


def padded(matrix: Any, pad_value: float | None = None) -> MatrixObservable:
    """Return a matrix on qubits. By default, a multiple of the identity stays one."""
    matrix = as_csr(matrix)
    rows = matrix.shape[0]
    value = matrix.diagonal().real.min() if pad_value is None else pad_value
    padding = sp.diags_array(np.full(2 ** count_qubits(rows, 1) - rows, float(value)))
    return MatrixObservable(sp.block_diag([matrix, padding], format="csr"))


def orthonormalized(vector: Vector, earlier: Vector, mass: sp.csr_array) -> Vector:
    """Return the part of a vector that is orthogonal in the mass to some columns, with xᴴMx = 1."""
    # The second pass removes what round-off left of the first.
    for _ in range(2):
        vector = vector - earlier @ (earlier.conj().T @ (mass @ vector))
    inertia = np.vdot(vector, mass @ vector).real
    if not inertia > 0:
        return np.full_like(vector, np.nan)
    peak = vector[abs(vector).argmax()]
    return vector * (abs(peak) / peak / np.sqrt(inertia))


def unit(vector: Vector) -> Vector:
    """Return a vector of length 1."""
    vector = vector / abs(vector).max()
    return vector / np.linalg.norm(vector)


def _rigid_modes(motions: Vector, mass: sp.csr_array) -> Vector:
    modes = motions[:, :0]
    for motion in motions.T:
        mode = orthonormalized(motion, modes, mass)
        # A motion without mass keeps only round-off, which the scaling blows up.
        if (
            not ROUND_OFF * (abs(motion) ** 2 @ mass.diagonal().real)
            < abs(np.vdot(mode, mass @ motion)) ** 2
        ):
            raise ValueError(NO_LOWEST_MODE)
        modes = np.column_stack([modes, mode])
    return modes
