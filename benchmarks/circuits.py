"""Random circuits from Qiskit's whole library, with custom, nested, modified and misnamed gates."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from qiskit import QuantumCircuit, qasm2
from qiskit.circuit import (
    AnnotatedOperation,
    ControlModifier,
    Gate,
    InverseModifier,
    Parameter,
    PowerModifier,
)
from qiskit.circuit import library as lib
from qiskit.circuit.library.data_preparation import UniformSuperpositionGate
from qiskit.quantum_info import SparsePauliOp, random_clifford, random_hermitian, random_unitary
from scipy.linalg import expm

STANDARD = [
    gate for gate in lib.get_standard_gate_name_mapping().values() if isinstance(gate, Gate)
]
# Names that Qiskit, Aer, a device or a synthesis plugin takes to mean something.
NAMES = [
    "h", "x", "sx", "id", "r", "rz", "ry", "u", "cx", "cz", "ecr", "swap", "rzz", "ccx", "cx_o0",
    "measure", "barrier", "reset", "delay", "unitary", "initialize", "state_preparation",
    "diagonal", "multiplexer", "pauli", "mcx", "mcphase", "kraus", "save_statevector", "if_else",
    "for_loop", "box", "qft", "clifford", "permutation", "linear_function", "PauliEvolution",
    "annotated", "mcmt", "global_phase", "held",
]  # fmt: skip


class MatrixOnly(Gate):
    """exp(-i angle H), with a matrix and no definition."""

    def __init__(self, name: str, hamiltonian: Any, angle: Any) -> None:
        super().__init__(name, len(hamiltonian).bit_length() - 1, [angle])
        self.hamiltonian = hamiltonian

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Any:
        return np.asarray(expm(-1j * float(self.params[0]) * self.hamiltonian), dtype=dtype)


def random_circuit(
    rng: np.random.Generator,
    qubits: int,
    gates: int = 4,
    parameters: Sequence[Parameter] = (),
    trotter_error: bool = False,
) -> QuantumCircuit:
    """Return a unitary circuit that `Statevector` takes once it is bound.

    Args:
        rng: The source of every choice.
        qubits: Its width.
        gates: The operations at its top level, after a layer of rotations.
        parameters: Some angles use these, so the circuit has some or all of them.
        trotter_error: Whether to evolve terms that do not commute. `Statevector` then agrees with
            exact mode only.
    """
    circuit = QuantumCircuit(qubits)
    for qubit in range(qubits):
        circuit.u(*rng.uniform(-3, 3, 3), qubit)
    return circuit.compose(_Draw(rng, parameters, trotter_error).circuit(qubits, gates, depth=2))


class _Draw:
    def __init__(
        self, rng: np.random.Generator, parameters: Sequence[Parameter], trotter_error: bool
    ) -> None:
        self.rng, self.parameters, self.trotter_error = rng, parameters, trotter_error

    def one_of(self, choices: Sequence[Any]) -> Any:
        return choices[int(self.rng.integers(len(choices)))]

    def angle(self) -> Any:
        value = float(self.rng.uniform(-3, 3))
        if not self.parameters or self.rng.random() < 0.5:
            return value
        parameter = self.one_of(self.parameters)
        return self.one_of([parameter, value * parameter + 1])

    def circuit(self, qubits: int, gates: int, depth: int) -> QuantumCircuit:
        circuit = QuantumCircuit(qubits, global_phase=self.rng.uniform(0, 6))
        for _ in range(gates):
            gate = self.gate(int(self.rng.integers(1, qubits + 1)), depth)
            circuit.append(gate, self.rng.permutation(qubits)[: gate.num_qubits].tolist())
        return circuit

    def gate(self, width: int, depth: int) -> Any:
        """Return an operation on at most `width` qubits."""
        kinds: list[Callable[[], Any]] = [
            lambda: self.standard(width),
            lambda: self.library(width),
            lambda: MatrixOnly(self.one_of(NAMES), self.hermitian(min(width, 2)), self.angle()),
        ]
        if depth:
            kinds += [
                lambda: self.custom(width, depth - 1),
                lambda: self.modified(width, depth - 1),
            ]
            kinds += kinds[-2:]
        return self.one_of(kinds)()

    def hermitian(self, width: int) -> Any:
        return random_hermitian(2**width, seed=self.rng).data

    def standard(self, width: int) -> Gate:
        gate = self.one_of([gate for gate in STANDARD if gate.num_qubits <= width])
        angles = [self.angle() for _ in gate.params]
        if hasattr(gate, "ctrl_state") and gate.name != "cu" and self.rng.random() < 0.3:
            return gate.base_class(*angles, ctrl_state=0)
        return gate.base_class(*angles)

    def library(self, width: int) -> Any:
        rng, size = self.rng, 2**width
        letters = "IXYZ" if self.trotter_error else "I" + self.one_of("XYZ")
        labels = ["".join(rng.choice(list(letters), width)) for _ in range(3)]
        kinds: list[Callable[[], Any]] = [
            lambda: lib.UnitaryGate(random_unitary(size, seed=rng)),
            lambda: lib.DiagonalGate(np.exp(1j * rng.uniform(0, 6, size)).tolist()),
            lambda: lib.StatePreparation(random_unitary(size, seed=rng).data[0]),
            lambda: lib.StatePreparation("".join(rng.choice(list("01+-rl"), width))),
            lambda: lib.PauliEvolutionGate(SparsePauliOp(labels, rng.normal(size=3)), self.angle()),
            lambda: lib.HamiltonianGate(self.hermitian(width), self.angle()),
            lambda: lib.QFTGate(width),
            lambda: lib.PermutationGate(rng.permutation(width).tolist()),
            lambda: lib.PauliGate(labels[0]),
            lambda: lib.UCRYGate(rng.uniform(-3, 3, size // 2).tolist()),
            lambda: lib.UCGate([random_unitary(2, seed=rng).data for _ in range(size // 2)]),
            lambda: UniformSuperpositionGate(int(rng.integers(2, size + 1)), width),
            lambda: lib.RVGate(*rng.normal(size=3)),
            lambda: random_clifford(width, seed=rng),
            self.from_qasm,
        ]
        if width > 1:
            kinds += [
                lambda: lib.MCXGate(width - 1, ctrl_state=int(rng.integers(size // 2))),
                lambda: lib.MCPhaseGate(self.angle(), width - 1),
                lambda: lib.MCMTGate(lib.HGate(), 1, width - 1),
                lambda: lib.LinearFunction(np.tri(width, dtype=bool)),
                lambda: lib.ModularAdderGate(width // 2),
                lambda: lib.IntegerComparatorGate(width - 1, 1),
                lambda: lib.GraphStateGate(1 - np.eye(width)),
            ]
        return self.one_of(kinds)()

    def from_qasm(self) -> Gate:
        name, (a, b) = self.one_of(["r", "h", "sx", "unitary"]), self.rng.uniform(0, 3, 2)
        text = f"gate {name}(a,b) q {{ U(a,0,b) q; U(b,1,0) q; }} qreg q[1]; {name}({a},{b}) q[0];"
        return qasm2.loads(text).data[0].operation

    def custom(self, width: int, depth: int) -> Gate:
        definition = self.circuit(width, 2, depth)
        gate = Gate(self.one_of(NAMES), width, list(definition.parameters))
        gate.definition = definition
        return gate

    def modified(self, width: int, depth: int) -> Any:
        if width > 1 and self.rng.random() < 0.25:
            inner = QuantumCircuit(width - 1, global_phase=self.rng.uniform(0, 6))
            inner.ry(self.angle(), 0)
            inner.append(lib.QFTGate(width - 1), inner.qubits)
            return inner.to_gate().control(1, ctrl_state=self.one_of([0, 1]), annotated=False)
        modifiers = [InverseModifier(), PowerModifier(self.one_of([2, -1, 0]))]
        if width > 1:
            modifiers += [ControlModifier(1, self.one_of([0, 1]))] * 2
        modifier = self.one_of(modifiers)
        base = self.gate(width - isinstance(modifier, ControlModifier), depth)
        if isinstance(base, AnnotatedOperation):
            # Qiskit cannot bind a parameter through two of them.
            return AnnotatedOperation(base.base_op, [*base.modifiers, modifier])
        if isinstance(base, MatrixOnly) and self.rng.random() < 0.5:
            return AnnotatedOperation(base, [PowerModifier(0.3), modifier])
        return AnnotatedOperation(base, modifier)
