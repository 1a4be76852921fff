"""The normal form: a circuit in which every name is true.

Qiskit's transpiler, Aer and every device go by an instruction's name, and a user may call a gate
anything. So each operation is opened, by its class, matrix or definition, until only these remain:
standard gates, measure, reset, barrier, delay, store, control flow, the classes in `_KEPT`, the
device's own instructions, and `Held` gates. Code that sees only the normal form may trust names.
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
    Parameter,
    Reset,
    SessionEquivalenceLibrary,
    Store,
)
from qiskit.circuit import library as lib
from qiskit.transpiler import Target
from qiskit.transpiler.passes.synthesis.hls_plugins import PauliEvolutionSynthesisDefault
from qiskit_aer.library.save_instructions.save_data import SaveData

from .evolution import evolve, exact_evolution, synthesis_is_exact
from .held import Held
from .modifiers import modified
from .operations import STANDARD, agrees, by_matrix, definition_of, has_own_matrix, usual_form
from .walk import alone, at_step, inline, names, rewrite

Evolution = Literal["synthesis", "shortest", "exact", "hold"]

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
_ON_SHOTS = ("synthesis", "shortest")
MOST_UNROLLED = 10**6


def normalise(
    circuit: QuantumCircuit, target: Target | None = None, evolution: Evolution = "synthesis"
) -> QuantumCircuit:
    """Return a copy in the normal form, which does what `Statevector` takes the circuit to do.

    Args:
        circuit: Any circuit.
        target: The device, whose own instructions stay.
        evolution: What becomes of a `PauliEvolutionGate`: its own synthesis, the same in the
            fewest CNOTs that Qiskit finds when all qubits interact, its exact unitary, or a `Held`
            gate that leaves the choice for later.
    """
    # A copy also forgets a new name or a subclass on a standard gate, as all of Qiskit does.
    return _Opener(target, evolution).opened(circuit).copy()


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
            return self._evolved(operation)
        if (plain := usual_form(operation)) is not None:
            return self.opened(plain)
        definition = definition_of(operation)
        if definition is not None:
            if has_own_matrix(operation) and not agrees(operation, definition):
                return by_matrix(operation)
            return self.opened(definition)
        if has_own_matrix(operation) or hasattr(operation, "__array__"):
            return by_matrix(operation)
        return self._opaque(operation)

    def _evolved(self, gate: lib.PauliEvolutionGate) -> QuantumCircuit:
        if self.evolution in _ON_SHOTS or synthesis_is_exact(gate):
            # Not its cached definition, which outlives a change of its time.
            fresh = lib.PauliEvolutionGate(gate.operator, gate.time, synthesis=gate.synthesis)
            if (definition := definition_of(fresh)) is not None:
                if self.evolution == "shortest":
                    definition = PauliEvolutionSynthesisDefault().run(fresh)
                return self.opened(definition)
        if self.evolution == "hold":
            return alone(Held(alone(gate)))
        return self.opened(exact_evolution(gate))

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
        elif operation.definition is None or self.evolution not in _ON_SHOTS:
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
        body = self.opened(operation.blocks[0])
        if isinstance(operation, BoxOp):
            return body
        if self._is_timed and self._has("for_loop") and "held" not in names(body):
            return None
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
