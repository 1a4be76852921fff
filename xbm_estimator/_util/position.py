"""A cheap measure of how near the states of two runs are, from their circuits alone."""

from __future__ import annotations

import math
import zlib
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from qiskit import QuantumCircuit

from .bits import Floats

_COORDINATES = 64


class Position(NamedTuple):
    """Where some states lie among all those that circuits of one layout prepare.

    Attributes:
        layouts: A checksum of each circuit's gates and their qubits, without their angles.
        points: A row for each state: a projection of its angles, which roughly keeps distances.
    """

    layouts: frozenset[int]
    points: Floats

    @classmethod
    def of_circuit(cls, circuit: QuantumCircuit) -> Position:
        """Return the position of a circuit, by the angles and amplitudes that are bound in it."""
        index = {qubit: at for at, qubit in enumerate(circuit.qubits)}
        gates = [(item.name, *map(index.get, item.qubits)) for item in circuit.data]
        params = [param for item in circuit.data for param in item.params]
        numbers = [param for param in params if isinstance(param, (float, complex, int))]
        arrays = [param.ravel() for param in params if isinstance(param, np.ndarray)]
        flat = np.concatenate([numbers, *arrays], dtype=complex)
        return cls(
            frozenset([zlib.crc32(repr(gates).encode())]), _projected(flat.view(float)[None])
        )

    @classmethod
    def of_bindings(cls, sweeps: Sequence[tuple[Position, Floats]]) -> Position:
        """Return the position of the states of some circuits, each with its parameter values."""
        points = np.concatenate([circuit.points + _projected(values) for circuit, values in sweeps])
        return cls(frozenset().union(*(circuit.layouts for circuit, _ in sweeps)), points)

    def centre(self) -> Position:
        """Return the middle of the states."""
        return Position(self.layouts, self.points.mean(axis=0, keepdims=True))

    def distance(self, centre: Position) -> float:
        """Return how far the farthest state lies from a centre; infinite for another layout."""
        if self.layouts != centre.layouts:
            return math.inf
        far = math.sqrt(np.square(self.points - centre.points).sum(axis=1).max())
        return far if far > 1e-9 * abs(centre.points).max() else 0.0


def _projected(rows: Floats) -> Floats:
    """Return each row's coordinates: sums of its numbers, each with a fixed, erratic weight."""
    length = rows.shape[1]
    padded = np.zeros((len(rows), (length // _COORDINATES + 1) * _COORDINATES))
    padded[:, :length] = rows * (2 + np.cos(np.arange(length, dtype=float) ** 2))
    return padded.reshape(len(rows), -1, _COORDINATES).sum(axis=1)
