"""The gates that follow the user's circuit, and the decoder that goes with them."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

from qiskit import QuantumCircuit

from .._util.bits import set_bits
from ..devices.device import Device
from ..planning.settings import Setting
from .decoder import Decoder
from .trees import reduce_mask

Gate = tuple[str, tuple[int, ...]]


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
    sign and the parities inside it. Following those Paulis through the gates gives the decoder for
    any network, even where a tree crosses another block or a qubit that is not being observed.
    """
    paulis = _Paulis()
    for bit in set_bits(setting.support):
        paulis.z[places[bit]] = 1 << bit
    for mask, imag in setting.blocks:
        top = mask.bit_length() - 1
        paulis.z[places[top]] = mask if imag else mask ^ 1 << top
        for bit in set_bits(mask):
            paulis.x[places[bit]] = 1 << top
    for mask, _ in setting.blocks:
        top = mask.bit_length() - 1
        if qubits := [qubit for qubit, bits in paulis.x.items() if bits >> top & 1]:
            cnots, pivot = reduce_mask(qubits, device)
            for control, target in cnots:
                paulis.cx(control, target)
            if paulis.z[pivot] >> top & 1:
                paulis.sdg(pivot)
            paulis.h(pivot)

    def as_state(bits: int) -> int:
        # A parity with the block's top bit, plus that bit, is the bit itself.
        for mask, _ in setting.blocks:
            top = mask.bit_length() - 1
            bits ^= (mask ^ 1 << top) * (bits >> top & 1)
        return bits

    measured = tuple(sorted(qubit for qubit, bits in paulis.z.items() if bits))
    columns = tuple(as_state(paulis.z[qubit]) for qubit in measured)
    return Suffix(
        tuple(paulis.gates), Decoder(measured, columns, as_state(paulis.signs), len(places))
    )


class _Paulis:
    """Paulis under Clifford gates. Bit k of `x[qubit]`, `z[qubit]` and `signs` is the k-th Pauli's.

    The gates are chosen from the Paulis as they change, and one step here is a few operations on
    ints, where `PauliList.evolve` would build a circuit and arrays for it.
    """

    def __init__(self) -> None:
        self.x: dict[int, int] = defaultdict(int)
        self.z: dict[int, int] = defaultdict(int)
        self.signs = 0
        self.gates: list[Gate] = []

    def cx(self, control: int, target: int) -> None:
        x, z = self.x, self.z
        self.signs ^= x[control] & z[target] & ~(x[target] ^ z[control])
        x[target] ^= x[control]
        z[control] ^= z[target]
        self.gates.append(("cx", (control, target)))

    def sdg(self, qubit: int) -> None:
        self.signs ^= self.x[qubit] & ~self.z[qubit]
        self.z[qubit] ^= self.x[qubit]
        self.gates.append(("sdg", (qubit,)))

    def h(self, qubit: int) -> None:
        self.signs ^= self.x[qubit] & self.z[qubit]
        self.x[qubit], self.z[qubit] = self.z[qubit], self.x[qubit]
        self.gates.append(("h", (qubit,)))
