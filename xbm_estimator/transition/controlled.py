"""Preparing (|0⟩|bra⟩ + |1⟩|ket⟩) / √2 while controlling as little as possible.

Gates that both circuits have run uncontrolled. For a rotation about Y or Z by a in one circuit and
b in the other, X reverses the direction, so R((a + b) / 2), CX, R((a - b) / 2), CX does it. Two
such rotations in a row on one qubit share their CX pair.

Stored jobs know a transition pub by these gates, so they must stay the same.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from difflib import SequenceMatcher
from itertools import zip_longest
from typing import Any, NamedTuple

from qiskit import QuantumCircuit, transpile
from qiskit.circuit import CircuitInstruction, ControlModifier, Gate, ParameterExpression
from qiskit.circuit.library import StatePreparation
from qiskit.exceptions import QiskitError
from qiskit.transpiler import Target

from ..circuits.cleanup import IDLE, first_random_step, without_final_measurements
from ..circuits.expansion import expand
from ..circuits.modifiers import DeferredGate
from ..circuits.walk import alone, instructions, names, rewrite

_ROTATIONS = ("ry", "rz")
BASIS = [*_ROTATIONS, "x", "y", "z", "h", "s", "sdg", "sx", "cx", "cz", "swap"]
# Aligning is quadratic at worst. Past this many pairs, only a common start is shared.
_MOST_PAIRS = 4_000_000
# The attribute in which a circuit, and its copies, keep the two that it was built from.
_SIDES = "_xbm_sides"


class _PlacedGate(NamedTuple):
    gate: Gate
    qubits: tuple[int, ...]

    @property
    def key(self) -> tuple[str, tuple[int, ...]]:
        return self.gate.name, self.qubits


_Flat = tuple[list[_PlacedGate], Any]


def superpose(bra: QuantumCircuit, ket: QuantumCircuit) -> QuantumCircuit:
    """Build the circuit of a transition pub.

    Args:
        bra: Prepares the left state.
        ket: Prepares the right state, on as many qubits.

    Returns:
        The circuit, with the ancilla as its highest qubit.

    Raises:
        ValueError: One of the two is not unitary.
    """
    circuit = _interleave(_flatten(bra, "bra"), _flatten(ket, "ket"), bra.num_qubits)
    sides = [_unitary_part(expand(side, evolution="deferred")) for side in (bra, ket)]
    if any("deferred" in names(side) for side in sides):
        # The mode is not known yet, so one gate carries both the formula and the true evolution.
        gate = DeferredGate(_controlled_whole(*sides))
        gate.definition = circuit
        circuit = alone(gate)
    # A parameter of a delay has gone, but the caller still gives it a value.
    for parameter in {*bra.parameters, *ket.parameters} - set(circuit.parameters):
        circuit.rz(parameter, bra.num_qubits)
        circuit.rz(-parameter, bra.num_qubits)
    vars(circuit)[_SIDES] = bra.copy(), ket.copy()
    return circuit


def sides_of(circuit: QuantumCircuit) -> tuple[QuantumCircuit, QuantumCircuit] | None:
    """Find what a circuit was built from.

    Args:
        circuit: Any circuit.

    Returns:
        The bra and the ket if it, or the circuit that it is a copy of, comes from `superpose`.
    """
    return vars(circuit).get(_SIDES)


def _controlled_whole(bra: QuantumCircuit, ket: QuantumCircuit) -> QuantumCircuit:
    """Control each circuit as a whole, with its evolutions left as they are."""
    circuit = QuantumCircuit(bra.num_qubits + 1)
    circuit.h(bra.num_qubits)
    for state, side in enumerate((bra, ket)):
        circuit.append(
            DeferredGate(side, [ControlModifier(1, state)]), [-1, *range(bra.num_qubits)]
        )
    return circuit


def _interleave(bra: _Flat, ket: _Flat, ancilla: int) -> QuantumCircuit:
    (first, first_phase), (second, second_phase) = bra, ket
    circuit = QuantumCircuit(ancilla + 1, global_phase=first_phase)
    circuit.h(ancilla)
    if (phase := _difference(second_phase, first_phase)) is not None:
        circuit.p(phase, ancilla)
    flipped: set[int] = set()

    def toggle(qubit: int) -> None:
        circuit.cx(ancilla, qubit)
        flipped.symmetric_difference_update({qubit})

    for left, right in _aligned(first, second):
        step = left or right
        assert step is not None
        if step.gate.name in _ROTATIONS:
            a, b = (side.gate.params[0] if side else 0.0 for side in (left, right))
            if (gap := _difference(a, b)) is not None:
                rotate, qubit = getattr(circuit, step.gate.name), step.qubits[0]
                # The two halves commute, so the differing one goes where a CX is already open.
                if qubit in flipped:
                    rotate(gap / 2, qubit)
                    toggle(qubit)
                    rotate((a + b) / 2, qubit)
                else:
                    rotate((a + b) / 2, qubit)
                    toggle(qubit)
                    rotate(gap / 2, qubit)
                continue
        for qubit in sorted(flipped.intersection(step.qubits)):
            toggle(qubit)
        if step.gate.name == "deferred":
            for state, side in enumerate((left, right)):
                if side:
                    deferred = DeferredGate(alone(side.gate), [ControlModifier(1, state)])
                    circuit.append(deferred, (ancilla, *step.qubits))
        elif (left and right) or step.gate.name in _ROTATIONS:
            circuit.append(step.gate, step.qubits)
        else:
            controlled = step.gate.control(1, ctrl_state=int(left is None), annotated=False)
            circuit.append(controlled, (ancilla, *step.qubits))
    for qubit in sorted(flipped):
        toggle(qubit)
    return circuit


def _difference(first: Any, second: Any) -> Any:
    """Return first - second, or None if that is zero for all parameter values."""
    if isinstance(first, ParameterExpression) or isinstance(second, ParameterExpression):
        return None if first == second else first - second
    return first - second or None


def _flatten(given: QuantumCircuit, role: str) -> _Flat:
    """Return the circuit as rotations, fixed gates and deferred ones, and its global phase."""
    try:
        circuit = transpile(
            rewrite(_unitary_part(expand(given, evolution="shortest")), _synthesized),
            target=Target.from_configuration(
                [*BASIS, "deferred"], custom_name_mapping={"deferred": DeferredGate}
            ),
            optimization_level=0,
            qubits_initially_zero=False,
        )
    except (QiskitError, ValueError) as error:
        raise ValueError(f"the {role} circuit cannot be controlled: {error}") from None
    steps = [_PlacedGate(item.operation, qubits) for item, qubits in instructions(circuit)]
    return steps, circuit.global_phase


def _synthesized(item: CircuitInstruction) -> QuantumCircuit | None:
    """Open a matrix. The transpiler's way varies between processes, and would stop `recover`."""
    return item.operation.definition if item.name == "unitary" and len(item.qubits) > 1 else None


def _unitary_part(expanded: QuantumCircuit) -> QuantumCircuit:
    """Return the gates alone. Fresh qubits need no reset."""
    circuit = without_final_measurements(expanded)
    if step := first_random_step(circuit):
        raise ValueError(f"it has a mid-circuit {step}; prepare the state with unitary gates only")
    result = QuantumCircuit(circuit.num_qubits, global_phase=circuit.global_phase)
    for item, qubits in instructions(circuit):
        if item.name == "initialize":
            result.append(StatePreparation(item.params), qubits)
        elif item.name not in {*IDLE, "reset"}:
            result.append(item.operation, qubits, copy=False)
    return result


def _aligned(
    first: Sequence[_PlacedGate], second: Sequence[_PlacedGate]
) -> Iterator[tuple[_PlacedGate | None, _PlacedGate | None]]:
    """Yield every step in order, paired with the other circuit's where the two are alike."""
    keys = [[step.key for step in steps] for steps in (first, second)]
    start = next((at for at, (a, b) in enumerate(zip_longest(*keys)) if a != b), len(first))
    yield from zip(first[:start], second[:start], strict=True)
    first, second = first[start:], second[start:]
    matches = [(len(first), len(second), 0)]
    if len(first) * len(second) <= _MOST_PAIRS:
        matcher = SequenceMatcher(None, keys[0][start:], keys[1][start:], autojunk=False)
        matches = list(matcher.get_matching_blocks())
    left = right = 0
    for i, j, size in matches:
        yield from ((step, None) for step in first[left:i])
        yield from ((None, step) for step in second[right:j])
        left, right = i + size, j + size
        yield from zip(first[i:left], second[j:right], strict=True)
