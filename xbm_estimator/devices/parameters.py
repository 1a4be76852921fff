"""From the user's parameter values to those of the compiled circuit."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit import Parameter, ParameterExpression

from .._util.bits import Floats
from ..circuits.walk import instructions, names

if TYPE_CHECKING:
    from .device import Device

AngleFunction = Callable[[Floats], Sequence[float] | Floats]


class DerivedAngles(NamedTuple):
    """Parameters of the compiled circuit, whose values are a function of some expressions."""

    names: list[str]
    inputs: Sequence[Any]
    function: AngleFunction


def derive(
    derived: list[DerivedAngles], count: int, inputs: Sequence[Any], function: AngleFunction
) -> list[Parameter]:
    """Make parameters whose values are worked out for each binding.

    Args:
        derived: Those made so far. It gets the new ones.
        count: How many to make.
        inputs: Numbers or expressions.
        function: Gives their values from those of the inputs.

    Returns:
        The new parameters.
    """
    fresh = [f"xbm_angle_{len(derived)}_{at}" for at in range(count)]
    derived.append(DerivedAngles(fresh, inputs, function))
    return [Parameter(name) for name in fresh]


def evaluate(expressions: Sequence[Any], known: Mapping[str, Floats], rows: int) -> Floats:
    """Evaluate expressions for many bindings.

    Args:
        expressions: Numbers, parameters or expressions.
        known: The values of each parameter, by its name.
        rows: The number of bindings.

    Returns:
        Shape (rows, expressions).
    """
    result = np.empty((rows, len(expressions)))
    for at, one in enumerate(expressions):
        if isinstance(one, Parameter):
            result[:, at] = known[one.name]
        elif isinstance(one, ParameterExpression):
            parameters = list(one.parameters)
            table = np.reshape([known[p.name] for p in parameters], (len(parameters), rows))
            result[:, at] = [
                one.bind_all(dict(zip(parameters, row, strict=True))) for row in table.T.tolist()
            ]
        else:
            result[:, at] = one
    return result


class ParameterMap:
    """Reorders the user's values, adds derived angles, and checks the device's bounds.

    Args:
        given: The names of the user's parameters, in order.
        circuit: The compiled circuit.
        derived: The parameters that compiling added.
        device: What it was compiled for.

    Attributes:
        names: Those of the compiled circuit's parameters, in order.

    Raises:
        ValueError: A gate uses a parameter that is not among the user's.
    """

    def __init__(
        self,
        given: Sequence[str],
        circuit: QuantumCircuit,
        derived: Sequence[DerivedAngles],
        device: Device,
    ) -> None:
        self.names = tuple(parameter.name for parameter in circuit.parameters)
        self._given, self._derived, self._device = given, derived, device
        inputs = [value for one in derived for value in one.inputs]
        needed = {p.name for value in inputs for p in getattr(value, "parameters", ())}
        made = {name for one in derived for name in one.names}
        if unknown := needed.union(self.names) - made.union(given):
            raise ValueError(
                f"a gate needs a value for {min(unknown)}, which is not among the circuit's "
                "parameters; list it in the params of the gate whose definition uses it"
            )
        column_of = {name: column for column, name in enumerate(given)}
        self._columns = [column_of.get(name, 0) for name in self.names]
        self._bounded = _bounded_gates(circuit, device)

    def apply(self, values: Floats) -> Floats:
        """Return the compiled circuit's values.

        Args:
            values: The user's, along the last axis.

        Returns:
            The same shape, but with a last axis that follows `names`.

        Raises:
            ValueError: A value takes a gate out of the device's bounds.
        """
        if not (self._derived or self._bounded):
            return values[..., self._columns]
        rows = values.reshape(-1, len(self._given))
        known = dict(zip(self._given, rows.T, strict=True))
        for one in self._derived:
            found = [one.function(row) for row in evaluate(one.inputs, known, len(rows))]
            columns = np.array(found).reshape(len(rows), len(one.names)).T
            known.update(zip(one.names, columns, strict=True))
        for name, params in self._bounded:
            for angles in evaluate(params, known, len(rows)).tolist():
                self._check(name, params, angles)
        arranged = np.array([known[name] for name in self.names]).T
        return arranged.reshape(*values.shape[:-1], len(self.names))

    def _check(self, name: str, params: Sequence[Any], angles: list[float]) -> None:
        if not self._device.takes(name, angles):
            hint = ", [0, π/2], or pass the circuit untranspiled" if name == "rzz" else ""
            raise ValueError(
                f"the parameter values give {name}({', '.join(map(str, params))}) the angles "
                f"{angles}, which the device does not take; keep them in range{hint}"
            )


def _bounded_gates(circuit: QuantumCircuit, device: Device) -> list[tuple[str, list[Any]]]:
    """Return the gates whose angles can be checked only once the parameters have values."""
    if not (circuit.num_parameters and any(map(device.bounds, names(circuit)))):
        return []
    free = set(circuit.parameters)
    return [
        (item.name, item.params)
        for item, _ in instructions(circuit)
        if device.bounds(item.name) and item.is_parameterized()
        if all(free.issuperset(getattr(param, "parameters", ())) for param in item.params)
    ]
