"""Every use of another package's internals. tests/test_neighbours.py pins each of them."""

from __future__ import annotations

import copy
from dataclasses import replace
from typing import Any

from qiskit import QuantumCircuit
from qiskit.primitives import BackendSamplerV2, StatevectorSampler
from qiskit.providers import BackendV2
from qiskit_aer import AerSimulator
from qiskit_aer.backends.aer_compiler import assemble_circuits, compile_circuit, generate_aer_config
from qiskit_aer.backends.backend_utils import circuit_optypes, cpp_execute_circuits
from qiskit_aer.backends.controller_wrappers import AerConfig, aer_controller_execute
from qiskit_aer.primitives import SamplerV2 as AerSampler

from .._util.bits import Floats
from ..devices.angles import evaluate


def aer_backend(sampler: AerSampler) -> AerSimulator:
    """Return the simulator behind Aer's sampler, which has no public accessor."""
    return sampler._backend


def with_seed(sampler: AerSampler | StatevectorSampler | BackendSamplerV2, seed: object) -> object:
    """Return a copy with another seed. Building one anew would lose a subclass and its state."""
    twin = copy.copy(sampler)
    if isinstance(twin, BackendSamplerV2):
        twin._options = replace(twin.options, seed_simulator=seed)
    else:
        twin._seed = seed
    return twin


def with_backend(sampler: BackendSamplerV2, backend: BackendV2) -> BackendSamplerV2:
    """Return a copy that runs on another backend."""
    twin = copy.copy(sampler)
    twin._backend = backend
    return twin


def run_in_place_of(sampler: Any, twin: Any, pubs: list[Any]) -> Any:
    """Run a sampler's copy. What a subclass notes as it runs, a count say, reaches the original."""
    if twin is sampler:
        return sampler.run(pubs)
    before = dict(vars(twin))
    job = twin.run(pubs)
    for name, value in list(vars(twin).items()):
        if name not in before or before[name] is not value:
            vars(sampler)[name] = value
    return job


class AerSweep:
    """A circuit with parameters and a saved state, converted to Aer's own form only once.

    `AerSimulator.run` converts it on every call, which on a few qubits takes ten times as long as
    the simulation. This runs on one core, as OpenMP's threads would not survive a fork.
    """

    def __init__(self, circuit: QuantumCircuit, simulator: AerSimulator) -> None:
        self._circuits, _ = compile_circuit([circuit], [circuit_optypes(circuit)])
        self._options, self._names = simulator.options, [one.name for one in circuit.parameters]
        converted, config, positions = self._convert()
        # Aer edits a circuit as it runs, so each thread takes one of its own.
        self._spare = [(converted, config)]
        self._slots = [(AerConfig.GLOBAL_PHASE_POS, -1)]
        self._angles = [self._circuits[0].global_phase]
        for position, item in zip(positions, self._circuits[0].data, strict=True):
            for at, param in enumerate(item.params if item.is_parameterized() else ()):
                self._slots.append((position, at))
                self._angles.append(param)

    def run(self, rows: Floats) -> list[Any]:
        """Return the state for each row of values, which follow `circuit.parameters`."""
        angles = evaluate(self._angles, dict(zip(self._names, rows.T, strict=True)), len(rows))
        try:
            converted, config = self._spare.pop()
        except IndexError:
            converted, config, _ = self._convert()
        config.parameterizations = [list(zip(self._slots, angles.T.tolist(), strict=True))]
        output = cpp_execute_circuits(aer_controller_execute(), converted, None, config)
        self._spare.append((converted, config))
        if not output["success"]:
            raise RuntimeError(f"Aer could not simulate the circuit: {output['status']}")
        return [result["data"]["statevector"] for result in output["results"]]

    def _convert(self) -> tuple[Any, AerConfig, list[int]]:
        """Return Aer's circuits, their configuration, and where each instruction went."""
        converted, (positions,) = assemble_circuits(self._circuits)
        config = generate_aer_config(self._circuits, self._options, shots=1, max_parallel_threads=1)
        return converted, config, positions
