"""What a run costs on a device, and holding it to `max_device_seconds`."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

from .devices.timing import JOB_SECONDS, QUICK_SHOT_SECONDS, shot_seconds
from .samplers.repeats import Allocation
from .samplers.wrapped import WrappedSampler
from .simulation.split_pub import SplitPub

Jobs = list[list[SplitPub]]
LayOut = Callable[[Sequence[Allocation]], Jobs]

# A round of more shots than this is priced from a smaller copy, with at most so many a binding.
_MOST_LAID_OUT, _MOST_COPIED = 10**8, 10**6
# A round that is cut to fit aims a little low, as shots come in whole repeats.
_FITTING_MARGIN, _MOST_FITTING_TRIES = 0.97, 4


@dataclass(frozen=True)
class Forecast:
    """What a run would cost. For a run in several rounds, each figure is the most that it may take.

    Attributes:
        total_shots: Over all pubs and bindings, with any readout calibration.
        num_circuits: The sum of the results' `metadata["num_circuits"]`.
        num_jobs: The sampler's jobs.
        device_seconds: The time on a device, without the queue. A simulator is priced as a device.
    """

    total_shots: int
    num_circuits: int
    num_jobs: int
    device_seconds: float


class Cost(NamedTuple):
    """The shots of some jobs, and the seconds that those shots alone take."""

    shots: int
    shot_seconds: float
    num_jobs: int

    @property
    def seconds(self) -> float:
        """The time with the loading of each job."""
        return self.shot_seconds + JOB_SECONDS * self.num_jobs


def cost_of(jobs: Jobs, sampler: WrappedSampler) -> Cost:
    """Return the cost of jobs that have been laid out."""
    pubs = [pub for job in jobs for pub in job]
    shots = [pub.size * pub.shots for pub in pubs]
    if sampler.backend is None or sampler.compiler.device.graph is None:
        return Cost(sum(shots), sum(shots) * QUICK_SHOT_SECONDS, len(jobs))
    target, rep_delay, seconds = sampler.backend.target, _rep_delay(sampler), 0.0
    known: dict[Any, float] = {}
    for pub, count in zip(pubs, shots, strict=True):
        if (key := (pub.preparation, pub.suffix, pub.factor)) not in known:
            circuit = pub.preparation.measured(pub.suffix, pub.factor)
            known[key] = shot_seconds(circuit, target, rep_delay)
        seconds += count * known[key]
    return Cost(sum(shots), seconds, len(jobs))


def round_cost(allocations: Sequence[Allocation], lay_out: LayOut, sampler: WrappedSampler) -> Cost:
    """Return a round's cost, in a time that does not grow with its shots."""
    total = _total_shots(allocations)
    if total <= _MOST_LAID_OUT:
        return cost_of(lay_out(allocations), sampler)
    copy = [_with_budget(one, min(one.shots, _MOST_COPIED)) for one in allocations]
    cost = cost_of(lay_out(copy), sampler)
    return with_more_shots(cost, total - _total_shots(copy), 0, sampler)


def with_more_shots(cost: Cost, shots: int, rounds: int, sampler: WrappedSampler) -> Cost:
    """Return a cost with further shots like its own, in so many further rounds."""
    full_jobs = 0 if sampler.mixes_shots else int(shots // sampler.job_limit.executions)
    seconds = cost.shot_seconds * (1 + shots / cost.shots) if shots else cost.shot_seconds
    return Cost(cost.shots + shots, seconds, cost.num_jobs + rounds + full_jobs)


def check_cap(cost: Cost, cap: float) -> None:
    """Refuse what would pass `max_device_seconds`."""
    if cost.seconds > cap:
        raise ValueError(
            f"this would take about {cost.seconds:,.1f} s of device time, for {cost.shots:,} shots "
            f"in {cost.num_jobs:,} job{'s' * (cost.num_jobs > 1)}, and max_device_seconds is "
            f"{cap:,g}. Nothing was sent; ask for fewer shots or bindings, or raise the option"
        )


def cut_to_fit(
    allocations: Sequence[Allocation],
    seconds: float,
    least_shots: int,
    lay_out: LayOut,
    sampler: WrappedSampler,
) -> Jobs:
    """Return the jobs of as much of a round as fits in the time; none if too little does."""
    for _ in range(_MOST_FITTING_TRIES):
        cost = round_cost(allocations, lay_out, sampler)
        part = _FITTING_MARGIN * min(1, (seconds - JOB_SECONDS) / (cost.seconds - JOB_SECONDS))
        allocations = [_with_budget(one, int(one.shots * part)) for one in allocations]
        if any(one.shots < max(least_shots, 3 * len(one.shares)) for one in allocations):
            break
        if cost_of(jobs := lay_out(allocations), sampler).seconds <= seconds:
            return jobs
    return []


def _total_shots(allocations: Sequence[Allocation]) -> int:
    return sum(one.shots * len(one.request.bindings) for one in allocations)


def _with_budget(allocation: Allocation, shots: int) -> Allocation:
    return allocation._replace(request=allocation.request._replace(budget=shots), shots=shots)


def _rep_delay(sampler: WrappedSampler) -> float | None:
    """Return the pause between shots: the sampler's own, or else the device's."""
    options = getattr(sampler.sampler, "options", None)
    candidates = (
        getattr(getattr(options, "execution", None), "rep_delay", None),
        (getattr(options, "run_options", None) or {}).get("rep_delay"),
        getattr(sampler.backend, "default_rep_delay", None),
    )
    return next((float(one) for one in candidates if isinstance(one, int | float)), None)
