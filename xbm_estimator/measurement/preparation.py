"""The user's circuit, compiled once, and the circuits made by adding a suffix to it."""

from __future__ import annotations

import marshal
from functools import cached_property
from typing import Any

import numpy as np
from qiskit import ClassicalRegister, QuantumCircuit
from qiskit.circuit import Qubit

from .._util.bits import Floats
from .._util.cache import Cache
from ..circuits.cleanup import (
    active_qubits,
    aer_misbinds,
    first_random_step,
    for_simulation,
    without_final_measurements,
)
from ..circuits.clifford import STABILIZER_QUBITS, as_clifford
from ..circuits.description import describe, is_symbolic, same_symbolic
from ..circuits.digest import Content
from ..circuits.normal import Evolution, normalise
from ..circuits.purify import purified
from ..circuits.walk import instructions, names
from ..devices.amplification import amplified
from ..devices.angles import Derived, evaluate, without_cancelled_parameters, without_held
from ..devices.device import Device
from ..planning.settings import Setting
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
        parameters: The names of its parameters, in the order of `arrange`.
    """

    def __init__(self, given: Content, device: Device, exact: bool = False) -> None:
        self.given, self.device = given, device
        free = device.all_to_all and device.graph is not None
        evolution: Evolution = "exact" if exact else "shortest" if free else "synthesis"
        circuit = without_final_measurements(normalise(given.circuit, device.target, evolution))
        if device.graph is None and device.supports("initialize"):
            circuit = for_simulation(circuit)
        if exact and first_random_step(circuit):
            circuit = for_simulation(normalise(purified(circuit), device.target, evolution))
        self._derived: list[Derived] = []
        self.circuit, places = device.place(
            without_held(circuit, self._derived), given.circuit.layout is not None, self._derived
        )
        self.circuit = without_cancelled_parameters(self.circuit)
        wide = self.circuit.num_qubits >= STABILIZER_QUBITS
        if device.is_ideal and wide and len(active_qubits(self.circuit)) >= STABILIZER_QUBITS:
            # Done here once, and not for each suffix when its method is chosen.
            clifford = as_clifford(self.circuit)
            self.circuit = self.circuit if clifford is None else clifford
        self.places = places[: given.circuit.num_qubits]
        if fault := device.fault(self.circuit):
            raise ValueError(f"the device cannot run {fault}; remove it or choose other qubits")
        used = {register.name for register in (*self.circuit.cregs, *self.circuit.qregs)}
        if clashes := _RESERVED & {register.name for register in self.circuit.cregs}:
            raise ValueError(
                f"a sampler cannot return a register named {clashes.pop()!r}; rename it"
            )
        taken = [name + "_" for name in used if name.rstrip("_") == "xbm"]
        self.register = max(taken, default="xbm")
        self._order = {one.name: index for index, one in enumerate(given.circuit.parameters)}
        self.parameters = tuple(parameter.name for parameter in self.circuit.parameters)
        self._check_parameters()
        self._columns = [self._order.get(name, 0) for name in self.parameters]
        self._bounded = _bounded_gates(self.circuit, device)
        self._circuits: Cache[tuple[QuantumCircuit, float]] = Cache(_MOST_SUFFIXES)

    def _check_parameters(self) -> None:
        needed = set(self.parameters)
        for one in self._derived:
            needed |= {p.name for given in one.inputs for p in getattr(given, "parameters", ())}
        needed -= {name for one in self._derived for name in one.names}
        if unknown := needed - self._order.keys():
            raise ValueError(
                f"a gate needs a value for {min(unknown)}, which is not among the circuit's "
                "parameters; list it in the params of the gate whose definition uses it"
            )

    @cached_property
    def random_step(self) -> str | None:
        """The first instruction that makes the state differ from shot to shot."""
        return first_random_step(self.circuit)

    @cached_property
    def must_bind(self) -> bool:
        """Whether we bind the values: Aer silently takes a controlled gate's parameter as 0."""
        return aer_misbinds(self.circuit)

    @cached_property
    def active(self) -> frozenset[int]:
        """The qubits that the compiled circuit acts on."""
        return active_qubits(self.circuit)

    def arrange(self, values: Floats) -> Floats:
        """Return the compiled circuit's values for the user's, or refuse what the device would."""
        if not (self._derived or self._bounded):
            return values[..., self._columns]
        rows = values.reshape(-1, len(self._order))
        known = dict(zip(self._order, rows.T, strict=True))
        for one in self._derived:
            known |= one.columns(known, len(rows))
        for name, params in self._bounded:
            for angles in evaluate(params, known, len(rows)).tolist():
                if not self.device.takes(name, angles):
                    raise ValueError(
                        f"the parameter values give {name}({', '.join(map(str, params))}) the "
                        f"angles {angles}, which the device does not take; keep them in range"
                        + ", [0, π/2], or pass the circuit untranspiled"
                        * (name == "rzz")
                    )
        arranged = np.array([known[name] for name in self.parameters]).T
        return arranged.reshape(*values.shape[:-1], len(self.parameters))

    def measured(self, suffix: Suffix, factor: float = 1.0) -> QuantumCircuit:
        """Return the whole circuit, checked against the device, with its gate noise amplified."""
        return self._whole(suffix, factor)[0]

    def reached(self, suffix: Suffix, factor: float) -> float:
        """Return the factor that `measured` really has, since gates repeat in whole pairs."""
        return self._whole(suffix, factor)[1]

    def _whole(self, suffix: Suffix, factor: float) -> tuple[QuantumCircuit, float]:
        def build() -> tuple[QuantumCircuit, float]:
            circuit, reached = self._assemble(suffix), 1.0
            if factor != 1:
                circuit, reached = amplified(circuit, factor, self.device)
                if fault := self.device.fault(circuit):
                    raise ValueError(
                        f"amplifying the noise takes {fault}, which the device cannot run; use "
                        "a resilience_level below 2"
                    )
            return self.device.scheduled(circuit), reached

        return self._circuits.get((suffix, factor), build)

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


def _bounded_gates(circuit: QuantumCircuit, device: Device) -> list[tuple[str, list[Any]]]:
    """Return the gates whose angles can be checked only once the parameters have values."""
    if not (circuit.num_parameters and any(map(device.bounds, names(circuit)))):
        return []
    free = set(circuit.parameters)
    return [
        (item.name, item.params)
        for item, _ in instructions(circuit)
        if device.bounds(item.name) and item.is_parameterized()
        if all(free.issuperset(getattr(param, "parameters", ())) for param in item.params)
    ]


class Compiler:
    """Compiles for one device, and remembers what it has compiled."""

    def __init__(self, device: Device) -> None:
        self.device = device
        self._prepared: Cache[Preparation] = Cache(_MOST_CIRCUITS)
        self._ansatz: dict[bool, Preparation] = {}
        self._suffixes: Cache[dict[Setting, Suffix]] = Cache(_MOST_CIRCUITS)

    def prepare(self, circuit: QuantumCircuit, exact: bool = False) -> Preparation:
        """Return the compiled circuit. Circuits are known by content, as they may be edited.

        If `exact`, it has a single state vector, on further qubits after the user's if need be.
        """
        # An optimiser sends one ansatz again and again.
        if (last := self._ansatz.get(exact)) and same_symbolic(last.given.circuit, circuit):
            return last
        description = describe(circuit)
        registers = tuple(
            (register.name, *(circuit.find_bit(bit).index for bit in register))
            for register in circuit.cregs
        )
        # Bytes are hashed once, where a tuple would be hashed at each step of the cache.
        key = marshal.dumps((description, registers, circuit.layout is None, exact), 2)
        found = self._prepared.get(
            key, lambda: Preparation(Content(circuit.copy(), description), self.device, exact)
        )
        if circuit.num_parameters and is_symbolic(circuit):
            self._ansatz[exact] = found
        return found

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
