"""Unitaries as rotations and CNOTs in a fixed pattern, so that only the angles depend on them."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from qiskit import QuantumCircuit
from scipy.linalg import cossin, hadamard, schur

from .._util.bits import Floats


def append_rotations(circuit: QuantumCircuit, axis: str, angles: Sequence[Any]) -> None:
    """Rotate qubit k by an angle that the qubits below it choose.

    Args:
        circuit: Gets the gates. Qiskit's own multiplexed rotations take no parameters.
        axis: "ry" or "rz".
        angles: 2^k numbers or expressions, as from `walsh_angles`.
    """
    target = len(angles).bit_length() - 1
    for step, angle in enumerate(angles, start=1):
        getattr(circuit, axis)(angle, target)
        if target:
            circuit.cx(min((step & -step).bit_length(), target) - 1, target)


def walsh_angles(angles: Floats) -> Floats:
    """Return the angles of `append_rotations`.

    Args:
        angles: The rotation for each state of the controls.

    Returns:
        Their Walsh transform, in the order of a Gray code.
    """
    steps = np.arange(len(angles))
    return (hadamard(len(angles), dtype=np.int8) @ angles)[steps ^ steps >> 1] / len(angles)


def shannon_steps(unitary: Any) -> Iterator[tuple[str, Floats]]:
    """Decompose a unitary, less its global phase.

    Qiskit's decomposition simplifies as it goes, so its pattern changes with the matrix.

    Args:
        unitary: A dense matrix.

    Yields:
        The axis and the angles of each call of `append_rotations`.
    """
    if half := len(unitary) // 2:
        after, angles, before = cossin(unitary, p=half, q=half, separate=True)
        yield from _choice(*before)
        yield "ry", walsh_angles(2 * angles)
        yield from _choice(*after)


def _choice(first: Any, second: Any) -> Iterator[tuple[str, Floats]]:
    """Yield the steps of the unitary that applies one of two, as the highest qubit says."""
    squares, basis = schur(first @ second.conj().T, output="complex")
    phases = np.angle(np.diag(squares))
    yield from shannon_steps(np.exp(0.5j * phases)[:, None] * basis.conj().T @ second)
    yield "rz", walsh_angles(-phases)
    yield from shannon_steps(basis)
