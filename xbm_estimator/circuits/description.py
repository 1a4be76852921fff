"""A circuit as nested tuples of plain values, equal only for circuits that do the same."""

from __future__ import annotations

import copy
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

from ..observables.source import fingerprint
from .held import Held
from .operations import definition_of, has_own_matrix
from .walk import alone, at_probe, probe

Bits = Mapping[Any, int]

# Their numbers say all about them, and their definitions can take long to build.
_NUMERIC = (lib.Initialize, lib.StatePreparation, lib.DiagonalGate)
_MATRICES = (lib.UnitaryGate, lib.HamiltonianGate)
_FIELDS = ("op", "var", "value", "operand", "left", "right", "target", "index")


def describe(circuit: QuantumCircuit) -> tuple[Any, ...]:
    """Return what a circuit does. Names that Qiskit makes up are left out."""
    return tuple(parameter.name for parameter in circuit.parameters), _circuit(circuit, 0)


def is_symbolic(circuit: QuantumCircuit) -> bool:
    """Tell whether `same_symbolic` serves for a circuit: `==` takes nearby numbers as equal."""
    return _is_plain(circuit) and not any(
        isinstance(param, float) for item in circuit.data for param in item.params
    )


def same_symbolic(known: QuantumCircuit, other: QuantumCircuit) -> bool:
    """Tell, quicker than by `describe`, whether a circuit is the same as a symbolic one."""
    return (
        known.num_parameters == other.num_parameters
        and known.qubits == other.qubits
        and known.global_phase == other.global_phase
        and known.data == other.data
        and _is_plain(other)
    )


def _is_plain(circuit: QuantumCircuit) -> bool:
    return (
        circuit.layout is None
        and not circuit.num_clbits
        and all(item.is_standard_gate() and item.label is None for item in circuit.data)
    )


def _circuit(circuit: QuantumCircuit, depth: int) -> tuple[Any, ...]:
    bits = {bit: at for some in (circuit.qubits, circuit.clbits) for at, bit in enumerate(some)}
    place = bits.__getitem__
    steps: list[Any] = [circuit.num_qubits, circuit.num_clbits, _value(circuit.global_phase, bits)]
    for item in circuit.data:
        if item.is_standard_gate():
            # This loop is on the path of every estimate, so it is kept flat.
            steps += item.name, item.label, *map(place, item.qubits)
            for param in item.params:
                steps.append(param if type(param) is float else _value(param, bits))
        else:
            where = tuple(map(place, item.qubits)), tuple(map(place, item.clbits))
            steps.append((where, *_operation(item.operation, bits, depth)))
    return tuple(steps)


def _operation(operation: Any, bits: Bits, depth: int) -> tuple[Any, ...]:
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
    if isinstance(operation, Held):
        return repr(operation.modifiers), _circuit(operation.content(), depth)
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
        own = _matrix(operation) if has_own_matrix(operation) else None
    if not kind.__module__.startswith("qiskit"):
        # A definition is cached once built, and would outlive a later edit of the user's gate.
        operation = copy.copy(operation)
    if (definition := definition_of(operation)) is not None:
        return own, _circuit(definition, depth)
    return own, operation.name, _value(getattr(operation, "params", ()), bits)


def _matrix(operation: Any) -> str | None:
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
