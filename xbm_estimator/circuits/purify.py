"""One state vector for a circuit that resets, measures and branches.

Whatever would be thrown away or read goes onto a new qubit, and a condition becomes a control on
those qubits. No observable acts on them, so its value is that of the true mixed state.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit import CASE_DEFAULT, CircuitInstruction, Clbit, ControlModifier, Gate, Qubit
from qiskit.circuit import library as lib
from qiskit.circuit.classical import expr
from scipy.linalg import null_space

from .classical import ClassicalValue, combine, evaluate
from .cleanup import IDLE
from .modifiers import DeferredGate
from .walk import MOST_UNROLLED, alone, at_step

_ALWAYS, _NEVER = ClassicalValue.constant(1), ClassicalValue.constant(0)


def purified(circuit: QuantumCircuit) -> QuantumCircuit:
    """Return a unitary circuit that gives the same values.

    Args:
        circuit: An expanded circuit.

    Returns:
        A circuit with the new qubits after the given ones. It needs expanding again.

    Raises:
        ValueError: No single state vector describes the circuit, or a loop is too long.
    """
    if circuit.num_input_vars:
        raise ValueError("a pub cannot give an input variable its value; use a Parameter")
    purifier = _Purifier(circuit)
    purifier.run(circuit, range(circuit.num_qubits), circuit.clbits, _ALWAYS)
    return purifier.result


class _Purifier:
    """Follows a circuit. A *guard* is 1 where the present instruction is reached."""

    def __init__(self, circuit: QuantumCircuit) -> None:
        self.result = QuantumCircuit(circuit.qubits, global_phase=circuit.global_phase)
        self._memory: dict[Any, ClassicalValue] = {}
        self._touched: set[int] = set()
        # The qubit that holds the outcome of each qubit that nothing has touched since.
        self._copies: dict[int, int] = {}
        self._flag: int | None = None
        self._broken = _NEVER

    def run(
        self,
        circuit: QuantumCircuit,
        qubits: Sequence[int],
        clbits: Sequence[Clbit],
        guard: ClassicalValue,
    ) -> ClassicalValue:
        """Follow a block, and return the guard at its end, which a jump narrows."""
        outer = dict(zip((*circuit.qubits, *circuit.clbits), (*qubits, *clbits), strict=True))
        for item in circuit.data:
            if guard.values.any() and item.name not in IDLE:
                guard = self._step(item, outer, guard)
        return guard

    def _step(
        self, item: CircuitInstruction, outer: dict[Any, Any], guard: ClassicalValue
    ) -> ClassicalValue:
        operation, qubits = item.operation, [outer[qubit] for qubit in item.qubits]
        if item.is_control_flow():
            return self._branch(item, outer, guard)
        if item.name in ("break_loop", "continue_loop"):
            if item.name == "break_loop":
                self._broken = combine(max, self._broken, guard)
            return _NEVER
        if item.name == "measure":
            self._write(outer[item.clbits[0]], self._measure(qubits[0], guard), guard)
        elif item.name == "store":
            self._store(operation.lvalue, self._value(operation.rvalue, outer), outer, guard)
        elif item.name in ("reset", "initialize"):
            for qubit in qubits:
                self._reset(qubit, guard)
            if item.name == "initialize":
                self._apply(lib.StatePreparation(item.params, normalize=True), qubits, guard)
        elif item.name == "kraus":
            gate = _dilation(item.params)
            self._apply(gate, qubits + self._new(gate.num_qubits - len(qubits)), guard)
        elif isinstance(operation, Gate):
            self._apply(operation, qubits, guard)
        else:
            raise ValueError(
                f"precision 0 needs a single state vector, which the circuit's {item.name} does "
                "not leave; give a precision above 0"
            )
        return guard

    def _branch(
        self, item: CircuitInstruction, outer: dict[Any, Any], guard: ClassicalValue
    ) -> ClassicalValue:
        operation = item.operation
        bits = [outer[qubit] for qubit in item.qubits], [outer[clbit] for clbit in item.clbits]
        if item.name == "while_loop":
            raise ValueError(
                "precision 0 needs a single state vector, but a while_loop has no bound on its "
                "length; use a for_loop with break_loop, or give a precision above 0"
            )
        if item.name == "for_loop":
            return self._loop(operation, bits, guard)
        cases: list[tuple[Any, QuantumCircuit]]
        if item.name == "if_else":
            test = operation.condition
            value = self._value(
                expr.lift_legacy_condition(test) if isinstance(test, tuple) else test, outer
            )
            cases = list(zip([(1,), (0,)], operation.blocks, strict=False))
        else:
            value, cases = self._value(operation.target, outer), list(operation.cases_specifier())
        passed = _NEVER
        for labels, block in cases:
            hit = combine(lambda one, any_of=labels: CASE_DEFAULT in any_of or one in any_of, value)
            passed = combine(max, passed, self.run(block, *bits, combine(min, guard, hit)))
            guard = combine(lambda reached, taken: reached and not taken, guard, hit)
        return combine(max, passed, guard)

    def _loop(
        self, loop: Any, bits: tuple[list[int], list[Clbit]], guard: ClassicalValue
    ) -> ClassicalValue:
        steps, counter, body = loop.params
        if len(steps) * len(body) > MOST_UNROLLED:
            raise ValueError(
                f"precision 0 writes a loop out to at most {MOST_UNROLLED:,} gates, not "
                f"{len(steps) * len(body):,}; give a precision above 0"
            )
        around, self._broken = self._broken, _NEVER
        for step in steps:
            self._memory[counter] = ClassicalValue.constant(step)
            alive = combine(lambda reached, left: reached and not left, guard, self._broken)
            self.run(at_step(body, counter, step), *bits, alive)
        self._broken = around
        return guard

    def _value(self, node: Any, outer: dict[Any, Any]) -> ClassicalValue:
        return evaluate(node, lambda name: self._memory.get(outer.get(name, name), _NEVER))

    def _store(
        self, place: Any, value: ClassicalValue, outer: dict[Any, Any], guard: ClassicalValue
    ) -> None:
        if isinstance(place, expr.Index):
            whole, index = self._value(place.target, outer), self._value(place.index, outer)
            value = combine(lambda old, at, bit: old & ~(1 << at) | bit << at, whole, index, value)
            self._store(place.target, value, outer, guard)
        elif place.standalone:
            self._write(place, value, guard)
        elif isinstance(place.var, Clbit):
            self._write(outer[place.var], value, guard)
        else:
            for at, bit in enumerate(place.var):
                self._write(outer[bit], combine(lambda all_, at=at: all_ >> at & 1, value), guard)

    def _write(self, name: Any, value: ClassicalValue, guard: ClassicalValue) -> None:
        before = self._memory.get(name, _NEVER)
        self._memory[name] = combine(lambda g, new, old: new if g else old, guard, value, before)

    def _measure(self, qubit: int, guard: ClassicalValue) -> ClassicalValue:
        if qubit not in self._touched:
            return _NEVER
        if (copy := self._copies.get(qubit)) is None:
            (copy,) = self._new(1)
            self._apply(lib.CXGate(), [qubit, copy], guard)
            if not guard.qubits:
                self._copies[qubit] = copy
        return ClassicalValue.outcome(copy)

    def _reset(self, qubit: int, guard: ClassicalValue) -> None:
        for copy in self._measure(qubit, guard).qubits:
            self._apply(lib.CXGate(), [copy, qubit], guard)
        if not guard.qubits:
            self._touched.discard(qubit)

    def _apply(self, gate: Gate, qubits: list[int], guard: ClassicalValue) -> None:
        self._touched.update(qubits)
        for qubit in qubits:
            self._copies.pop(qubit, None)
        if not guard.qubits:
            self.result.append(gate, qubits, copy=False)
            return
        controls = list(guard.qubits)
        states = np.flatnonzero(guard.values.transpose()).tolist()
        if len(states) == 1:
            self._control(gate, controls, states[0], qubits)
            return
        if self._flag is None:
            (self._flag,) = self._new(1)
        for state in states:
            self._control(lib.XGate(), controls, state, [self._flag])
        self._control(gate, [self._flag], 1, qubits)
        for state in states:
            self._control(lib.XGate(), controls, state, [self._flag])

    def _control(self, gate: Gate, controls: list[int], state: int, qubits: list[int]) -> None:
        controlled = DeferredGate(alone(gate), [ControlModifier(len(controls), state)])
        self.result.append(controlled, controls + qubits, copy=False)

    def _new(self, count: int) -> list[int]:
        self.result.add_bits([Qubit() for _ in range(count)])
        return list(range(self.result.num_qubits - count, self.result.num_qubits))


def _dilation(operators: Sequence[Any]) -> Gate:
    """Return a unitary that applies each Kraus operator and notes which on further qubits."""
    size = len(operators[0])
    columns = np.zeros((size << (len(operators) - 1).bit_length(), size), dtype=complex)
    columns[: size * len(operators)] = np.vstack(operators)
    return lib.UnitaryGate(np.hstack([columns, null_space(columns.conj().T)]))
