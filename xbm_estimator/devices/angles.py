"""Angles that are worked out from the user's values, and angles that a device bounds."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import islice
from typing import Any

import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit import CircuitInstruction, Parameter, ParameterExpression

from .._util.bits import Floats
from ..circuits.held import Held
from ..circuits.multiplex import append_rotations, shannon_steps
from ..circuits.walk import alone, names, rewrite

# The pattern has about 3 · 4^n gates.
_MOST_HELD_QUBITS = 6


@dataclass(frozen=True)
class Derived:
    """Parameters of the compiled circuit, whose values are a function of some expressions."""

    names: list[str]
    inputs: Sequence[Any]
    function: Callable[[Floats], Sequence[float] | Floats]

    def columns(self, known: Mapping[str, Floats], rows: int) -> dict[str, Floats]:
        """Return each parameter's value for each row."""
        found = [self.function(row) for row in evaluate(self.inputs, known, rows)]
        return dict(zip(self.names, np.array(found).reshape(rows, len(self.names)).T, strict=True))


def evaluate(expressions: Sequence[Any], known: Mapping[str, Floats], rows: int) -> Floats:
    """Return a column for each expression, given the column of each parameter."""
    result = np.empty((rows, len(expressions)))
    for at, one in enumerate(expressions):
        if isinstance(one, Parameter):
            result[:, at] = known[one.name]
        elif isinstance(one, ParameterExpression):
            result[:, at] = [
                one.bind_all({p: float(known[p.name][row]) for p in one.parameters})
                for row in range(rows)
            ]
        else:
            result[:, at] = one
    return result


def without_cancelled_parameters(circuit: QuantumCircuit) -> QuantumCircuit:
    """Turn angles such as a - (a + 1) into numbers. Qiskit cannot hash them, which stops Aer."""

    def plain(item: CircuitInstruction) -> QuantumCircuit | None:
        if not item.is_parameterized() or item.is_control_flow():
            return None
        params = [_number(param) for param in item.params]
        if sum(map(_is_number, params)) == sum(map(_is_number, item.params)):
            return None
        operation = item.operation.copy()
        operation.params = params
        return alone(operation)

    if circuit.num_parameters:
        circuit = rewrite(circuit, plain)
        circuit.global_phase = _number(circuit.global_phase)
    return circuit


def _is_number(value: Any) -> bool:
    return not isinstance(value, ParameterExpression)


def _number(value: Any) -> Any:
    if _is_number(value) or isinstance(value, Parameter):
        return value
    try:
        return value.numeric(strict=False)
    except TypeError:
        return value


def _derive(
    derived: list[Derived], count: int, inputs: Sequence[Any], function: Any
) -> list[Parameter]:
    fresh = [f"xbm_angle_{len(derived)}_{at}" for at in range(count)]
    derived.append(Derived(fresh, inputs, function))
    return [Parameter(name) for name in fresh]


def without_held(circuit: QuantumCircuit, derived: list[Derived]) -> QuantumCircuit:
    """Put a pattern that can be any unitary in place of each gate that is known only by matrix."""

    def pattern(item: CircuitInstruction) -> QuantumCircuit | None:
        if item.name != "held":
            return None
        if len(item.qubits) > _MOST_HELD_QUBITS:
            raise ValueError(
                f"a gate with a parameter and only a matrix may have at most {_MOST_HELD_QUBITS} "
                f"qubits, not {len(item.qubits)}; bind its parameters first, or define it in gates"
            )
        steps = list(shannon_steps(np.eye(2 ** len(item.qubits), dtype=complex)))
        count = sum(len(angles) for _, angles in steps)
        fresh = iter(_derive(derived, count, item.params, partial(_held_angles, item.operation)))
        result = QuantumCircuit(len(item.qubits))
        for axis, angles in steps:
            append_rotations(result, axis, list(islice(fresh, len(angles))))
        return result

    return rewrite(circuit, pattern) if "held" in names(circuit) else circuit


def _held_angles(gate: Held, values: Floats) -> Floats:
    return np.concatenate([angles for _, angles in shannon_steps(gate.matrix(values.tolist()))])


def with_rzz_in_range(circuit: QuantumCircuit, derived: list[Derived] | None) -> QuantumCircuit:
    """Bring each `rzz` angle into [0, π/2], those with parameters too if `derived` is given."""

    def reduced(item: CircuitInstruction) -> QuantumCircuit | None:
        if item.name != "rzz":
            return None
        result = QuantumCircuit(2)
        if item.is_parameterized():
            if derived is None:
                return None
            angle, flip, turn = _derive(derived, 3, item.params, _rzz_angles)
        elif 0 <= float(item.params[0]) <= math.pi / 2:
            return None
        else:
            angle, flip, turn = _rzz_angles(item.params)
        if flip != 0:
            result.rx(flip, 0)
        result.rzz(angle, 0, 1)
        if flip != 0:
            result.rx(flip, 0)
        if turn != 0:
            result.rz(turn, [0, 1])
        return result

    return rewrite(circuit, reduced) if "rzz" in names(circuit) else circuit


def _rzz_angles(values: Any) -> tuple[float, float, float]:
    """Split an angle: π of it is Z on both qubits, and X on one reverses the rest."""
    turns = round(float(values[0]) / math.pi)
    rest = float(values[0]) - turns * math.pi
    return min(abs(rest), math.pi / 2), math.pi * (rest < 0), math.pi * (turns % 2)
