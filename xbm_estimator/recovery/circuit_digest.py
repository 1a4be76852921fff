"""The digest of a circuit in manifests from version 2 on. It must never change.

A stored job opens only if the user's circuit still gives the digest that it was sent with.
"""

from __future__ import annotations

from collections.abc import Mapping
from numbers import Integral
from typing import Any

import numpy as np
from qiskit import ClassicalRegister, QuantumCircuit
from qiskit.circuit import (
    CASE_DEFAULT,
    AnnotatedOperation,
    Clbit,
    Delay,
    ForLoopOp,
    Parameter,
    ParameterExpression,
    Store,
    SwitchCaseOp,
)
from qiskit.circuit import library as lib
from qiskit.circuit.classical import expr
from qiskit.exceptions import QiskitError
from qiskit.quantum_info import Clifford, Operator, SparseObservable

from ..circuits.definitions import definition_of
from ..circuits.modifiers import DeferredGate
from ..circuits.walk import alone, at_probe, probe
from ..observables.source import fingerprint

Bits = Mapping[Any, int]

# Their numbers say all about them, and their definitions can take long to build.
_NUMERIC = (lib.Initialize, lib.StatePreparation, lib.DiagonalGate)
_MATRICES = (lib.UnitaryGate, lib.HamiltonianGate)
_FIELDS = ("op", "var", "value", "operand", "left", "right", "target", "index")


def circuit_digest(circuit: QuantumCircuit) -> str:
    """Return a fingerprint of what a circuit does.

    Args:
        circuit: The circuit as the user gave it.

    Returns:
        The same text in every process, since names that Qiskit makes up are left out.
    """
    names = tuple(parameter.name for parameter in circuit.parameters)
    return fingerprint((names, _circuit(circuit, 0)))


def _circuit(circuit: QuantumCircuit, depth: int) -> tuple[Any, ...]:
    bits = {bit: at for some in (circuit.qubits, circuit.clbits) for at, bit in enumerate(some)}
    place = bits.__getitem__
    steps: list[Any] = [circuit.num_qubits, circuit.num_clbits, _value(circuit.global_phase, bits)]
    for item in circuit.data:
        if item.is_standard_gate():
            steps += item.name, item.label, *map(place, item.qubits)
            steps += [one if type(one) is float else _value(one, bits) for one in item.params]
        else:
            where = tuple(map(place, item.qubits)), tuple(map(place, item.clbits))
            steps.append((where, *_operation(item.operation, bits, depth)))
    return tuple(steps)


def _operation(operation: Any, bits: Bits, depth: int) -> tuple[Any, ...]:
    if isinstance(operation, DeferredGate):
        return "Held", repr(operation.modifiers), _circuit(operation.content(), depth)
    kind = getattr(operation, "base_class", type(operation))
    return kind.__name__, *_parts(operation, kind, bits, depth)


def _parts(operation: Any, kind: type, bits: Bits, depth: int) -> tuple[Any, ...]:
    if kind in _NUMERIC:
        return operation.name, _value(np.asarray(operation.params), bits)
    if kind in _MATRICES:
        return operation.label, _value(operation.params, bits)
    if kind in (lib.MCXGate, lib.MCPhaseGate):
        return operation.ctrl_state, _value(operation.params, bits)
    if isinstance(operation, Clifford):
        return (_value(operation.tableau, bits),)
    if isinstance(operation, AnnotatedOperation):
        return repr(operation.modifiers), _circuit(alone(operation.base_op), depth)
    if isinstance(operation, Store):
        return _value((operation.lvalue, operation.rvalue), bits)
    if isinstance(operation, Delay):
        return operation.unit, _value(operation.duration, bits)
    if hasattr(operation, "blocks"):
        return _control_flow(operation, bits, depth)
    if isinstance(operation, lib.PauliEvolutionGate):
        # Its definition is only an approximation, which different operators can share.
        own = _value((operation.operator, operation.time), bits)
    else:
        own = _own_matrix(operation)
    if (definition := definition_of(operation)) is not None:
        return own, _circuit(definition, depth)
    return own, operation.name, _value(getattr(operation, "params", ()), bits)


def _own_matrix(operation: Any) -> str | None:
    methods = [getattr(type(operation), name, None) for name in ("to_matrix", "__array__")]
    if all(one.__module__.startswith(("qiskit.", "qiskit_aer.")) for one in methods if one):
        return None
    try:
        return fingerprint(Operator(at_probe(alone(operation))).data)
    except QiskitError:
        return None


def _control_flow(operation: Any, bits: Bits, depth: int) -> tuple[Any, ...]:
    blocks, head = operation.blocks, getattr(operation, "condition", None)
    if isinstance(operation, SwitchCaseOp):
        head = operation.target, [values for values, _ in operation.cases_specifier()]
    elif isinstance(operation, ForLoopOp):
        steps, counter, body = operation.params
        head = repr(steps)
        if isinstance(counter, Parameter) and body.has_parameter(counter):
            blocks = [body.assign_parameters({counter: Parameter(f"loop counter {depth}")})]
    elif head is None:
        head = operation.duration, operation.unit, [repr(one) for one in operation.annotations]
    return _value(head, bits), *(_circuit(block, depth + 1) for block in blocks)


def _value(value: Any, bits: Bits) -> Any:
    if isinstance(value, Parameter):
        return ("parameter", value.name)
    if isinstance(value, ParameterExpression):
        # Its text alone can drop brackets and digits.
        number = value.bind_all({parameter: probe(parameter) for parameter in value.parameters})
        return str(value), f"{number:.14g}"
    if isinstance(value, np.ndarray):
        return fingerprint(
            value.shape, value.dtype.str, value.tolist() if value.dtype == "O" else value
        )
    if isinstance(value, list | tuple | ClassicalRegister):
        return tuple(_value(one, bits) for one in value)
    if isinstance(value, Integral):
        # Copying a circuit turns a condition's 1 into True.
        return str(int(value))
    if isinstance(value, Clbit):
        return ("bit", bits[value])
    if isinstance(value, expr.Expr):
        fields = [getattr(value, name) for name in _FIELDS if hasattr(value, name)]
        if name := getattr(value, "name", None):
            fields = [name]
        return type(value).__name__, repr(value.type), _value(fields, bits)
    if hasattr(value, "to_sparse_list"):
        return repr(SparseObservable(value).to_sparse_list())
    return "default" if value is CASE_DEFAULT else repr(value)
