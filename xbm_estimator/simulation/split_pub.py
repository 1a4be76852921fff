"""The pubs that an estimator sends."""

from __future__ import annotations

from typing import Any

from qiskit import QuantumCircuit
from qiskit.primitives import BindingsArray
from qiskit.primitives.containers.sampler_pub import SamplerPub

from ..measurement.preparation import Preparation
from ..measurement.suffix import Suffix
from ..recovery.manifest import Manifest


class SplitPub(SamplerPub):
    """A pub that knows where its preparation ends. Its circuit is built only if someone asks.

    Attributes:
        manifest: Set on the pub that leads a job.
        seed: Seeds the job that it leads, so the order in which threads submit does not matter.
    """

    manifest: Manifest | None = None
    seed: int | None = None

    def __init__(
        self,
        preparation: Preparation,
        suffix: Suffix,
        values: BindingsArray,
        shots: int,
        factor: float,
    ) -> None:
        super().__init__(preparation.circuit, values, shots, validate=False)
        self.preparation, self.suffix, self.factor = preparation, suffix, factor

    @property
    def metadata(self) -> dict[str, Any]:
        """The circuit's metadata."""
        return self.manifest.to_metadata() if self.manifest else {}

    @property
    def circuit(self) -> QuantumCircuit:
        """The preparation, the suffix and the measurements."""
        circuit = self.preparation.measured(self.suffix, self.factor)
        if self.manifest:
            circuit = circuit.copy()
            circuit.metadata = self.metadata
        return circuit

    def plain(self) -> SamplerPub:
        """Return the pub for any other sampler."""
        if self.preparation.must_bind:
            bound = self.circuit.assign_parameters(self.parameter_values.as_array())
            return SamplerPub(bound, None, self.shots, validate=False)
        return SamplerPub(self.circuit, self.parameter_values, self.shots, validate=False)
