"""Two strong groupings of Pauli strings, with their exact costs on a state.

Sorted insertion is that of Crawford et al., Quantum 5, 385 (2021), and coefficient splitting that
of Yen, Ganeshram and Izmaylov, npj Quantum Information 9, 14 (2023).
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from qiskit import QuantumCircuit
from qiskit.quantum_info import PauliList, SparsePauliOp

from .problems import Vector


def sorted_insertion(operator: SparsePauliOp, qubit_wise: bool) -> list[SparsePauliOp]:
    """Put each string, largest coefficient first, in the first group that it commutes with.

    The identity needs no circuit and is left out.
    """
    operator = operator.simplify(atol=0, rtol=0)
    x, z = operator.paulis.x, operator.paulis.z
    order = np.argsort(-abs(operator.coeffs), kind="stable")
    groups = np.full(len(operator), -1)
    for string in order[(x | z).any(axis=1)[order]]:
        differing = (x & z[string]) ^ (z & x[string])
        clashes = differing.any(axis=1) if qubit_wise else differing.sum(axis=1) % 2 == 1
        groups[string] = np.setdiff1d(np.arange(groups.max() + 2), groups[clashes])[0]
    return [operator[np.flatnonzero(groups == group)] for group in range(groups.max() + 1)]


def variances(groups: Sequence[SparsePauliOp], state: Vector) -> Vector:
    """Return the variance of one shot of each group."""
    images = (group.to_matrix(sparse=True) @ state for group in groups)
    return np.array([np.linalg.norm(w - np.vdot(state, w) * state) ** 2 for w in images])


def best_variance(groups: Sequence[SparsePauliOp], state: Vector) -> float:
    """Return shots × variance when each group's shots follow its standard deviation."""
    return float(np.sqrt(variances(groups, state)).sum() ** 2)


def overlapping(groups: Sequence[SparsePauliOp]) -> list[PauliList]:
    """Add to each group, largest coefficient first, every string that commutes with all of it."""
    operator = SparsePauliOp.sum(list(groups))
    x, z = (bits.astype(int) for bits in (operator.paulis.x, operator.paulis.z))
    clashes = (x @ z.T + z @ x.T) % 2 == 1
    owners = np.repeat(np.arange(len(groups)), [len(group) for group in groups])
    order, found = np.argsort(-abs(operator.coeffs), kind="stable"), []
    for group in range(len(groups)):
        inside = owners == group
        for string in order:
            inside[string] = not clashes[string, inside].any()
        found.append(operator.paulis[inside])
    return found


def split_variance(groups: Sequence[SparsePauliOp], state: Vector, rounds: int = 30) -> float:
    """Return shots × variance of coefficient splitting, given the state's exact covariances.

    It alternates between the best split of each coefficient over the `overlapping` groups, and the
    best shares of the shots.
    """
    operator = SparsePauliOp.sum(list(groups))
    images = np.array([pauli.to_matrix(sparse=True) @ state for pauli in operator.paulis])
    means = (images @ state.conj()).real
    covariance = (images.conj() @ images.T).real - np.outer(means, means)
    index = {label: at for at, label in enumerate(operator.paulis.to_labels())}
    members = [[index[label] for label in one.to_labels()] for one in overlapping(groups)]
    blocks = [covariance[np.ix_(own, own)] for own in members]
    # Strings that are certain on the state make a block singular.
    inverses = [np.linalg.inv(block + 1e-8 * np.eye(len(block))) for block in blocks]
    spreads = np.sqrt(variances(groups, state)) + 1e-8
    for _ in range(rounds):
        system = np.zeros_like(covariance)
        for own, inverse, spread in zip(members, inverses, spreads, strict=True):
            system[np.ix_(own, own)] += spread * inverse
        multipliers = np.linalg.solve(system, operator.coeffs.real)
        for at, (own, inverse, block) in enumerate(zip(members, inverses, blocks, strict=True)):
            split = spreads[at] * inverse @ multipliers[own]
            spreads[at] = np.sqrt(abs(split @ block @ split)) + 1e-8
    return float(spreads.sum() ** 2)


def diagonalizer(paulis: PauliList) -> QuantumCircuit:
    """Return a Clifford circuit that makes commuting strings diagonal, on all-to-all qubits.

    It is greedy. A qubit on which the strings agree takes no two-qubit gate. When none is left,
    the lightest product of strings is gathered on one qubit, on which they then agree.
    """
    circuit = QuantumCircuit(paulis.num_qubits)
    # Signs do not matter, so a gate is a linear map of these bits.
    x, z = paulis.x.copy(), paulis.z.copy()

    def turn_to_z(qubit: int, is_y: bool) -> None:
        if is_y:
            circuit.sdg(qubit)
            z[:, qubit] ^= x[:, qubit]
        circuit.h(qubit)
        x[:, qubit], z[:, qubit] = z[:, qubit].copy(), x[:, qubit].copy()

    while True:
        for qubit in np.flatnonzero(x.any(axis=0)).tolist():
            if not z[:, qubit].any() or (x[:, qubit] == z[:, qubit]).all():
                turn_to_z(qubit, z[:, qubit].any())
        # A diagonal qubit no longer bears on whether the others commute.
        z[:, ~x.any(axis=0)] = False
        if not x.any():
            return circuit
        string_x, string_z = _lightest(x, z)
        for qubit in np.flatnonzero(string_x).tolist():
            turn_to_z(qubit, string_z[qubit])
        target, *controls = np.flatnonzero(string_x | string_z).tolist()
        for control in controls:
            circuit.cx(control, target)
            x[:, target] ^= x[:, control]
            z[:, control] ^= z[:, target]


def two_qubit_gates(circuits: Sequence[QuantumCircuit]) -> int:
    """Count them over all the circuits."""
    return sum(circuit.num_nonlocal_gates() for circuit in circuits)


def _lightest(x: Vector, z: Vector) -> list[Vector]:
    """Return the X and Z bits of the lightest product of the strings. There are at most 2^n."""
    products = np.zeros((1, 2 * x.shape[1]), dtype=bool)
    for string in np.hstack([x, z]):
        if not (products == string).all(axis=1).any():
            products = np.vstack([products, products ^ string])
    weights = np.logical_or(*np.hsplit(products[1:], 2)).sum(axis=1)
    return np.split(products[1 + weights.argmin()], 2)
