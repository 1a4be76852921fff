"""The user's circuit, compiled once, and the circuits made by adding a suffix to it."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property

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
from ..circuits.expansion import expand
from ..circuits.purify import purified
from ..devices.amplification import amplified
from ..devices.angles import without_cancelled_parameters, without_deferred
from ..devices.device import Device
from ..devices.parameters import DerivedAngles, ParameterMap
from .suffix import Suffix

# A sampler's result cannot hold a register under one of these names.
_RESERVED = {"shape", "size", "ndim", "keys", "values", "items"}
MOST_SUFFIXES = 4096


class Preparation:
    """A circuit that is ready for a device.

    Args:
        circuit: An expanded circuit, which is edited in place.
        given: The names of the user's parameters, in order.
        device: What to compile for.
        exact: Whether it must have a single state vector, on further qubits if need be.

    Attributes:
        circuit: The compiled circuit, without final measurements.
        places: Where each of the user's qubits ends up in it.
        register: The name of the register that a suffix measures into.

    Raises:
        ValueError: The device cannot run the circuit.
    """

    def __init__(
        self, circuit: QuantumCircuit, given: Sequence[str], device: Device, exact: bool
    ) -> None:
        derived: list[DerivedAngles] = []
        width, laid_out = circuit.num_qubits, circuit.layout is not None
        circuit = without_deferred(_state_part(circuit, device, exact), derived)
        circuit, places = device.compile(circuit, laid_out, derived)
        circuit = without_cancelled_parameters(circuit)
        if device.is_ideal and len(active_qubits(circuit)) >= STABILIZER_QUBITS:
            # Done here once, and not for each suffix when its method is chosen.
            clifford = as_clifford(circuit)
            circuit = circuit if clifford is None else clifford
        if fault := device.fault(circuit):
            raise ValueError(f"the device cannot run {fault}; remove it or choose other qubits")
        self.circuit, self.device, self.places = circuit, device, places[:width]
        self.register = _free_register_name(circuit)
        self._map = ParameterMap(given, circuit, derived, device)
        self._circuits: Cache[tuple[QuantumCircuit, float]] = Cache(MOST_SUFFIXES)

    @property
    def parameters(self) -> tuple[str, ...]:
        """The names of the compiled circuit's parameters, in the order of `arrange`."""
        return self._map.names

    @cached_property
    def random_step(self) -> str | None:
        """The first instruction that makes the state differ from shot to shot."""
        return first_random_step(self.circuit)

    @cached_property
    def must_bind(self) -> bool:
        """Whether its circuits must go through `bound`, rather than be sent with their values."""
        scheduled = self.device.has_scheduling_stage and bool(self.parameters)
        return scheduled or aer_misbinds(self.circuit)

    @cached_property
    def active(self) -> frozenset[int]:
        """The qubits that the compiled circuit acts on."""
        return active_qubits(self.circuit)

    def arrange(self, values: Floats) -> Floats:
        """Turn the user's parameter values into the compiled circuit's.

        Args:
            values: The user's, along the last axis.

        Returns:
            An array whose last axis follows `parameters`.

        Raises:
            ValueError: A value takes a gate out of the device's bounds.
        """
        return self._map.apply(values)

    def measured(self, suffix: Suffix, factor: float = 1.0) -> QuantumCircuit:
        """Return a whole circuit, ready to send.

        Args:
            suffix: What follows the preparation.
            factor: How many times the gate noise is wanted.

        Returns:
            The preparation, the suffix and its measurements, checked against the device.

        Raises:
            ValueError: The device cannot run it.
        """
        return self._whole(suffix, factor)[0]

    def bound(self, circuit: QuantumCircuit, values: Floats) -> QuantumCircuit:
        """Finish a circuit that had to wait for its values.

        Args:
            circuit: From `measured`, where `must_bind` holds.
            values: One binding, from `arrange`.

        Returns:
            The circuit to send.
        """
        result = self.device.scheduled(circuit.assign_parameters(values))
        result.metadata = circuit.metadata
        return result

    def reached(self, suffix: Suffix, factor: float) -> float:
        """Return the noise factor that `measured` really has, since gates repeat in whole pairs.

        Args:
            suffix: What follows the preparation.
            factor: How many times the gate noise is wanted.

        Returns:
            The factor reached.

        Raises:
            ValueError: The device cannot run the circuit.
        """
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
            return circuit if self.must_bind else self.device.scheduled(circuit), reached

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


def _state_part(circuit: QuantumCircuit, device: Device, exact: bool) -> QuantumCircuit:
    circuit = without_final_measurements(circuit)
    if device.graph is None and device.supports("initialize"):
        circuit = for_simulation(circuit)
    if exact and first_random_step(circuit):
        circuit = for_simulation(expand(purified(circuit), device.target, "exact"))
    return circuit


def _free_register_name(circuit: QuantumCircuit) -> str:
    if clashes := _RESERVED & {register.name for register in circuit.cregs}:
        raise ValueError(f"a sampler cannot return a register named {clashes.pop()!r}; rename it")
    used = {register.name for register in (*circuit.cregs, *circuit.qregs)}
    return max((name + "_" for name in used if name.rstrip("_") == "xbm"), default="xbm")
