"""The user's circuit, compiled once, and the circuits made by adding a suffix to it."""

from __future__ import annotations

from functools import cached_property

from qiskit import ClassicalRegister, QuantumCircuit
from qiskit.circuit import Qubit

from .._util.bits import Floats
from .._util.cache import Cache
from ..planning.settings import Setting
from .cleanup import (
    active_qubits,
    first_random_step,
    for_simulation,
    has_controlled_parameter,
    without_final_measurements,
)
from .device import Device
from .digest import Content
from .suffix import Suffix, build_suffix

# A sampler's result cannot hold a register under one of these names.
_RESERVED = {"shape", "size", "ndim", "keys", "values", "items"}
_MOST_CIRCUITS = 64
_MOST_SUFFIXES = 4096


class Preparation:
    """A circuit that is ready for a device.

    Attributes:
        circuit: The compiled circuit, without final measurements.
        places: Where each of the user's qubits ends up in it.
        register: The name of the register that a suffix measures into.
    """

    def __init__(self, given: QuantumCircuit, device: Device) -> None:
        self.given, self.device = Content(given.copy()), device
        circuit = without_final_measurements(given)
        if device.graph is None and device.supports("initialize"):
            circuit = for_simulation(circuit)
        self.circuit, self.places = device.compile(circuit, pinned=given.layout is not None)
        if fault := device.fault(self.circuit):
            raise ValueError(f"the device cannot run {fault}; remove it or choose other qubits")
        names = {register.name for register in (*self.circuit.cregs, *self.circuit.qregs)}
        if clashes := _RESERVED & {register.name for register in self.circuit.cregs}:
            raise ValueError(
                f"a sampler cannot return a register named {clashes.pop()!r}; rename it"
            )
        taken = [name + "_" for name in names if name.rstrip("_") == "xbm"]
        self.register = max(taken, default="xbm")
        order = {parameter.name: index for index, parameter in enumerate(given.parameters)}
        self.parameters = tuple(parameter.name for parameter in self.circuit.parameters)
        self._columns = [order[name] for name in self.parameters]
        self._circuits: Cache[QuantumCircuit] = Cache(_MOST_SUFFIXES)

    @cached_property
    def random_step(self) -> str | None:
        """The first instruction that makes the state differ from shot to shot."""
        return first_random_step(self.circuit)

    @cached_property
    def must_bind(self) -> bool:
        """Whether we bind the values: Aer silently takes a controlled gate's parameter as 0."""
        return has_controlled_parameter(self.circuit)

    @cached_property
    def active(self) -> frozenset[int]:
        """The qubits that the compiled circuit acts on."""
        return active_qubits(self.circuit)

    def arrange(self, values: Floats) -> Floats:
        """Order the user's parameter values for the compiled circuit, which may have fewer."""
        return values[..., self._columns]

    def measured(self, suffix: Suffix) -> QuantumCircuit:
        """Return the whole circuit, checked against the device."""
        return self._circuits.get(suffix, lambda: self._assemble(suffix))

    def _assemble(self, suffix: Suffix) -> QuantumCircuit:
        width = max(self.circuit.num_qubits, max(suffix.qubits) + 1)
        tail = self.device.translate(suffix.unitary_part(width))
        register = ClassicalRegister(len(suffix.decoder.qubits), self.register)
        tail.add_register(register)
        tail.measure(suffix.decoder.qubits, register)
        if fault := self.device.fault(tail):
            raise ValueError(f"the device cannot run {fault}; put the observable on other qubits")
        circuit = self.circuit.copy()
        circuit.add_bits([Qubit() for _ in range(width - circuit.num_qubits)])
        circuit.add_register(register)
        circuit.compose(tail, range(width), register, inplace=True, copy=False)
        return circuit


class Compiler:
    """Compiles for one device, and remembers what it has compiled."""

    def __init__(self, device: Device) -> None:
        self.device = device
        self._recent: tuple[Preparation, ...] = ()
        self._suffixes: Cache[dict[Setting, Suffix]] = Cache(_MOST_CIRCUITS)

    def prepare(self, circuit: QuantumCircuit, exact: bool = False) -> Preparation:
        """Return the compiled circuit. Circuits are known by content, as they may be edited."""
        content = Content(circuit)
        for known in self._recent:
            if known.given.matches(content):
                break
        else:
            known = Preparation(circuit, self.device)
        others = [other for other in self._recent if other is not known]
        self._recent = (known, *others[: _MOST_CIRCUITS - 1])
        return known

    def suffix(self, setting: Setting, places: tuple[int, ...]) -> Suffix:
        """Return the suffix for a setting whose bit j is on the qubit `places[j]`."""
        known = self._suffixes.get(places, dict)
        if (found := known.get(setting)) is None:
            if len(known) >= _MOST_SUFFIXES:
                known.clear()
            found = known[setting] = build_suffix(setting, places, self.device)
        return found

    def calibration(self, qubits: tuple[int, ...], flipped: bool) -> tuple[Preparation, Suffix]:
        """Return the circuit that reads these qubits in 0, or in 1."""
        circuit = QuantumCircuit(max(qubits) + 1)
        if flipped:
            circuit.x(qubits)
        preparation = self.prepare(self.device.translate(circuit))
        return preparation, self.suffix(Setting((), (1 << len(qubits)) - 1), qubits)
