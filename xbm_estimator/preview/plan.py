"""The public view of a plan: what a run would cost, before any shot is spent."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from qiskit import ClassicalRegister, QuantumCircuit

from .._util.bits import scatter
from .._util.progress import Progress
from ..circuits.suffix import build_suffix
from ..observables.coerce import as_observables
from ..observables.source import Placed
from ..options import OptionsLike, XBMOptions, as_options
from ..planning.allocation import variance_bound
from ..planning.planner import make_plan
from .plotting import draw_source

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class MeasurementPlan:
    """The circuits that measure an observable. `plan_measurements` returns one."""

    def __init__(self, observables: list[Placed], num_qubits: int, options: XBMOptions) -> None:
        self._observables, self._num_qubits, self._options = observables, num_qubits, options
        self._plan = make_plan(observables, options)

    @property
    def classes(self) -> list[int]:
        """The sorted XOR masks of the non-zero entries, with 0 for the diagonal."""
        return sorted(
            {
                scatter(mask, one.qubits)
                for one in self._observables
                for mask in one.source.classes()
            }
        )

    @property
    def num_circuits(self) -> int:
        """The circuits for one parameter binding, without those of readout calibration."""
        return len(self._plan.settings)

    def circuits(self) -> list[QuantumCircuit]:
        """Return the measurement suffixes, for a device on which any two qubits can interact."""
        circuits = []
        for setting in self._plan.settings:
            suffix = build_suffix(setting, self._plan.qubits, None)
            circuit = suffix.unitary_part(self._num_qubits)
            circuit.add_register(ClassicalRegister(len(suffix.decoder.qubits), "xbm"))
            circuit.measure(suffix.decoder.qubits, circuit.clbits)
            circuits.append(circuit)
        return circuits

    def variance_bound(self) -> float:
        """Return a bound on the variance of one shot, for any state and without folding.

        For m settings whose largest values are a_s, it is the paper's (m max a_s)² under "uniform"
        and (Σ a_s)² under "weighted". Divided by the total shots, it bounds the mean's variance.
        """
        return variance_bound(self._plan, self._options.allocation, self._options.randomized)

    def draw(self) -> Figure:
        """Return a Matplotlib figure: the matrix coloured by class, beside each class's weight."""
        if len(self._observables) > 1:
            raise ValueError("draw() shows one observable; plan each on its own to draw it")
        (placed,), title = self._observables, repr(self)
        if placed.qubits != tuple(range(self._num_qubits)):
            title += f"\nshown on its own {len(placed.qubits)} qubits, renumbered from 0"
        return draw_source(placed.source, title)

    def __repr__(self) -> str:
        sources = [member.source for member in self._plan.members]
        content = sources[0].size if len(sources) == 1 else f"{len(sources):,} observables"
        try:
            classes = f"{len(self.classes):,} classes"
        except ValueError:
            classes = "too many classes to list"
        cnots = sum(setting.num_cnots for setting in self._plan.settings)
        return (
            f"MeasurementPlan({self._num_qubits} qubits, {content}, {classes}, "
            f"{self.num_circuits:,} circuits, {cnots:,} CNOTs)"
        )


def plan_measurements(observable: Any, *, options: OptionsLike = None) -> MeasurementPlan:
    """Plan the circuits for an observable, or for several that share them. It spends no shots.

    Args:
        observable: Anything that a pub takes as its observables.
        options: As for `XBMEstimator`.
    """
    options = as_options(options)
    with Progress("Planning"):
        observables = list(as_observables(observable).flat)
        widths = {one.num_qubits for one in observables}
        if len(widths) != 1:
            raise ValueError(
                f"the observables must have one number of qubits, not {sorted(widths)}"
            )
        placed = list(dict.fromkeys(one._placed() for one in observables))
        return MeasurementPlan(placed, widths.pop(), options)
