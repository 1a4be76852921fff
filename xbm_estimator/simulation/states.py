"""Simulating a preparation on Aer, once for each binding."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from functools import cache
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np
from numpy.typing import NDArray
from qiskit import QuantumCircuit
from qiskit.circuit import Parameter, ParameterExpression
from qiskit_aer import AerSimulator
from qiskit_aer.library import SaveStatevector

from .._util.bits import Floats
from ..circuits.cleanup import IDLE
from ..devices.device import Device
from ..devices.parameters import evaluate
from ..measurement.preparation import Preparation

State = NDArray[np.complex128]

# Bindings go to Aer together, up to this many amplitudes in all. Each also costs it a few kB.
_BATCH_AMPLITUDES, _BATCH_BINDINGS = 2**20, 1024
# Up to here Aer gains nothing from several cores, and OpenMP's threads would not survive a fork.
_MOST_SERIAL_QUBITS = 14


@cache
def simulator(method: str) -> AerSimulator:
    """Return an ideal simulator.

    Args:
        method: One of Aer's.

    Returns:
        The same object for the same method.
    """
    return AerSimulator(method=method)


@cache
def ideal_device(method: str = "automatic") -> Device:
    """Return what an ideal simulator can run.

    Args:
        method: One of Aer's.

    Returns:
        The same object for the same method.
    """
    return Device(simulator(method).target)


def simulated_qubits(preparation: Preparation, observed: Iterable[int]) -> tuple[int, ...]:
    """Find the qubits that matter. A circuit transpiled for a device leaves most of them idle.

    Args:
        preparation: The compiled circuit.
        observed: The qubits that suffixes touch.

    Returns:
        Those and the active ones, in rising order.
    """
    return tuple(sorted(preparation.active.union(observed)))


def final_states(
    preparation: Preparation, qubits: tuple[int, ...], values: Floats, most: int
) -> Iterator[State]:
    """Simulate a preparation for many bindings.

    Args:
        preparation: One with a single state vector.
        qubits: From `simulated_qubits`. Bit j of a state's index is `qubits[j]`.
        values: One row for each binding, from `preparation.arrange`.
        most: The most states to yield at a time.

    Yields:
        The states in order, as the columns of arrays.

    Raises:
        RuntimeError: Aer fails.
    """
    known = _SIMULATIONS.setdefault(preparation, {})
    if (simulation := known.get(qubits)) is None:
        simulation = known[qubits] = _Simulation(preparation, qubits)
    # Repeats of a pub, and the pieces of a large budget, share their state.
    same = (values == values[0]).all()
    step = min(max(1, _BATCH_AMPLITUDES >> len(qubits)), _BATCH_BINDINGS)
    for start in range(0, len(values), step):
        rows = values[start : start + step]
        if not (same and start):
            found = simulation.run(rows[:1] if same else rows)
            states = np.array(found) if len(found) > 1 else found[0][None]
        for first in range(0, len(rows), most):
            chosen = np.broadcast_to(states, (len(rows), states.shape[1]))[first : first + most]
            yield np.ascontiguousarray(chosen.T)


class _Simulation:
    """A preparation on its own qubits alone, with a saved state."""

    def __init__(self, preparation: Preparation, qubits: tuple[int, ...]) -> None:
        self._names, self._must_bind = preparation.parameters, preparation.must_bind
        # Aer is slow to evaluate an expression, so each becomes a parameter of its own.
        self._expressions: dict[Parameter, ParameterExpression] = {}
        self._circuit = circuit = QuantumCircuit(len(qubits))
        given = preparation.circuit
        moved = {given.qubits[old]: new for old, new in zip(qubits, circuit.qubits, strict=True)}
        for item in given.data:
            if item.name not in IDLE:
                operation = item.operation
                if item.is_parameterized():
                    operation = operation.copy()
                    operation.params = [self._plain(param) for param in item.params]
                circuit.append(operation, [moved[qubit] for qubit in item.qubits], copy=False)
        circuit.append(SaveStatevector(len(qubits)), circuit.qubits)
        self._options = {"shots": 1}
        if len(qubits) <= _MOST_SERIAL_QUBITS:
            self._options["max_parallel_threads"] = 1

    def run(self, rows: Floats) -> list[State]:
        """Return the state for each row of values, up to a global phase."""
        known = dict(zip(self._names, rows.T, strict=True))
        angles = evaluate(list(self._expressions.values()), known, len(rows))
        circuits, binds = [self._circuit], None
        if self._must_bind or not self._expressions:
            tables = [dict(zip(self._expressions, row, strict=True)) for row in angles.tolist()]
            circuits = [self._circuit.assign_parameters(table) for table in tables]
        else:
            binds = [dict(zip(self._expressions, angles.T.tolist(), strict=True))]
        job = simulator("statevector").run(circuits, parameter_binds=binds, **self._options)
        result = job.result()
        if not result.success:
            raise RuntimeError(f"Aer could not simulate the circuit: {result.status}")
        return [one.data.statevector.data for one in result.results]

    def _plain(self, param: Any) -> Any:
        if not isinstance(param, ParameterExpression):
            return param
        fresh = Parameter(f"angle {len(self._expressions)}")
        self._expressions[fresh] = param
        return fresh


_SIMULATIONS: WeakKeyDictionary[Preparation, dict[object, _Simulation]] = WeakKeyDictionary()
