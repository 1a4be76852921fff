"""Knowing a circuit again by its content, since users edit circuits and gates between runs.

Pickle reads every attribute of every gate, so no list of them can fall out of date. These keys
live only in one process and may change freely; the digests that jobs store are in recovery/.
"""

from __future__ import annotations

import hashlib
import io
import pickle
from types import FunctionType
from typing import Any

import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit import Barrier, Delay, Measure, Parameter, ParameterExpression, Reset
from qiskit.circuit.library import DiagonalGate, StatePreparation

from .walk import probe

# What a gate built from these does follows from its attributes. Any other code may read anything.
_PREDICTABLE = {"qiskit", "qiskit_aer", "xbm_estimator", "numpy", "scipy"}
_PREDICTABLE |= {"builtins", "collections", "copyreg", "functools", "uuid"}
# These hold a long list of complex numbers, which pickle is slow to go through.
_LONG = (DiagonalGate, StatePreparation)


def flattened(circuit: QuantumCircuit) -> list[Any]:
    """List all that a circuit does, but for its global phase.

    Args:
        circuit: Any circuit.

    Returns:
        Values for `key_of`. Those of type `float` are the bound angles of its standard gates.
    """
    index = {bit: at for bits in (circuit.qubits, circuit.clbits) for at, bit in enumerate(bits)}
    items = [circuit.num_qubits, circuit.clbits[:], [(one, one[:]) for one in circuit.cregs]]
    if circuit.num_identifiers:
        scopes = circuit.iter_input_vars(), circuit.iter_captures(), circuit.iter_declared_vars()
        items += [list(scope) for scope in scopes]
    for item in circuit.data:
        if item.is_standard_gate():
            items += item.name, item.label, *map(index.get, item.qubits)
            # Pickle would take a parameter by its name too, but more slowly.
            items += [(one.name,) if isinstance(one, Parameter) else one for one in item.params]
        else:
            items += item.operation, *map(index.get, item.qubits), *map(index.get, item.clbits)
    return items


def key_of(value: Any, expanded: bool = False) -> bytes | None:
    """Return a key for a cache.

    Args:
        value: Circuits, operations and plain values, nested in any way.
        expanded: Whether all circuits in it come from `expand`. The user's own code has then had
            its say, and what is left of it is known by its attributes.

    Returns:
        Bytes that are equal only for values that do the same, or None if we cannot tell.
    """
    file = io.BytesIO()
    try:
        _KeyPickler(file, expanded).dump(value)
    except Exception:  # An object that will not pickle may raise anything.
        return None
    return hashlib.sha256(file.getbuffer()).digest()


def snapshot(circuit: QuantumCircuit) -> QuantumCircuit:
    """Copy a circuit, with the attributes of its gates, which Qiskit's own copies share.

    Args:
        circuit: Any circuit.

    Returns:
        A copy without metadata. It shares attributes only if one of them cannot be pickled.
    """
    result = circuit.copy()
    result.metadata = {}
    if all(
        item.is_standard_gate() or isinstance(item.operation, Barrier | Delay | Measure | Reset)
        for item in result.data
    ):
        return result
    shared: list[Any] = []

    class Writer(pickle.Pickler):
        def persistent_id(self, value: Any) -> int | None:
            if type(value) in _LONG:
                shared.append(value.copy())
            elif isinstance(value, type | FunctionType | ParameterExpression):
                shared.append(value)
            else:
                return None
            return len(shared) - 1

    class Reader(pickle.Unpickler):
        def persistent_load(self, index: int) -> Any:
            return shared[index]

    file = io.BytesIO()
    try:
        Writer(file).dump(result)
        return Reader(io.BytesIO(file.getvalue())).load()
    except Exception:
        return result


class _KeyPickler(pickle.Pickler):
    """Writes what is never read back, and leaves out the names and ids that Qiskit makes up."""

    def __init__(self, file: io.BytesIO, expanded: bool) -> None:
        super().__init__(file)
        # Without pickle's memo, equal values give equal bytes whether or not they are one object.
        self.fast = True
        self._expanded = expanded

    def reducer_override(self, value: Any) -> Any:
        if isinstance(value, Parameter):
            return str, (value.name,)
        if isinstance(value, ParameterExpression):
            # Its text alone can drop brackets and digits.
            return str, (str(value), value.bind_all({one: probe(one) for one in value.parameters}))
        if isinstance(value, QuantumCircuit):
            return list, (value.global_phase, flattened(value))
        if type(value) in _LONG:
            found = vars(value).items()
            return type(value), tuple((k, np.array(v) if type(v) is list else v) for k, v in found)
        if isinstance(value, type | FunctionType):
            if str(value.__module__).partition(".")[0] in _PREDICTABLE:
                return NotImplemented
            if not self._expanded:
                raise pickle.PicklingError(f"{value} is the user's own code")
            return int, (id(value),)
        return NotImplemented
