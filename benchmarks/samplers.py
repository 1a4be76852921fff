"""One of each kind of sampler whose fixed seed makes it repeat itself."""

from __future__ import annotations

from collections.abc import Callable

from qiskit.primitives import BackendSamplerV2, BaseSamplerV2, StatevectorSampler
from qiskit_aer import AerSimulator
from qiskit_aer.primitives import SamplerV2 as AerSampler
from qiskit_ibm_runtime import SamplerV2 as RuntimeSampler

SEEDED: dict[str, Callable[[], BaseSamplerV2]] = {
    "Aer": lambda: AerSampler(seed=5),
    "Statevector": lambda: StatevectorSampler(seed=5),
    "Backend": lambda: BackendSamplerV2(backend=AerSimulator(), options={"seed_simulator": 5}),
    "Runtime, local": lambda: RuntimeSampler(AerSimulator(), {"simulator": {"seed_simulator": 5}}),
}
