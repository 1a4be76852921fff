"""What to put on the diagonal of the states that hold no row."""

from __future__ import annotations

from typing import Any

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray

from ..observables.source import HERMITIAN_RTOL


def default_padding(matrix: sp.csr_array, hermitian: bool) -> complex:
    """Return the mean of the diagonal or, where that is zero, a positive value.

    A zero would be a false eigenvalue. The mean lies between the extreme ones, of one matrix and
    of a stiffness and mass pair alike.
    """
    diagonal = matrix.diagonal().real if hermitian else matrix.diagonal()
    if not matrix.nnz or abs(diagonal.sum()) > HERMITIAN_RTOL * abs(matrix.data).max():
        return diagonal.mean()
    if not hermitian:
        return abs(matrix.data).max()
    # Each of these is the expectation value in a state on one or two rows.
    entries = sp.triu(matrix, k=1, format="coo")
    on_two = (diagonal[entries.row] + diagonal[entries.col]) / 2 + abs(entries.data)
    return on_two.max(initial=diagonal.max())


def pair_padding(
    stiffness: sp.csr_array, mass: sp.csr_array | None, pad_value: Any, hermitian: bool
) -> tuple[Any, Any]:
    """Return the two matrices' paddings for `embed`'s `pad_value`. The first may stay None."""
    if isinstance(pad_value, str):
        # Copying the highest row's own entries adds no larger entry, which would cost shots.
        energies = stiffness.diagonal()
        masses = np.ones(len(energies)) if mass is None else mass.diagonal()
        if hermitian:
            energies, masses = energies.real, masses.real
        if not len(rows := np.flatnonzero(masses.real > 0)):
            raise ValueError("pad_value='highest' needs a positive entry on the mass's diagonal")
        row = rows[(energies[rows] / masses[rows]).real.argmax()]
        return energies[row], masses[row]
    if mass is None:
        return pad_value, None
    mass_padding = default_padding(mass, hermitian)
    return None if pad_value is None else pad_value * mass_padding, mass_padding


def partner_padding(stiffness: NDArray[Any], padding: Any, mass: NDArray[Any], own: Any) -> Any:
    """Return `own`, unless the pair's padding could then hold its lowest eigenvalue.

    Args:
        stiffness, padding: The first matrix's diagonal, and what the user padded it with.
        mass, own: Another matrix's diagonal, and its default padding.
    """
    if np.iscomplexobj(np.r_[padding, own]) or (mass.real < 0).any() or not mass.real.any():
        return own
    stiffness, mass = stiffness.real, mass.real
    # No row's own quotient is below the lowest eigenvalue.
    if (padding * mass >= own * stiffness)[mass > 0].any():
        return own
    eigenvalue = max(padding, stiffness.mean() / mass.mean())
    return padding / eigenvalue if np.sign(padding) == np.sign(eigenvalue) != 0 else own
