"""Circuits too wide for a state vector: Aer's method for their shots, and their exact values.

A Clifford circuit goes to the stabilizer method, and any other to a matrix product state.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from itertools import product
from typing import Any

import numpy as np
from numpy.typing import NDArray
from qiskit import QuantumCircuit
from qiskit.quantum_info import Pauli
from qiskit_aer.library import SaveExpectationValue, SaveProbabilities

from .._util.bits import Floats, set_bits, to_ints
from .._util.limits import MAX_STATE_QUBITS
from ..circuits.cleanup import IDLE, active_qubits
from ..circuits.clifford import STABILIZER_QUBITS, as_clifford
from ..circuits.expansion import expand
from ..circuits.walk import instructions
from ..measurement.preparation import Preparation
from ..measurement.suffix import Suffix
from ..observables.pauli.source import Strings
from .entanglement import chain_order
from .states import ideal_device, simulator

MOST_READ_QUBITS = 16
# A gate on a bond of 2^8 takes about a second.
_MOST_BOND_QUBITS = 8
_MOST_PROJECTORS = 12
_CHAIN = "matrix_product_state"
_UNROUNDED = {
    "matrix_product_state_truncation_threshold": 1e-30,
    "mps_lapack": True,
    "zero_threshold": 0.0,
    "chop_threshold": 0.0,
}


def aer_method(circuit: QuantumCircuit, width: int) -> str:
    """Choose Aer's quickest method for shots.

    Args:
        circuit: A compiled circuit.
        width: The number of its active qubits.

    Returns:
        The method's name.
    """
    return _choose(circuit, width)[0]


def for_shots(circuit: QuantumCircuit) -> tuple[str, QuantumCircuit]:
    """Ready a circuit for Aer's sampler.

    Args:
        circuit: Any bound circuit.

    Returns:
        The quickest method, and the circuit in that method's gates.

    Raises:
        ValueError: Aer cannot run the circuit.
    """
    circuit = _compiled(circuit, "automatic")
    method, circuit = _choose(circuit, len(active_qubits(circuit)))
    return method, circuit if method != _CHAIN else _compiled(circuit, method)


def _compiled(circuit: QuantumCircuit, method: str) -> QuantumCircuit:
    device = ideal_device(method)
    return device.compile(expand(circuit, device.target))[0]


def _choose(circuit: QuantumCircuit, width: int) -> tuple[str, QuantumCircuit]:
    if width >= STABILIZER_QUBITS and (clifford := as_clifford(circuit)) is not None:
        return "stabilizer", clifford
    return "statevector" if width <= MAX_STATE_QUBITS else _CHAIN, circuit


def check_entanglement(preparation: Preparation, qubits: Sequence[int], values: Floats) -> None:
    """Refuse a circuit that has no exact value at this width, without simulating it.

    Args:
        preparation: From `Compiler.prepare(circuit, exact=True)`.
        qubits: Those that the circuit or the observable acts on.
        values: One row for each binding, from `preparation.arrange`.

    Raises:
        ValueError: It is not Clifford, and too many gates cross some cut.
    """
    circuit = preparation.circuit
    if chain_order(circuit, qubits, _MOST_BOND_QUBITS) is None and any(
        as_clifford(circuit.assign_parameters(row)) is None for row in values
    ):
        raise ValueError(
            f"precision 0 simulates at most {MAX_STATE_QUBITS} qubits, unless the circuit is "
            f"Clifford or at most {_MOST_BOND_QUBITS} entangling gates cross any cut of it. This "
            f"pub uses {len(qubits)} and has more; give a precision above 0"
        )


def check_reading(suffixes: Sequence[Suffix]) -> None:
    """Refuse suffixes that measure too many qubits for `probabilities`.

    Args:
        suffixes: Those to check.

    Raises:
        ValueError: One of them is too wide.
    """
    if (width := max((len(s.decoder.qubits) for s in suffixes), default=0)) > MOST_READ_QUBITS:
        raise ValueError(
            f"past {MAX_STATE_QUBITS} active qubits, precision 0 takes Pauli sums, and matrices on "
            f"at most {MOST_READ_QUBITS} qubits, not {width}; give a precision above 0"
        )


def probabilities(preparation: Preparation, suffix: Suffix, values: Floats) -> Floats:
    """Return the exact distribution of a suffix's measured bits.

    Args:
        preparation: One for exact mode.
        suffix: What follows it.
        values: One row for each binding, from `preparation.arrange`.

    Returns:
        A row for each binding. Bit j of a column is classical bit j.

    Raises:
        ValueError: The suffix is too wide, or the circuit too entangled.
    """
    check_reading([suffix])

    def read(circuit: QuantumCircuit, place: dict[int, int]) -> None:
        for name, qubits in suffix.gates:
            getattr(circuit, name)(*(place[qubit] for qubit in qubits))
        measured = [place[qubit] for qubit in suffix.decoder.qubits]
        circuit.append(SaveProbabilities(len(measured), "found"), measured)

    return np.array([data["found"] for data in _run(preparation, suffix.qubits, values, read)])


def expectations(
    preparation: Preparation, strings: Strings, places: Sequence[int], values: Floats
) -> NDArray[Any]:
    """Return the exact value of a sum of strings.

    Args:
        preparation: One for exact mode.
        strings: The sum.
        places: The qubit of each of its bits.
        values: One row for each binding, from `preparation.arrange`.

    Returns:
        One value for each binding.

    Raises:
        ValueError: A term has too many projectors, or the circuit is too entangled.
    """
    constant, paulis = _paulis(strings)

    def read(circuit: QuantumCircuit, place: dict[int, int]) -> None:
        for label, (x, z) in enumerate(paulis):
            bits = list(set_bits(x | z))
            pauli = Pauli(([z >> bit & 1 for bit in bits], [x >> bit & 1 for bit in bits]))
            save = SaveExpectationValue(pauli, str(label))
            circuit.append(save, [place[places[bit]] for bit in bits], copy=False)

    found = [
        [data[str(label)] for label in range(len(paulis))]
        for data in _run(preparation, set(places), values, read)
    ]
    return constant + np.array(found) @ np.array(list(paulis.values()))


def _paulis(strings: Strings) -> tuple[Any, dict[tuple[int, int], Any]]:
    """Expand projectors. Return the identity's coefficient, and the others' by X and Z bits."""
    paulis: dict[tuple[int, int], Any] = {}
    masks = map(to_ints, (strings.x, strings.z, strings.projected, strings.wanted))
    for coeff, x, z, projected, wanted in zip(strings.coeffs, *masks, strict=True):
        if (count := projected.bit_count()) > _MOST_PROJECTORS:
            raise ValueError(
                f"past {MAX_STATE_QUBITS} active qubits, precision 0 takes at most "
                f"{_MOST_PROJECTORS} projectors in a term, not {count}; give a precision above 0"
            )
        for chosen in map(sum, product(*((0, 1 << bit) for bit in set_bits(projected)))):
            kept, sign = ~projected | chosen, (-1) ** (chosen & wanted).bit_count()
            key = x & kept, z & kept
            paulis[key] = paulis.get(key, 0) + sign * coeff / 2**count
    return paulis.pop((0, 0), 0), paulis


def _run(
    preparation: Preparation,
    observed: set[int],
    values: Floats,
    read: Callable[[QuantumCircuit, dict[int, int]], None],
) -> Iterator[dict[str, Any]]:
    """Yield what `read` saves for each binding. It is told where each qubit lies."""
    qubits = sorted(preparation.active | observed)
    check_entanglement(preparation, qubits, values)
    order = chain_order(preparation.circuit, qubits, _MOST_BOND_QUBITS) or qubits
    place = {qubit: at for at, qubit in enumerate(order)}
    for row in values:
        circuit = QuantumCircuit(len(order))
        for item, on in instructions(preparation.circuit.assign_parameters(row)):
            if item.name not in IDLE:
                circuit._append(item.replace(qubits=[circuit.qubits[place[one]] for one in on]))
        clifford = as_clifford(circuit)
        method = _CHAIN if clifford is None else "stabilizer"
        circuit = _compiled(circuit, method) if clifford is None else clifford
        read(circuit, place)
        options = {"shots": 1, "enable_truncation": False, **_UNROUNDED}
        result = simulator(method).run(circuit, **options).result()
        if not result.success:
            raise RuntimeError(f"Aer could not simulate the circuit: {result.status}")
        yield result.data(0)
