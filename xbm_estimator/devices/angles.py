"""Gates whose angles a device or a simulator cannot take as they are."""

from __future__ import annotations

import math
from functools import partial
from itertools import islice
from typing import Any

import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit import CircuitInstruction, Parameter, ParameterExpression

from .._util.bits import Floats
from ..circuits.modifiers import DeferredGate
from ..circuits.multiplex import append_rotations, shannon_steps
from ..circuits.walk import alone, names, rewrite
from .parameters import DerivedAngles, derive

# The pattern has about 3 · 4^n gates.
_MOST_DEFERRED_QUBITS = 6


def without_cancelled_parameters(circuit: QuantumCircuit) -> QuantumCircuit:
    """Turn angles such as a - (a + 1) into numbers. Qiskit cannot hash them, which stops Aer.

    Args:
        circuit: An expanded circuit.

    Returns:
        A circuit in which every expression depends on a parameter.
    """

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


def without_deferred(circuit: QuantumCircuit, derived: list[DerivedAngles]) -> QuantumCircuit:
    """Put a pattern that can be any unitary in place of each gate that is known only by matrix.

    Args:
        circuit: An expanded circuit.
        derived: Gets the patterns' angles.

    Returns:
        A circuit with no `DeferredGate`.

    Raises:
        ValueError: Such a gate is too wide.
    """

    def pattern(item: CircuitInstruction) -> QuantumCircuit | None:
        if item.name != "deferred":
            return None
        if len(item.qubits) > _MOST_DEFERRED_QUBITS:
            raise ValueError(
                "a gate with a parameter and only a matrix may have at most "
                f"{_MOST_DEFERRED_QUBITS} qubits, not {len(item.qubits)}; bind its parameters "
                "first, or define it in gates"
            )
        steps = list(shannon_steps(np.eye(2 ** len(item.qubits), dtype=complex)))
        count = sum(len(angles) for _, angles in steps)
        fresh = iter(derive(derived, count, item.params, partial(_deferred_angles, item.operation)))
        result = QuantumCircuit(len(item.qubits))
        for axis, angles in steps:
            append_rotations(result, axis, list(islice(fresh, len(angles))))
        return result

    return rewrite(circuit, pattern) if "deferred" in names(circuit) else circuit


def _deferred_angles(gate: DeferredGate, values: Floats) -> Floats:
    return np.concatenate([angles for _, angles in shannon_steps(gate.matrix(values.tolist()))])


def with_rzz_in_range(
    circuit: QuantumCircuit, derived: list[DerivedAngles] | None
) -> QuantumCircuit:
    """Bring each `rzz` angle into [0, π/2].

    Args:
        circuit: An expanded circuit.
        derived: Gets the angles that depend on parameters. If None, such gates are left.

    Returns:
        A circuit that does the same up to a global phase, with `rx` and `rz` gates added.
    """

    def reduced(item: CircuitInstruction) -> QuantumCircuit | None:
        if item.name != "rzz":
            return None
        result = QuantumCircuit(2)
        if item.is_parameterized():
            if derived is None:
                return None
            angle, flip, turn = derive(derived, 3, item.params, _rzz_angles)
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
