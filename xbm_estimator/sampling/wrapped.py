"""The sampler that an estimator wraps: its device, its limits and its random streams."""

from __future__ import annotations

import sys
import warnings
from numbers import Integral
from typing import Any

import numpy as np
from qiskit.primitives import BackendSamplerV2, BaseSamplerV2, StatevectorSampler
from qiskit.providers import BackendV2
from qiskit_aer import AerSimulator
from qiskit_aer.primitives import SamplerV2 as AerSampler

from ..circuits.device import Device
from ..circuits.preparation import Compiler, Preparation
from . import internals, runtime
from .default import SharedStateSampler, SplitPub
from .states import ideal_device

# Circuits × bindings × shots in one job. The first is IBM's limit. Aer and Qiskit's samplers hold
# a Python string for each shot, so they take less at a time.
_SERVICE_EXECUTIONS = 10_000_000
_LOCAL_EXECUTIONS = 2_000_000
# Shot by shot, Aer seeds shot j of circuit i with seed + 2113 i + j. Longer circuits share shots.
_AER_STREAM_SHOTS = 2048
_RESEEDABLE = (AerSampler, BackendSamplerV2, StatevectorSampler)


class WrappedSampler:
    """Hides how samplers differ.

    Attributes:
        is_default: Whether the estimator was given neither a sampler nor a backend.
        mixes_shots: Whether one job can hold different shot counts at no cost.
        is_runtime: Whether jobs go to IBM Runtime, where each is queued and a session may close.
        in_process: Whether its jobs are known to hold their shots in our memory.
        most_executions: The size of one job.
    """

    def __init__(self, sampler: Any, backend: Any, seed: int | None) -> None:
        if sampler is not None and not isinstance(sampler, BaseSamplerV2):
            hint = "; pass a backend as backend=" if isinstance(sampler, BackendV2) else ""
            raise TypeError(f"sampler must be a BaseSamplerV2, not {type(sampler).__name__}{hint}")
        if backend is not None and not isinstance(backend, BackendV2):
            raise TypeError(f"backend must be a BackendV2, not {type(backend).__name__}")
        self.is_default = sampler is None and backend is None
        if sampler is None:
            sampler = _sampler_for(backend, seed)
        self.sampler: Any = sampler
        self.is_runtime = runtime.is_sampler(sampler)
        self.mixes_shots = isinstance(sampler, SharedStateSampler)
        self._own_backend = _backend_of(sampler)
        self._backend = self._own_backend if backend is None else backend
        self._compiler: Compiler | None = None
        self._warned = False
        by_backend = isinstance(sampler, AerSampler | BackendSamplerV2)
        self._by_aer = by_backend and _simulates(self._own_backend)
        by_strings = self._by_aer or isinstance(sampler, StatevectorSampler)
        self.in_process = by_strings or self.mixes_shots
        self.most_executions = _LOCAL_EXECUTIONS if by_strings else _SERVICE_EXECUTIONS

    @property
    def compiler(self) -> Compiler:
        """Compiles for the sampler's device. Without one, for Aer's gates."""
        if self._compiler is None:
            device = ideal_device() if self._backend is None else Device(self._backend.target)
            self._compiler = Compiler(device)
        return self._compiler

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "_compiler": None}

    def most_pub_shots(self, preparation: Preparation) -> int:
        """Return the most shots that one pub may take."""
        if self.is_runtime or self.mixes_shots:
            return self.most_executions
        noisy = self._by_aer and (self.compiler.device.graph is not None or self._has_noise_model())
        return _AER_STREAM_SHOTS if noisy or preparation.random_step else self.most_executions

    def shots_run(self, shots: int) -> int:
        """Return the shots that a pub really takes when it asks for `shots`."""
        return runtime.twirled_shots(self.sampler, shots) if self.is_runtime else shots

    def seed(self) -> int | None:
        """Return the fixed seed that would make the sampler repeat itself."""
        sampler, backend = self.sampler, self._own_backend
        options = getattr(sampler, "options", None)
        candidates = (
            getattr(sampler, "seed", None),
            getattr(options, "seed_simulator", None),
            (getattr(options, "run_options", None) or {}).get("seed_simulator"),
            getattr(getattr(options, "simulator", None), "seed_simulator", None),
            getattr(getattr(backend, "options", None), "seed_simulator", None),
        )
        return next((int(seed) for seed in candidates if isinstance(seed, Integral)), None)

    def check(self) -> None:
        """Refuse a sampler that returns no bits, and warn of a seed that cannot be replaced."""
        if self.is_runtime:
            runtime.check_options(self.sampler)
        elif not isinstance(self.sampler, _RESEEDABLE) and self.seed() is not None:
            for message in self.repeats_itself("has a fixed seed that cannot be replaced"):
                warnings.warn(message, stacklevel=4)

    def repeats_itself(self, evidence: str) -> list[str]:
        """Return the warning about repeated streams, the first time only."""
        first, self._warned = not self._warned, True
        return [
            f"{type(self.sampler).__name__} {evidence}. If it repeats its random stream across "
            "pubs or runs, the shots are not independent and the error bars are wrong; remove "
            "its seed"
        ] * first

    def submit(self, pubs: list[SplitPub], rng: np.random.Generator) -> Any:
        """Start one job, on a random stream of its own."""
        sampler, seed = self.sampler, int(rng.integers(1, 2**62))
        if self.mixes_shots:
            pubs[0].seed = seed if self.is_default else None
            return sampler.run(pubs)
        plain = [pub.plain() for pub in pubs]
        if self.seed() is not None:
            if self.is_runtime and runtime.is_local(sampler):
                return runtime.run_reseeded(sampler, plain, seed)
            if isinstance(sampler, StatevectorSampler):
                sampler = internals.with_seed(sampler, np.random.default_rng(seed))
            elif isinstance(sampler, _RESEEDABLE):
                sampler = internals.with_seed(sampler, seed)
        return sampler.run(plain)

    def _has_noise_model(self) -> bool:
        given = (getattr(self.sampler.options, "run_options", None) or {}).get("noise_model")
        return (given or getattr(self._own_backend.options, "noise_model", None)) is not None


def _sampler_for(backend: BackendV2 | None, seed: int | None) -> BaseSamplerV2:
    if backend is None:
        return SharedStateSampler(seed=seed)
    if runtime.is_remote_backend(backend):
        return sys.modules["qiskit_ibm_runtime"].SamplerV2(mode=backend)
    seeded = seed is not None and _simulates(backend)
    return BackendSamplerV2(backend=backend, options={"seed_simulator": seed if seeded else None})


def _backend_of(sampler: BaseSamplerV2) -> Any:
    if isinstance(sampler, AerSampler):
        return internals.aer_backend(sampler)
    backend = getattr(sampler, "backend", None)
    backend = backend() if callable(backend) else backend
    return backend if isinstance(backend, BackendV2) else None


def _simulates(backend: Any) -> bool:
    """Tell a local simulator, Qiskit's and Runtime's fake devices included, from hardware."""
    homes = ("qiskit.providers.", "qiskit_ibm_runtime.fake_provider")
    return isinstance(backend, AerSimulator) or any(
        kind.__module__.startswith(homes) and issubclass(kind, BackendV2) and kind is not BackendV2
        for kind in type(backend).__mro__
    )
