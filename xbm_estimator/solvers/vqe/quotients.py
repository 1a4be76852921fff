"""What a VQE minimizes: ⟨K⟩ / ⟨M⟩, with the mass of the modes already found taken out."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp
from qiskit import QuantumCircuit
from qiskit.quantum_info import SparsePauliOp, Statevector

from ..._util.bits import Floats
from ...transition.pub import transition_pub
from ..budget import Budget, Stopped
from ..checks import OPERATORS, count_rows
from ..model import Pair, padded


class Energies(NamedTuple):
    """Estimates of ⟨K⟩ and ⟨M⟩ with their errors, for each binding."""

    stiffness: Floats
    stiffness_std: Floats
    mass: Floats
    mass_std: Floats


class StoredQuotient:
    """The quotient of a pair of matrices, which are deflated classically."""

    # The most shots for one value, times the precision squared.
    effort = 1e4

    def __init__(self, pair: Pair, ansatz: QuantumCircuit) -> None:
        self._ansatz, self.shift, self.size = ansatz, pair.shift, pair.size
        self._use(pair)

    def estimate(self, budget: Budget, angles: Floats, shots: int, **options: Any) -> Energies:
        """Measure at each row of angles, in one job."""
        pub = self._ansatz, self._observables, angles[:, None]
        data = budget.run([pub], shots, len(angles), **options)[0].data
        return Energies(data.evs[:, 0], data.stds[:, 0], data.evs[:, 1], data.stds[:, 1])

    def deflate(self, angles: Floats, quotient: float) -> None:
        """Take out the mass of a mode."""
        state = Statevector(self._ansatz.assign_parameters(angles)).data[: self._pair.rows]
        self._use(self._pair.deflated(state if state.imag.any() else state.real))

    def _use(self, pair: Pair) -> None:
        # The ansatz may reach the padding, so that has no mass.
        self._pair, self._observables = pair, [padded(pair.stiffness), padded(pair.mass, 0)]


class WideQuotient:
    """The quotient of operators of any width. Their overlaps with earlier modes are measured."""

    # A value near 0 would take shots without end, and wide circuits are simulated shot by shot.
    effort = 1e2

    def __init__(self, stiffness: Any, mass: Any, ansatz: QuantumCircuit) -> None:
        rows = count_rows(stiffness)
        if mass is not None and count_rows(mass) != rows:
            raise ValueError(f"the mass must have {rows:,} rows, not {count_rows(mass):,}")
        # Deflation needs K + shift M to be positive definite.
        self._ansatz, self.shift = ansatz, 0.0 if mass is not None else 2 * _norm_bound(stiffness)
        if mass is None and rows == 2**ansatz.num_qubits:
            mass = SparsePauliOp("I" * ansatz.num_qubits)
        elif mass is None:
            mass = sp.eye_array(rows)
        # The ansatz may reach a matrix's padding, so that is stiff and has no mass.
        if not isinstance(stiffness, OPERATORS):
            stiffness = padded(stiffness, _norm_bound(stiffness))
        self._observables = [stiffness, mass if isinstance(mass, OPERATORS) else padded(mass, 0)]
        self._overlaps: list[tuple[Any, ...]] = []
        self._found: list[Floats] = []

    def size(self, quotient: float) -> float:
        """Return what the precision of an eigenvalue is relative to."""
        return abs(quotient - self.shift)

    def estimate(self, budget: Budget, angles: Floats, shots: int, **options: Any) -> Energies:
        """Measure at each row of angles, in one job."""
        count = len(angles)
        # The earlier modes are further bindings, for their own masses.
        own_pub = self._ansatz, self._observables, np.vstack([angles, *self._found])[:, None]
        pubs = [own_pub, *((*overlap, angles) for overlap in self._overlaps)]
        bindings = count * len(pubs) + len(self._found)
        own, *overlaps = (result.data for result in budget.run(pubs, shots, bindings, **options))
        (stiffness, mass), (stiffness_std, mass_std) = own.evs[:count].real.T, own.stds[:count].T
        stiffness = stiffness + self.shift * mass
        stiffness_std = np.hypot(stiffness_std, self.shift * mass_std)
        for overlap, inertia in zip(overlaps, own.evs[count:, 1].real, strict=True):
            size, std = abs(overlap.evs), overlap.stds
            mass = mass - (size**2 - std**2) / inertia
            mass_std = np.hypot(mass_std, 2 * std * np.hypot(size, std) / inertia)
        return Energies(stiffness, stiffness_std, mass, mass_std)

    def deflate(self, angles: Floats, quotient: float) -> None:
        """Take out the mass of a mode."""
        if quotient <= 0:
            raise Stopped(
                "further modes need a positive definite stiffness; add a multiple of the mass to it"
            )
        bra = self._ansatz.assign_parameters(angles)
        self._overlaps.append(transition_pub(bra, self._observables[1], self._ansatz)[:2])
        self._found.append(angles)


def _norm_bound(given: Any) -> float:
    if isinstance(given, OPERATORS):
        return float(np.abs(getattr(given, "coeffs", 1)).sum())
    return float(abs(sp.csr_array(given)).sum(axis=1).max())
