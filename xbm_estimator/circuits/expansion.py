"""The pass that runs before Qiskit's transpiler, and leaves a circuit in which every name is true.

The transpiler, Aer and every device go by an instruction's name, and a user may call a gate
anything. So each operation is replaced by its definition or its matrix until only these remain:
standard gates, control flow, the classes in `_KEPT`, the device's own instructions, and
`DeferredGate`s. Code that sees only expanded circuits may trust names.

Renaming such gates would not be enough. The transpiler cannot take a gate that has only a matrix,
prefers a definition where `Statevector` prefers the matrix, and leaves boxes and loops in place.

Stored jobs know a transition pub by the gates that this pass gave its two sides, so with no target
its output must stay the same. tests/recovery/test_stored_inputs.py holds that.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, Literal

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
    Reset,
    SessionEquivalenceLibrary,
    Store,
)
from qiskit.circuit import library as lib
from qiskit.transpiler import Target
from qiskit_aer.library.save_instructions.save_data import SaveData

from .definitions import STANDARD, by_matrix, has_own_matrix, true_definition
from .evolution import evolve, exact_evolution, synthesis_is_exact, synthesized
from .modifiers import DeferredGate, modified
from .walk import alone, names, rewrite, unrolled

Evolution = Literal["synthesis", "shortest", "exact", "deferred"]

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
_TRUSTED_NAMES = {*STANDARD, *_KEPT.values(), *_STATES.values(), "deferred"}
_ON_SHOTS = ("synthesis", "shortest")


def expand(
    circuit: QuantumCircuit, target: Target | None = None, evolution: Evolution = "synthesis"
) -> QuantumCircuit:
    """Return a copy in which every name is true, and that does what `Statevector` takes it to do.

    Args:
        circuit: Any circuit.
        target: The device, whose own instructions stay.
        evolution: What becomes of a `PauliEvolutionGate`: its own synthesis, the same in the
            fewest CNOTs that Qiskit finds when all qubits interact, its exact unitary, or a
            `DeferredGate` that leaves the choice for later.

    Returns:
        The expanded circuit.

    Raises:
        ValueError: An operation has nothing but a name, or its matrix is not unitary.
    """
    # A copy also forgets a new name or a subclass on a standard gate, as all of Qiskit does.
    return _Expansion(target, evolution).run(circuit).copy()


@dataclass(frozen=True)
class _Expansion:
    target: Target | None
    evolution: Evolution

    def run(self, circuit: QuantumCircuit) -> QuantumCircuit:
        return rewrite(circuit, self._replacement)

    def _replacement(self, item: CircuitInstruction) -> QuantumCircuit | None:
        if item.is_standard_gate() or self._stays(item):
            return None
        operation = item.operation
        if isinstance(operation, Delay | SaveData):
            return QuantumCircuit(len(item.qubits))
        if isinstance(operation, BoxOp):
            return self.run(operation.body)
        if isinstance(operation, ForLoopOp):
            return self._loop(operation)
        if isinstance(operation, DeferredGate | AnnotatedOperation):
            return self._modified(operation)
        if isinstance(operation, lib.HamiltonianGate) and not has_own_matrix(operation):
            return evolve(*operation.params)
        if isinstance(operation, lib.PauliEvolutionGate) and not has_own_matrix(operation):
            return self._evolved(operation)
        if (definition := true_definition(operation)) is not None:
            return self.run(definition)
        if has_own_matrix(operation) or hasattr(operation, "__array__"):
            return by_matrix(operation)
        return self._opaque(operation)

    def _stays(self, item: CircuitInstruction) -> bool:
        operation = item.operation
        kind = getattr(operation, "base_class", type(operation))
        if item.is_control_flow():
            return not isinstance(operation, BoxOp | ForLoopOp)
        if isinstance(operation, Delay):
            # A simulator with no clock cannot take a symbolic duration.
            known = isinstance(operation.duration, int | float)
            return self._has("delay") and (known or self._is_timed)
        if _STATES.get(kind) == item.name:
            return len(item.params) == 2 ** len(item.qubits)
        return _KEPT.get(kind) == item.name or self._is_native(operation)

    def _is_native(self, operation: Any) -> bool:
        name, kind = operation.name, type(operation)
        if self.target is None or self.evolution == "exact":
            return False
        if name in _TRUSTED_NAMES or name not in self.target or isinstance(operation, SaveData):
            return False
        native = self.target.operation_from_name(name)
        if kind in (Gate, Instruction, ControlledGate):
            return not isinstance(native, type) and bool(operation == native)
        return kind is type(native) or kind.__module__.startswith("qiskit_aer.noise.")

    def _loop(self, loop: ForLoopOp) -> QuantumCircuit | None:
        """Write out a loop, unless a real device takes it as it is."""
        steps, counter, body = loop.params
        body = self.run(body)
        waits = "deferred" in names(body)
        if self._is_timed and self._has("for_loop") and not waits:
            return None
        result = unrolled(steps, counter, body)
        # A gate that waited for the counter's value can be opened now.
        return self.run(result) if waits and result is not None else result

    def _modified(self, operation: Any) -> QuantumCircuit:
        if isinstance(operation, AnnotatedOperation):
            circuit = self.run(alone(operation.base_op))
        elif operation.definition is not None and self.evolution in _ON_SHOTS:
            return self.run(operation.definition)
        else:
            circuit = self.run(operation.content())
        for modifier in operation.modifiers:
            circuit = modified(circuit.copy(), modifier)
            if "deferred" not in names(circuit):
                circuit = self.run(circuit)
        return circuit

    def _evolved(self, gate: lib.PauliEvolutionGate) -> QuantumCircuit:
        if self.evolution in _ON_SHOTS or synthesis_is_exact(gate):
            formula = synthesized(gate, shortest=self.evolution == "shortest")
            if formula is not None:
                return self.run(formula)
        if self.evolution == "deferred":
            return alone(DeferredGate(alone(gate)))
        return self.run(exact_evolution(gate))

    def _opaque(self, operation: Any) -> QuantumCircuit | None:
        """Leave an operation with nothing but a name to a device that defines that name."""
        name = operation.name
        if name not in _TRUSTED_NAMES:
            if self.target is not None and name in self.target:
                listed = not isinstance(self.target.operation_from_name(name), type)
                if listed or not (isinstance(operation, Gate) or name == "pauli"):
                    return None
            if isinstance(operation, Gate) and SessionEquivalenceLibrary.has_entry(operation):
                return self.run(SessionEquivalenceLibrary.get_entry(operation)[0])
        raise ValueError(
            f"the operation {name!r} has no definition or matrix, and is neither Qiskit's own nor "
            "the device's; define it, or remove it"
        )

    def _has(self, name: str) -> bool:
        return self.target is not None and name in self.target

    @property
    def _is_timed(self) -> bool:
        return self.target is not None and self.target.num_qubits is not None
