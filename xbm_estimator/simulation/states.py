"""Simulating a preparation on Aer, once for each binding."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from functools import cache, partial
from weakref import WeakKeyDictionary

import numpy as np
from numpy.typing import NDArray
from qiskit import QuantumCircuit
from qiskit_aer import AerSimulator
from qiskit_aer.library import SaveStatevector

from .._util.bits import Floats
from ..circuits.cleanup import IDLE
from ..devices.device import Device
from ..measurement.preparation import Preparation
from .internals import AerSweep

State = NDArray[np.complex128]

# Bindings go to Aer together, up to this many amplitudes in all. Each also costs it a few kB.
_BATCH_AMPLITUDES, _BATCH_BINDINGS = 2**20, 1024
# On more qubits Aer uses several cores, and the simulation outweighs the rest of a call.
_MOST_SWEPT_QUBITS = 14
_Simulation = Callable[[Floats], list[State]]
_SIMULATIONS: WeakKeyDictionary[Preparation, dict[object, _Simulation]] = WeakKeyDictionary()


@cache
def simulator(method: str) -> AerSimulator:
    """Return an ideal simulator."""
    return AerSimulator(method=method)


@cache
def ideal_device(method: str = "automatic") -> Device:
    """Return what that simulator can run."""
    return Device(simulator(method).target)


def simulated_qubits(preparation: Preparation, observed: Iterable[int]) -> tuple[int, ...]:
    """Return the qubits that matter. A circuit transpiled for a device leaves most of them idle."""
    return tuple(sorted(preparation.active.union(observed)))


def final_states(
    preparation: Preparation, qubits: tuple[int, ...], values: Floats, most: int
) -> Iterator[State]:
    """Yield the state of each row of values, as the columns of arrays of up to `most` columns.

    Bit j of a state's index is `qubits[j]`.
    """
    known = _SIMULATIONS.setdefault(preparation, {})
    if (simulate := known.get(qubits)) is None:
        circuit = _compact(preparation.circuit, qubits)
        swept = circuit.num_parameters and not preparation.must_bind
        if swept and len(qubits) <= _MOST_SWEPT_QUBITS:
            simulate = known[qubits] = AerSweep(circuit, simulator("statevector")).run
        else:
            simulate = known[qubits] = partial(_bound_states, circuit)
    # Repeats of a pub, and the pieces of a large budget, share their state.
    same = (values == values[0]).all()
    step = min(max(1, _BATCH_AMPLITUDES >> len(qubits)), _BATCH_BINDINGS)
    for start in range(0, len(values), step):
        rows = values[start : start + step]
        if not (same and start):
            found = simulate(rows[:1] if same else rows)
            states = np.array(found) if len(found) > 1 else found[0][None]
        for first in range(0, len(rows), most):
            chosen = np.broadcast_to(states, (len(rows), states.shape[1]))[first : first + most]
            yield np.ascontiguousarray(chosen.T)


def _bound_states(circuit: QuantumCircuit, rows: Floats) -> list[State]:
    circuits = [circuit.assign_parameters(row) for row in rows] if rows.size else [circuit]
    result = simulator("statevector").run(circuits, shots=1).result()
    if not result.success:
        raise RuntimeError(f"Aer could not simulate the circuit: {result.status}")
    return [np.asarray(one.data.statevector) for one in result.results]


def _compact(circuit: QuantumCircuit, qubits: tuple[int, ...]) -> QuantumCircuit:
    index = {circuit.qubits[qubit]: place for place, qubit in enumerate(qubits)}
    result = QuantumCircuit(len(qubits), global_phase=circuit.global_phase)
    for item in circuit.data:
        if item.name not in IDLE:
            result.append(item.operation, [index[qubit] for qubit in item.qubits], copy=False)
    result.append(SaveStatevector(len(qubits)), result.qubits)
    return result
