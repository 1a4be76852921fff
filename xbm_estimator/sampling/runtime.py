"""What is particular to IBM Runtime's sampler.

Nothing here imports Runtime, which is slow to import, until the user has handed over one of its
objects.
"""

from __future__ import annotations

import copy
import sys
from collections.abc import Sequence
from typing import Any

import numpy as np
from qiskit.primitives import PrimitiveResult
from qiskit.primitives.containers.sampler_pub import SamplerPub

from .thread_job import ThreadJob


def is_sampler(sampler: Any) -> bool:
    """Tell whether this is Runtime's sampler, client-side or server-side, or a subclass."""
    return any(kind.__module__.startswith("qiskit_ibm_runtime.") for kind in type(sampler).__mro__)


def is_remote_backend(backend: Any) -> bool:
    """Tell whether this is one of IBM's real devices."""
    module = sys.modules.get("qiskit_ibm_runtime")
    return module is not None and isinstance(backend, module.IBMBackend)


def is_remote_job(job: Any) -> bool:
    """Tell whether this is a job on IBM's service."""
    module = sys.modules.get("qiskit_ibm_runtime")
    return module is not None and isinstance(job, module.RuntimeJobV2)


def is_local(sampler: Any) -> bool:
    """Tell whether the sampler simulates in this process."""
    if sampler.mode is not None:
        return bool(sampler.mode.service.is_local)
    return not is_remote_backend(sampler.backend())


def check_options(sampler: Any) -> None:
    """Refuse options under which the results would hold no bits."""
    kind = sampler.options.execution.meas_type
    if isinstance(kind, str) and kind != "classified":
        raise ValueError(f"the sampler's execution.meas_type must be 'classified', not {kind!r}")


def twirled_shots(sampler: Any, shots: int) -> int:
    """Return the shots that twirling makes of a request: it rounds them up or overrides them."""
    twirling = sampler.options.twirling
    if not (twirling.enable_gates is True or twirling.enable_measure is True):
        return shots
    from qiskit_ibm_runtime.executor.calculate_twirling_shots import calculate_twirling_shots

    given = (twirling.num_randomizations, twirling.shots_per_randomization)
    count, each = calculate_twirling_shots(
        shots, *(n if isinstance(n, int) else "auto" for n in given)
    )
    return int(count * each)


def run_reseeded(sampler: Any, pubs: Sequence[SamplerPub], seed: int) -> ThreadJob:
    """Run each pub with a seed of its own. In local mode, all pubs of a job share one stream."""
    twin = copy.copy(sampler)
    # The two Runtime samplers keep their options under different names.
    for name, value in vars(sampler).items():
        if value is sampler.options:
            vars(twin)[name] = copy.deepcopy(value)

    def work(job: ThreadJob) -> PrimitiveResult[Any]:
        results = []
        for pub, own in zip(
            pubs, np.random.default_rng(seed).integers(1, 2**62, len(pubs)), strict=True
        ):
            job.check_cancelled()
            twin.options.simulator.seed_simulator = int(own)
            results.append(twin.run([pub]).result()[0])
        return PrimitiveResult(results, {"version": 2})

    return ThreadJob(work)
