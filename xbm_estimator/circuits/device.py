"""What a sampler can run, and how to compile for it."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property
from itertools import pairwise

import rustworkx as rx
from qiskit import QuantumCircuit, transpile
from qiskit.circuit import Gate, Instruction, SessionEquivalenceLibrary
from qiskit.converters import circuit_to_dag, dag_to_circuit
from qiskit.providers import BackendV2
from qiskit.transpiler import PassManager, Target
from qiskit.transpiler.passes import BasisTranslator, GateDirection, Optimize1qGatesDecomposition

from .cleanup import instructions
from .targets import coupling_graph, gate_set, is_coupled, working_part

_DIRECTIVES = {"barrier", "store"}


class Device:
    """The working part of a `Target`.

    Attributes:
        graph: The working edges, weighted by their error, or None if any two qubits can interact.
    """

    def __init__(self, target: Target, backend: BackendV2 | None = None) -> None:
        self._backend = backend
        coupled = is_coupled(target)
        self._nominal = target
        self._target = working_part(target) if coupled else gate_set(target)
        self.graph = coupling_graph(self._target) if coupled else None

    def supports(self, name: str) -> bool:
        """Tell whether an instruction exists at all."""
        return name in self._target.operation_names

    def readout_error(self, qubit: int) -> float:
        """Return the reported readout error, or 0."""
        properties = self._target["measure"].get((qubit,)) if self.supports("measure") else None
        return getattr(properties, "error", None) or 0.0

    def fault(self, circuit: QuantumCircuit) -> str | None:
        """Describe the first thing in the circuit that the device cannot run."""
        if self.graph is not None and circuit.num_qubits > len(self.graph):
            return f"{circuit.num_qubits} qubits on a device of {len(self.graph)}"
        return _first_fault(circuit, self._target)

    def compile(
        self, circuit: QuantumCircuit, pinned: bool = False
    ) -> tuple[QuantumCircuit, Sequence[int]]:
        """Return a circuit that the device runs, and where each qubit ends up in it.

        A `pinned` circuit has a layout of the user's choosing, so a dead qubit does not move it.
        """
        places = range(circuit.num_qubits)
        circuit = self._without_namesakes(circuit)
        if self.graph is None:
            if self.fault(circuit):
                circuit = transpile(circuit, target=self._target, optimization_level=0)
            return circuit, places
        if (fault := self.fault(circuit)) is None:
            return circuit, places
        if circuit.num_qubits > len(self.graph):
            raise ValueError(f"the circuit does not fit: it has {fault}")
        if pinned and _first_fault(circuit, self._nominal) is None:
            raise ValueError(
                f"the transpiled circuit uses {fault}, which the device reports as dead; "
                "transpile it onto other qubits, or pass it untranspiled"
            )
        # The round trip forgets an earlier layout, so the new one counts from these qubits.
        plain = dag_to_circuit(circuit_to_dag(circuit))
        result = self._transpile(plain, self._connected_layout(plain, self.graph))
        return result, result.layout.final_index_layout() if result.layout else places

    def translate(self, suffix: QuantumCircuit) -> QuantumCircuit:
        """Rewrite gates that already lie on coupled qubits in the native ones."""
        return suffix if self.fault(suffix) is None else self._translator.run(suffix)

    @cached_property
    def _translator(self) -> PassManager:
        target = self._target
        translate = BasisTranslator(SessionEquivalenceLibrary, list(target.operation_names), target)
        turn = [] if self.graph is None else [GateDirection(None, target), translate]
        return PassManager([translate, *turn, Optimize1qGatesDecomposition(target=target)])

    def _transpile(self, circuit: QuantumCircuit, layout: list[int] | None) -> QuantumCircuit:
        return transpile(
            circuit,
            backend=self._backend,
            target=self._target,
            initial_layout=layout,
            optimization_level=2,
            seed_transpiler=0,
        )

    def _connected_layout(self, circuit: QuantumCircuit, graph: rx.PyGraph) -> list[int] | None:
        """Place qubits that never interact side by side, since a suffix may have to join them."""
        links = rx.PyGraph()
        links.add_nodes_from(range(circuit.num_qubits))
        for item, qubits in instructions(circuit):
            if item.name not in _DIRECTIVES:
                links.add_edges_from_no_data(list(pairwise(qubits)))
        groups = sorted(map(sorted, rx.connected_components(links)))
        if len(groups) < 2 or circuit.num_qubits > max(map(len, rx.connected_components(graph))):
            return None
        joined = circuit.copy()
        joined.barrier()
        for low, high in pairwise(groups):
            joined.cx(low[-1], high[0])
        layout = self._transpile(joined, None).layout
        return layout and layout.initial_index_layout(filter_ancillas=True)

    def _without_namesakes(self, circuit: QuantumCircuit) -> QuantumCircuit:
        """Open custom gates that carry a native gate's name, which would be run in their place."""
        names = {
            item.name
            for item in circuit.data
            if not item.is_standard_gate()
            and type(item.operation) in (Gate, Instruction)
            and item.operation.definition is not None
            and self.supports(item.name)
        }
        return circuit.decompose(list(names)) if names else circuit


def _first_fault(circuit: QuantumCircuit, target: Target) -> str | None:
    for item, qubits in instructions(circuit):
        if item.name in _DIRECTIVES:
            continue
        if not target.instruction_supported(item.name, qubits):
            return f"{item.name} on qubits {qubits}"
        bounded = target.gate_has_angle_bounds(item.name) and not item.is_parameterized()
        if bounded and not target.supported_angle_bound(item.name, item.params):
            return f"{item.name} with the angles {item.params}"
    return None
