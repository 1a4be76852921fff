"""Transition amplitudes, by the one-ancilla construction of the paper's appendix A."""

from __future__ import annotations

from typing import Any

import numpy as np
from qiskit import QuantumCircuit

from ..observables.base import Part
from ..observables.coerce import as_observables
from .controlled import superpose


def transition_pub(
    bra: QuantumCircuit,
    observable: Any,
    ket: QuantumCircuit,
    parameter_values: Any = None,
    *,
    part: Part = "both",
) -> tuple[QuantumCircuit, Any, Any]:
    """Return a pub whose value is ⟨bra|observable|ket⟩, global phases included.

    The pub's circuit has one more qubit, the highest. In a loop, build the pub once and run
    `(pub[0], pub[1], values)`.

    Args:
        bra: Prepares the left state with unitary gates.
        observable: Any observable or array of them. It need not be Hermitian.
        ket: Prepares the right state.
        parameter_values: For the parameters of both circuits: a dict, or an array in the order of
            `pub[0].parameters`, which is by name.
        part: "both" gives a complex value. "real" or "imag" gives that part as a real number, with
            half the circuits for a real matrix.

    Returns:
        The circuit, the observables and the parameter values, for `XBMEstimator.run`.

    Raises:
        TypeError: `bra` or `ket` is not a circuit.
        ValueError: A circuit is not unitary or has a layout, the widths differ, or two different
            parameters share a name.
    """
    if part not in ("both", "real", "imag"):
        raise ValueError(f"part must be 'both', 'real' or 'imag', not {part!r}")
    for role, circuit in (("bra", bra), ("ket", ket)):
        if not isinstance(circuit, QuantumCircuit):
            raise TypeError(f"{role} must be a QuantumCircuit, not {type(circuit).__name__}")
        if circuit.layout is not None:
            raise ValueError(
                f"{role} has been transpiled onto a layout; pass the circuit as written, and the "
                "estimator compiles the pub for the device"
            )
    observables = as_observables(observable)
    widths = [bra.num_qubits, *(one.num_qubits for one in observables.flat), ket.num_qubits]
    if len(set(widths)) > 1:
        raise ValueError(f"bra, observable and ket must have one number of qubits, not {widths}")
    named = {parameter.name: parameter for parameter in bra.parameters}
    for parameter in ket.parameters:
        if named.get(parameter.name, parameter) != parameter:
            raise ValueError(
                f"bra and ket have different parameters both named {parameter.name}; share one "
                "Parameter, or give the circuits different parameter prefixes"
            )
    joined = np.empty(observables.shape, dtype=object)
    for index, one in np.ndenumerate(observables):
        joined[index] = one._transition(part)
    return superpose(bra, ket), joined[()], parameter_values
