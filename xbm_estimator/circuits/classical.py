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
class ClassicalValue:
    """A value for each state of the qubits that hold outcomes, with one axis for each of them."""

    qubits: tuple[int, ...]
    values: Any

    @classmethod
    def constant(cls, value: Any) -> ClassicalValue:
        """Return a value that no outcome changes.

        Args:
            value: A number.

        Returns:
            That value, on no qubits.
        """
        return cls((), np.array(value, dtype=object))

    @classmethod
    def outcome(cls, qubit: int) -> ClassicalValue:
        """Return the result of one measurement.

        Args:
            qubit: The qubit that holds it.

        Returns:
            0 or 1, as that qubit says.
        """
        return cls((qubit,), np.array([0, 1], dtype=object))


def combine(function: Callable[..., Any], *operands: ClassicalValue) -> ClassicalValue:
    """Apply a function of plain values.

    Args:
        function: Takes one number for each operand.
        *operands: Its arguments.

    Returns:
        Its values, without the qubits that make no difference to them.

    Raises:
        ValueError: The operands read too many measurements.
    """
    qubits = sorted({qubit for operand in operands for qubit in operand.qubits})
    if len(qubits) > _MOST_OUTCOMES:
        raise ValueError(
            f"precision 0 follows conditions on at most {_MOST_OUTCOMES} measurements, but one "
            f"reads {len(qubits)}; give a precision above 0"
        )
    spread = [
        operand.values.reshape([2 if qubit in operand.qubits else 1 for qubit in qubits])
        for operand in operands
    ]
    values = np.array(np.frompyfunc(function, len(operands), 1)(*spread), dtype=object)
    for axis in reversed(range(len(qubits))):
        low, high = np.split(values, 2, axis)
        if np.array_equal(low, high):
            values = low.squeeze(axis)
            del qubits[axis]
    return ClassicalValue(tuple(qubits), values)


def evaluate(node: Any, read: Callable[[Any], ClassicalValue]) -> ClassicalValue:
    """Evaluate a condition or the right side of a store.

    Args:
        node: An expression, a bit or a register.
        read: Gives the value of a bit or a variable.

    Returns:
        The node's value.

    Raises:
        ValueError: It reads too many measurements.
    """
    if isinstance(node, Clbit):
        return read(node)
    if isinstance(node, ClassicalRegister):
        total = ClassicalValue.constant(0)
        for bit in reversed(list(node)):
            total = combine(lambda high, low: 2 * high + low, total, read(bit))
        return total
    if isinstance(node, expr.Var):
        return read(node) if node.standalone else evaluate(node.var, read)
    if isinstance(node, expr.Value):
        return ClassicalValue.constant(node.value)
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
