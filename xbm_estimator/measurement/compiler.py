"""Compiling circuits and suffixes for one device, each only once."""

from __future__ import annotations

from qiskit import QuantumCircuit

from .._util.cache import Cache
from ..circuits.expansion import Evolution, expand
from ..circuits.identity import key_of, snapshot
from ..devices.device import Device
from ..planning.settings import Setting
from .preparation import MOST_SUFFIXES, Preparation
from .suffix import Suffix, build_suffix

_MOST_CIRCUITS = 64


class Compiler:
    """Compiles for one device, and remembers what it has compiled.

    Args:
        device: What to compile for.
    """

    def __init__(self, device: Device) -> None:
        self.device = device
        self._prepared: Cache[Preparation] = Cache(_MOST_CIRCUITS)
        self._suffixes: Cache[dict[Setting, Suffix]] = Cache(_MOST_CIRCUITS)

    def prepare(self, circuit: QuantumCircuit, exact: bool = False) -> Preparation:
        """Compile a circuit, or find it by its content among those compiled before.

        Args:
            circuit: Any circuit.
            exact: Whether it must have a single state vector, on further qubits after the user's if
                need be.

        Returns:
            The compiled circuit.

        Raises:
            ValueError: The device cannot run it.
        """
        given = [parameter.name for parameter in circuit.parameters]
        context, expanded = (given, circuit.layout is None, exact), None
        # What is compiled is a copy, in which Qiskit may spell a condition differently.
        if (key := key_of((circuit.copy(), context))) is None:
            # Only running the user's own gate classes shows what they do now.
            expanded = self.expand(circuit, exact)
            key = key_of((expanded, context), expanded=True)

        def build() -> Preparation:
            own = self.expand(circuit, exact) if expanded is None else expanded
            return Preparation(own, given, self.device, exact)

        return build() if key is None else self._prepared.get(key, build)

    def expand(self, circuit: QuantumCircuit, exact: bool) -> QuantumCircuit:
        """Make every name in a circuit true.

        Args:
            circuit: Any circuit.
            exact: Whether it is for exact mode.

        Returns:
            An expanded circuit that no later edit of the user's gates can reach.
        """
        free = self.device.all_to_all and self.device.graph is not None
        evolution: Evolution = "exact" if exact else "shortest" if free else "synthesis"
        return expand(snapshot(circuit), self.device.target, evolution)

    def suffix(self, setting: Setting, places: tuple[int, ...]) -> Suffix:
        """Build the gates that measure a setting, or find them among those built before.

        Args:
            setting: What to measure.
            places: The qubit of each of the setting's bits.

        Returns:
            The suffix.

        Raises:
            ValueError: The device cannot join those qubits.
        """
        known = self._suffixes.get(places, dict)
        if (found := known.get(setting)) is None:
            if len(known) >= MOST_SUFFIXES:
                known.clear()
            found = known[setting] = build_suffix(setting, places, self.device)
        return found

    def calibration(self, qubits: tuple[int, ...], flipped: bool) -> tuple[Preparation, Suffix]:
        """Build a circuit that shows the readout errors.

        Args:
            qubits: Those to read.
            flipped: Whether to prepare them in 1 rather than 0.

        Returns:
            Its two parts.
        """
        circuit = QuantumCircuit(max(qubits) + 1)
        if flipped:
            circuit.x(qubits)
        preparation = self.prepare(self.device.translate(circuit))
        return preparation, self.suffix(Setting((), (1 << len(qubits)) - 1), qubits)
