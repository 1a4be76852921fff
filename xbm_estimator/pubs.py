"""Reading and checking estimator pubs."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass
from numbers import Real
from typing import Any, NamedTuple

import numpy as np
from qiskit import QuantumCircuit
from qiskit.primitives import BindingsArray
from qiskit.primitives.containers.estimator_pub import EstimatorPub

from ._util.bits import Floats, Ints
from .observables.base import Observable
from .observables.coerce import as_observables
from .observables.source import Placed


@dataclass(frozen=True)
class Pub:
    """A pub, broadcast and flattened. Nothing in it changes if the user's objects do.

    Attributes:
        observables: Each distinct observable once.
        values: One row for each binding, in the order of `circuit.parameters`.
        observable_ids: The observable of each element of the result, flattened.
        binding_ids: The binding of each element.
    """

    circuit: QuantumCircuit
    metadata: dict[str, Any]
    observables: list[Placed]
    values: Floats
    shape: tuple[int, ...]
    observable_ids: Ints
    binding_ids: Ints
    precision: float


class Sweep(NamedTuple):
    """The bindings of a pub that need the same observables.

    Attributes:
        values: Their parameter values.
        places: Shape (3, elements): each element's index in the pub's flat result, and its binding
            and its observable here.
    """

    pub: Pub
    observables: tuple[Placed, ...]
    values: Floats
    places: Ints


def sweeps_of(pub: Pub) -> list[Sweep]:
    """Return the sweeps of a pub. Job manifests number them, so their order must never change."""
    places = np.array([np.arange(len(pub.binding_ids)), pub.binding_ids, pub.observable_ids])
    if len(pub.observables) == 1 or len(pub.values) == 1:
        return [Sweep(pub, tuple(pub.observables), pub.values, places)] if places.size else []
    needs: dict[int, set[int]] = {}
    for binding, observable in places[1:].T.tolist():
        needs.setdefault(binding, set()).add(observable)
    groups: dict[tuple[int, ...], list[int]] = {}
    for binding, ids in needs.items():
        groups.setdefault(tuple(sorted(ids)), []).append(binding)
    sweeps = []
    for needed, bindings in groups.items():
        own = places[:, np.isin(pub.binding_ids, bindings)]
        own[1:] = np.searchsorted(bindings, own[1]), np.searchsorted(needed, own[2])
        observables = tuple(pub.observables[at] for at in needed)
        sweeps.append(Sweep(pub, observables, pub.values[bindings], own))
    return sweeps


def as_precision(precision: Any) -> float:
    """Return a finite number that is not negative."""
    if not isinstance(precision, Real):
        raise TypeError(f"precision must be a real number, not {type(precision)}.")
    if not 0 <= float(precision) < math.inf:
        raise ValueError(f"precision must be non-negative and finite, not {precision}")
    return float(precision)


def coerce_pub(given: Any, precision: float) -> Pub:
    """Read an `EstimatorPub`, or a tuple whose observables may be matrices too."""
    if isinstance(given, EstimatorPub):
        given = (given.circuit, given.observables, given.parameter_values, given.precision)
    if isinstance(given, QuantumCircuit) or len(given) not in (2, 3, 4):
        EstimatorPub.coerce(given)  # Qiskit's own message explains these two mistakes.
    circuit, observables, *rest = given
    if not isinstance(circuit, QuantumCircuit):
        raise TypeError(f"circuit must be QuantumCircuit, not {type(circuit).__name__}")
    array = as_observables(observables)
    values = _values(circuit, rest[0] if rest else None)
    swept, count = values.shape[:-1], math.prod(values.shape[:-1])
    values = values.reshape(count, circuit.num_parameters)
    if not np.isfinite(values).all():
        name = circuit.parameters[int(np.isfinite(values).all(axis=0).argmin())].name
        raise ValueError(f"parameter {name} is NaN or infinite; every value must be finite")
    try:
        shape = np.broadcast_shapes(array.shape, swept)
    except ValueError:
        raise ValueError(
            f"The observables shape {array.shape} and the parameter values shape "
            f"{swept} are not broadcastable."
        ) from None
    known: dict[Placed, int] = {}
    ids = [known.setdefault(_place(one, circuit), len(known)) for one in array.flat]
    return Pub(
        circuit,
        dict(circuit.metadata),
        list(known),
        values,
        shape,
        np.broadcast_to(np.array(ids, dtype=int).reshape(array.shape), shape).ravel(),
        np.broadcast_to(np.arange(count).reshape(swept), shape).ravel(),
        as_precision(rest[1]) if len(rest) > 1 and rest[1] is not None else precision,
    )


def _values(circuit: QuantumCircuit, values: Any) -> Floats:
    """Return a new array whose last axis follows `circuit.parameters`."""
    # An optimizer's arrays need none of the names that `BindingsArray` is slow to look up.
    plain = isinstance(values, np.ndarray) and values.dtype.kind == "f"
    if plain and circuit.num_parameters > 1 and values.shape[-1:] == (circuit.num_parameters,):
        return np.array(values, dtype=float)
    if values is not None and not isinstance(values, BindingsArray | Mapping):
        if np.iscomplexobj(values) and np.imag(values).any():
            raise ValueError("parameter values must be real, not complex")
        values = {tuple(circuit.parameters): np.real(values) if np.iscomplexobj(values) else values}
    bindings = BindingsArray.coerce(values)
    if bindings.num_parameters != circuit.num_parameters:
        raise ValueError(
            f"The number of values ({bindings.num_parameters}) does not match the number of "
            f"parameters ({circuit.num_parameters}) for the circuit."
        )
    return bindings.as_array(circuit.parameters)


def _place(observable: Observable, circuit: QuantumCircuit) -> Placed:
    """Put the observable on the circuit's qubits, by the circuit's layout if it has none itself."""
    width = observable.num_qubits
    if circuit.layout is not None and not observable._laid_out:
        final = circuit.layout.final_index_layout()
        if width == len(final) < circuit.num_qubits:
            return observable.apply_layout(final, circuit.num_qubits)._placed()
        if width == circuit.num_qubits and final != list(range(len(final))):
            raise ValueError(
                "the circuit's layout moves its qubits and the matrix is as wide as the circuit, "
                "so it could mean either order. Call apply_layout(circuit.layout) on the "
                "MatrixObservable for the order before transpiling, or apply_layout(range(n)) "
                "for the physical order"
            )
    if width != circuit.num_qubits:
        raise ValueError(
            f"The number of qubits of the circuit ({circuit.num_qubits}) does not match the number "
            f"of qubits of the observable ({width}). Resize one, or place the observable with "
            "apply_layout"
        )
    return observable._placed()
