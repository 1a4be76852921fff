"""Every use of another package's internals. tests/test_neighbours.py pins each of them."""

from __future__ import annotations

import copy
from dataclasses import replace

from qiskit.primitives import BackendSamplerV2, StatevectorSampler
from qiskit_aer import AerSimulator
from qiskit_aer.primitives import SamplerV2 as AerSampler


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
