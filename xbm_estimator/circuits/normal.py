"""The normal form: a circuit in which every name is true.

Qiskit's transpiler, Aer and every device go by an instruction's name, and a user may call a gate
anything. So each operation is opened, by its class, matrix or definition, until only these remain:
standard gates, measure, reset, barrier, delay, store, control flow, the classes in `_KEPT`, the
device's own instructions, and `Held` gates. Code that sees only the normal form may trust names.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit import (
    AnnotatedOperation,
    Barrier,
    BoxOp,
    BreakLoopOp,
    CircuitInstruction,
    ContinueLoopOp,
    ControlledGate,
    Delay,
    ForLoopOp,
    Gate,
    Instruction,
    Measure,
    Parameter,
    Reset,
    SessionEquivalenceLibrary,
    Store,
)
from qiskit.circuit import library as lib
from qiskit.exceptions import QiskitError
from qiskit.quantum_info import Clifford, Operator
from qiskit.synthesis import synth_permutation_basic
from qiskit.transpiler import Target
from qiskit_aer.library import SetStabilizer, SetStatevector
from qiskit_aer.library.save_instructions.save_data import SaveData

from .evolution import evolve, exact_evolution, synthesis_is_exact
from .held import Held
from .modifiers import modified
from .walk import alone, at_probe, at_step, inline, names, rewrite

Evolution = Literal["synthesis", "exact", "hold"]

STANDARD = lib.get_standard_gate_name_mapping()
_STANDARD_GATES = {gate.base_class for gate in STANDARD.values() if isinstance(gate, Gate)}
# Simulators take these whole, and their parameters say all about them.
_KEPT = {
    Measure: "measure",
    Reset: "reset",
    Barrier: "barrier",
    Store: "store",
    BreakLoopOp: "break_loop",
    ContinueLoopOp: "continue_loop",
    lib.UnitaryGate: "unitary",
    lib.DiagonalGate: "diagonal",
    lib.MCXGate: "mcx",
    lib.MCPhaseGate: "mcphase",
}
_STATES = {lib.Initialize: "initialize", lib.StatePreparation: "state_preparation"}
_TRUSTED_NAMES = {*STANDARD, *_KEPT.values(), *_STATES.values(), "held"}
MOST_UNROLLED = 10**6
_MOST_COMPARED_QUBITS = 8


def normalise(
    circuit: QuantumCircuit, target: Target | None = None, evolution: Evolution = "synthesis"
) -> QuantumCircuit:
    """Return a copy in the normal form, which does what `Statevector` takes the circuit to do.

    Args:
        circuit: Any circuit.
        target: The device, whose own instructions stay.
        evolution: What becomes of a `PauliEvolutionGate`: its own synthesis, as on shots, its
            exact unitary, or a `Held` gate that leaves the choice for later.
    """
    # A copy also forgets a new name or a subclass on a standard gate, as all of Qiskit does.
    return _Opener(target, evolution).opened(circuit).copy()


def has_own_matrix(operation: Any) -> bool:
    """Tell whether a class from outside Qiskit gives a matrix, which outranks its definition."""
    for name in ("to_matrix", "__array__"):
        method = getattr(type(operation), name, None)
        if method is not None and not method.__module__.startswith(("qiskit.", "qiskit_aer.")):
            return True
    return False


def definition_of(operation: Any) -> QuantumCircuit | None:
    """Return the circuit that Qiskit gives for an operation."""
    if isinstance(operation, Clifford):
        return operation.to_circuit()
    if isinstance(operation, lib.PermutationGate):
        return synth_permutation_basic(operation.pattern)
    try:
        return getattr(operation, "definition", None)
    except TypeError:
        # It is built from numbers, and has none yet.
        if operation.is_parameterized():
            return None
        raise


@dataclass(frozen=True)
class _Opener:
    target: Target | None
    evolution: Evolution

    def opened(self, circuit: QuantumCircuit) -> QuantumCircuit:
        return rewrite(circuit, self._replacement)

    def _replacement(self, item: CircuitInstruction) -> QuantumCircuit | None:
        if item.is_standard_gate():
            return None
        operation = item.operation
        if item.is_control_flow():
            return self._unrolled(operation)
        kind = getattr(operation, "base_class", type(operation))
        if _KEPT.get(kind) == item.name:
            return None
        if _STATES.get(kind) == item.name and len(item.params) == 2 ** len(item.qubits):
            return None
        if isinstance(operation, Delay):
            return None if self._waits(operation) else QuantumCircuit(1)
        if isinstance(operation, SaveData):
            return QuantumCircuit(len(item.qubits))
        if self.evolution != "exact" and self._is_native(operation):
            return None
        return self._content(operation)

    def _content(self, operation: Any) -> QuantumCircuit | None:
        if isinstance(operation, Held | AnnotatedOperation):
            return self._modified(operation)
        if isinstance(operation, lib.HamiltonianGate):
            return evolve(*operation.params)
        if isinstance(operation, lib.PauliEvolutionGate):
            if self.evolution == "synthesis" or synthesis_is_exact(operation):
                return self.opened(operation.synthesis.synthesize(operation))
            if self.evolution == "exact":
                return self.opened(exact_evolution(operation))
            return alone(Held(alone(operation)))
        if (plain := _plain(operation)) is not None:
            return self.opened(plain)
        definition = definition_of(operation)
        if definition is not None:
            if has_own_matrix(operation) and not _agrees(operation, definition):
                return _by_matrix(operation)
            return self.opened(definition)
        if has_own_matrix(operation) or hasattr(operation, "__array__"):
            return _by_matrix(operation)
        return self._opaque(operation)

    def _opaque(self, operation: Any) -> QuantumCircuit | None:
        """Leave an operation with nothing but a name to a device that defines that name."""
        name = operation.name
        if name not in _TRUSTED_NAMES:
            if self.target is not None and name in self.target:
                listed = not isinstance(self.target.operation_from_name(name), type)
                if listed or not (isinstance(operation, Gate) or name == "pauli"):
                    return None
            if isinstance(operation, Gate) and SessionEquivalenceLibrary.has_entry(operation):
                return self.opened(SessionEquivalenceLibrary.get_entry(operation)[0])
        raise ValueError(
            f"the operation {name!r} has no definition or matrix, and is neither Qiskit's own nor "
            "the device's; define it, or remove it"
        )

    def _modified(self, operation: Any) -> QuantumCircuit:
        if not isinstance(operation, Held):
            circuit = self.opened(alone(operation.base_op))
        elif operation.definition is None or self.evolution != "synthesis":
            circuit = self.opened(operation.content())
        else:
            return self.opened(operation.definition)
        for modifier in operation.modifiers:
            circuit = modified(circuit.copy(), modifier)
            if "held" not in names(circuit):
                circuit = self.opened(circuit)
        return circuit

    def _unrolled(self, operation: Any) -> QuantumCircuit | None:
        """Write out a box, or a plain loop unless a real device takes it as it is."""
        if not isinstance(operation, BoxOp | ForLoopOp):
            return None
        if isinstance(operation, ForLoopOp) and self._is_timed and self._has("for_loop"):
            return None
        body = self.opened(operation.blocks[0])
        if isinstance(operation, BoxOp):
            return body
        steps, counter, _ = operation.params
        jumps = {"break_loop", "continue_loop"} & names(body)
        if jumps or not isinstance(counter, Parameter | None):
            return None
        if len(steps) * len(body) > MOST_UNROLLED:
            return None
        result = body.copy_empty_like(vars_mode="drop")
        result.global_phase = 0
        for captured in body.iter_captures():
            result.add_capture(captured)
        for step in steps:
            inline(result, at_step(body, counter, step), result.qubits, result.clbits)
        # A gate that waited for the counter's value can be opened now.
        return self.opened(result) if "held" in names(body) else result

    def _has(self, name: str) -> bool:
        return self.target is not None and name in self.target

    @property
    def _is_timed(self) -> bool:
        return self.target is not None and self.target.num_qubits is not None

    def _waits(self, delay: Delay) -> bool:
        """Tell whether a delay can matter. A simulator with no clock cannot take a symbolic one."""
        known = isinstance(delay.duration, int | float)
        return self._has("delay") and (known or self._is_timed)

    def _is_native(self, operation: Any) -> bool:
        if operation.name in _TRUSTED_NAMES or not self._has(operation.name):
            return False
        assert self.target is not None
        native, kind = self.target.operation_from_name(operation.name), type(operation)
        if kind in (Gate, Instruction, ControlledGate):
            return not isinstance(native, type) and bool(operation == native)
        return kind is type(native) or kind.__module__.startswith("qiskit_aer.noise.")


def _plain(operation: Any) -> QuantumCircuit | None:
    """Return Qiskit's usual form of an operation that it knows under another."""
    circuit = QuantumCircuit(operation.num_qubits, operation.num_clbits)
    kind: Any = getattr(operation, "base_class", None)
    closed = getattr(operation, "ctrl_state", 0) + 1 == 1 << getattr(
        operation, "num_ctrl_qubits", 0
    )
    if kind in _STANDARD_GATES and closed:
        return alone(kind(*operation.params))
    if isinstance(operation, SetStatevector):
        circuit.initialize(operation.params[0], normalize=True)
    elif isinstance(operation, SetStabilizer):
        circuit.reset(circuit.qubits)
        circuit.append(Clifford.from_dict(operation.params[0]), circuit.qubits)
    elif isinstance(operation, Barrier):
        circuit.barrier()
    elif isinstance(operation, Measure) and operation.definition is None:
        circuit.measure(0, 0)
    elif isinstance(operation, Reset) and operation.definition is None:
        circuit.reset(0)
    # OpenQASM 2 has no delay, so Qiskit writes one as an opaque gate.
    elif operation.name != "delay" or has_own_matrix(operation) or definition_of(operation):
        return None
    return circuit


def _agrees(operation: Any, definition: QuantumCircuit) -> bool:
    """Compare a gate's own matrix with its definition, at one point if it has parameters."""
    if operation.num_qubits > _MOST_COMPARED_QUBITS:
        return True
    try:
        own, defined = (Operator(at_probe(one)).data for one in (alone(operation), definition))
    except QiskitError:
        return True
    return bool(np.linalg.norm(own - defined) <= 1e-10 * np.linalg.norm(own))


def _by_matrix(operation: Any) -> QuantumCircuit:
    circuit = alone(operation)
    if circuit.parameters:
        return alone(Held(circuit))
    try:
        return alone(lib.UnitaryGate(operation.to_matrix()))
    except ValueError:
        raise ValueError(f"the matrix of the gate {operation.name!r} is not unitary") from None
