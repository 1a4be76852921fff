"""The gates that follow the user's circuit, and the decoder that goes with them."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, partial

from qiskit import QuantumCircuit

from ..devices.device import Device
from ..planning.gates import Gate, diagonalize, diagonalize_along
from ..planning.settings import Setting
from .decoder import Decoder
from .trees import gather_mask


@dataclass(frozen=True, eq=False)
class Suffix:
    """Gates by name and qubits, then a measurement of `decoder.qubits`."""

    gates: tuple[Gate, ...]
    decoder: Decoder

    @cached_property
    def qubits(self) -> set[int]:
        """Every qubit that it touches."""
        return {qubit for _, qubits in self.gates for qubit in qubits} | set(self.decoder.qubits)

    def unitary_part(self, width: int) -> QuantumCircuit:
        """Return the gates as a circuit."""
        circuit = QuantumCircuit(width)
        for name, qubits in self.gates:
            getattr(circuit, name)(*qubits)
        return circuit


def build_suffix(setting: Setting, places: Sequence[int], device: Device | None) -> Suffix:
    """Return the suffix for a setting whose bit j is on the qubit `places[j]`.

    Each bit of a decoded state is the outcome of a Pauli: Z for a plain bit, and for a block its
    sign and the parities inside it. Following those Paulis through the gates gives the decoder.
    """
    if device is None or device.graph is None or device.all_to_all:
        paulis = diagonalize(setting, places)
    else:
        gather = partial(gather_mask, graph=device.graph, device=device)
        paulis = diagonalize_along(setting, places, gather)

    def as_state(bits: int) -> int:
        # A parity with the block's top bit, plus that bit, is the bit itself.
        for block in setting.blocks:
            if bits & block.top:
                bits ^= block.mask ^ block.top
        return bits

    measured = tuple(sorted(qubit for qubit, bits in paulis.z.items() if bits))
    columns = tuple(as_state(paulis.z[qubit]) for qubit in measured)
    return Suffix(
        tuple(paulis.gates), Decoder(measured, columns, as_state(paulis.signs), len(places))
    )
