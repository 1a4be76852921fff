"""AdaptVQE for a matrix."""

from __future__ import annotations

from typing import Any

import numpy as np
import qiskit_algorithms
from qiskit import QuantumCircuit
from qiskit.circuit import Parameter
from qiskit.circuit.library import PauliEvolutionGate
from qiskit.quantum_info import Pauli, SparsePauliOp

from ..observables.base import LinearObservable
from .checks import check_hermitian

_ANGLE = Parameter("angle")


class AdaptVQE(qiskit_algorithms.AdaptVQE):
    """AdaptVQE with a pool of Pauli operators, for matrices and stencils too.

    For a string P, ⟨i[A, P]⟩ is ⟨A⟩ after exp(iπP/4) less ⟨A⟩ after exp(-iπP/4). So only A is ever
    measured, and a stencil is never stored.

    Args:
        solver: The `VQE` that optimizes each ansatz. Give it an `XBMEstimator`.
        **kwargs: The pool as `operators`, and the rest, as for `qiskit_algorithms.AdaptVQE`.

    Raises:
        ValueError: In a run, if the operator is not Hermitian or the pool has another width.
    """

    def _compute_gradients(self, theta: list[float], operator: Any) -> Any:
        paulis = all(isinstance(one, Pauli | SparsePauliOp) for one in self._excitation_pool)
        if not (paulis and isinstance(operator, LinearObservable)):
            return super()._compute_gradients(theta, operator)
        check_hermitian(operator)
        pool = [SparsePauliOp(one) for one in self._excitation_pool]
        state = self.solver.ansatz.assign_parameters(theta)
        if widths := {one.num_qubits for one in pool} - {operator.num_qubits}:
            raise ValueError(
                f"the pool has {widths.pop()} qubits and the operator {operator.num_qubits}"
            )
        if state.layout is not None:
            operator = operator.apply_layout(state.layout)
            pool = [one.apply_layout(state.layout) for one in pool]
        labels = sorted({label for one in pool for label in one.paulis.to_labels()})
        angles = [[-np.pi / 4], [np.pi / 4]]
        pubs = [(_turned(state, label), operator, angles) for label in labels]
        results = dict(zip(labels, self.solver.estimator.run(pubs).result(), strict=True))
        slopes = {label: one.data.evs[0] - one.data.evs[1] for label, one in results.items()}
        totals = [sum(weight * slopes[label] for label, weight in one.to_list()) for one in pool]
        return [(np.real_if_close(total).item(), {}) for total in totals]


def _turned(state: QuantumCircuit, label: str) -> QuantumCircuit:
    """Return the state's circuit followed by exp(-i angle P), in standard gates."""
    return state.compose(PauliEvolutionGate(Pauli(label), _ANGLE).definition)
