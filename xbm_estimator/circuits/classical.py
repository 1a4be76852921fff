"""Classical values as functions of the outcomes of earlier measurements."""

from __future__ import annotations

import operator
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from qiskit.circuit import ClassicalRegister, Clbit
from qiskit.circuit.classical import expr, types

_MOST_OUTCOMES = 12
_OPERATORS: dict[str, Callable[..., Any]] = {
    "BIT_AND": operator.and_,
    "BIT_OR": operator.or_,
    "BIT_XOR": operator.xor,
    "BIT_NOT": operator.invert,
    "LOGIC_AND": operator.and_,
    "LOGIC_OR": operator.or_,
    "LOGIC_NOT": operator.not_,
    "EQUAL": operator.eq,
    "NOT_EQUAL": operator.ne,
    "LESS": operator.lt,
    "LESS_EQUAL": operator.le,
    "GREATER": operator.gt,
    "GREATER_EQUAL": operator.ge,
    "SHIFT_LEFT": operator.lshift,
    "SHIFT_RIGHT": operator.rshift,
    "ADD": operator.add,
    "SUB": operator.sub,
    "MUL": operator.mul,
    "NEGATE": operator.neg,
}


@dataclass(frozen=True, eq=False)
class Table:
    """A value for each state of the qubits that hold outcomes, with one axis for each of them."""

    qubits: tuple[int, ...]
    values: Any

    @classmethod
    def constant(cls, value: Any) -> Table:
        """Return a value that no outcome changes."""
        return cls((), np.array(value, dtype=object))

    @classmethod
    def outcome(cls, qubit: int) -> Table:
        """Return the bit that a qubit holds."""
        return cls((qubit,), np.array([0, 1], dtype=object))


def combine(function: Callable[..., Any], *tables: Table) -> Table:
    """Apply a function of plain values, and forget the qubits that then make no difference."""
    qubits = sorted({qubit for table in tables for qubit in table.qubits})
    if len(qubits) > _MOST_OUTCOMES:
        raise ValueError(
            f"precision 0 follows conditions on at most {_MOST_OUTCOMES} measurements, but one "
            f"reads {len(qubits)}; give a precision above 0"
        )
    spread = [
        table.values.reshape([2 if qubit in table.qubits else 1 for qubit in qubits])
        for table in tables
    ]
    values = np.array(np.frompyfunc(function, len(tables), 1)(*spread), dtype=object)
    for axis in reversed(range(len(qubits))):
        low, high = np.split(values, 2, axis)
        if np.array_equal(low, high):
            values = low.squeeze(axis)
            del qubits[axis]
    return Table(tuple(qubits), values)


def evaluate(node: Any, read: Callable[[Any], Table]) -> Table:
    """Return the value of an expression, bit or register. `read` gives a bit's or a variable's."""
    if isinstance(node, Clbit):
        return read(node)
    if isinstance(node, ClassicalRegister):
        total = Table.constant(0)
        for bit in reversed(list(node)):
            total = combine(lambda high, low: 2 * high + low, total, read(bit))
        return total
    if isinstance(node, expr.Var):
        return read(node) if node.standalone else evaluate(node.var, read)
    if isinstance(node, expr.Value):
        return Table.constant(node.value)
    function, operands = _operation(node)
    parts = [evaluate(operand, read) for operand in operands]
    return combine(lambda *values: _as_type(function(*values), node.type), *parts)


def _operation(node: Any) -> tuple[Callable[..., Any], tuple[Any, ...]]:
    if isinstance(node, expr.Cast):
        return bool if node.type.kind is types.Bool else operator.pos, (node.operand,)
    if isinstance(node, expr.Index):
        return lambda value, index: value >> index, (node.target, node.index)
    if isinstance(node, expr.Unary):
        return _OPERATORS[node.op.name], (node.operand,)
    if node.op.name == "DIV":
        # A division by zero may lie in a branch that is never taken.
        return lambda left, right: left / right if right else 0, (node.left, node.right)
    return _OPERATORS[node.op.name], (node.left, node.right)


def _as_type(value: Any, kind: types.Type) -> Any:
    if kind.kind is types.Float:
        return float(value)
    return int(value) % (1 << getattr(kind, "width", 1))
