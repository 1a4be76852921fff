"""A gate that holds a circuit, for what cannot be put in standard gates yet."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit import AnnotatedOperation, Gate
from qiskit.circuit.annotated_operation import Modifier
from qiskit.circuit.library import UnitaryGate
from qiskit.quantum_info import Operator


class Held(Gate):
    """The unitary of a circuit under modifiers, out of reach of passes that go by name.

    In the normal form it stands for a gate whose matrix is known only once its parameters have
    values. Elsewhere it may be given a definition, which shots use and exact mode does not.
    """

    def __init__(self, circuit: QuantumCircuit, modifiers: Sequence[Modifier] = ()) -> None:
        self._circuit, self.modifiers = circuit, list(modifiers)
        controls = sum(getattr(modifier, "num_ctrl_qubits", 0) for modifier in modifiers)
        super().__init__("held", circuit.num_qubits + controls, list(circuit.parameters))

    def content(self, values: Sequence[Any] | None = None) -> QuantumCircuit:
        """Return the circuit with these values, or with those that the gate has been given."""
        pairs = zip(
            self._circuit.parameters, self.params if values is None else values, strict=True
        )
        return self._circuit.assign_parameters({old: new for old, new in pairs if old != new})

    def matrix(self, values: Sequence[float] | None = None) -> Any:
        """Return the unitary."""
        gate = UnitaryGate(Operator(self.content(values)))
        return AnnotatedOperation(gate, self.modifiers).to_matrix().data

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Any:
        return np.asarray(self.matrix(), dtype=dtype)
