"""The public view of a plan: what a run would cost, before any shot is spent."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from qiskit import ClassicalRegister, QuantumCircuit

from .bits import scatter
from .circuits.suffix import build_suffix
from .observables.coerce import as_observables
from .options import OptionsLike, XBMOptions, as_options
from .planning.allocation import variance_bound
from .planning.planner import make_plan
from .planning.settings import Plan
from .plotting import draw_plan
from .progress import Progress

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class MeasurementPlan:
    """The circuits that measure an observable. `plan_measurements` returns one."""

    def __init__(self, plan: Plan, num_qubits: int, options: XBMOptions) -> None:
        self._plan, self._num_qubits, self._options = plan, num_qubits, options

    @property
    def classes(self) -> list[int]:
        """The sorted XOR masks of the non-zero entries, with 0 for the diagonal."""
        masks = {
            member.view.mask_out(mask)
            for member in self._plan.members
            for mask in member.source.classes()
        }
        return sorted(scatter(mask, self._plan.qubits) for mask in masks)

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
        and (Σ a_s)² under "weighted". Divide it by the total shots to bound the estimate's variance.
        """
        return variance_bound(self._plan, self._options.allocation, self._options.randomized)

    def draw(self) -> Figure:
        """Return a Matplotlib figure: the matrix coloured by class, beside each class's weight."""
        return draw_plan(self._plan, repr(self))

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
        plan = make_plan(list(dict.fromkeys(one._placed() for one in observables)), options)
    return MeasurementPlan(plan, widths.pop(), options)
