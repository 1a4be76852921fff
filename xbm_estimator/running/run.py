"""One call of `XBMEstimator.run`: from checked pubs to their result."""

from __future__ import annotations

import uuid
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from functools import cache
from typing import Any

import numpy as np

from .._util.progress import Progress
from ..forecast import Forecast, Jobs, check_cap, cost_of, cut_to_fit, round_cost, with_more_shots
from ..job import EstimatorJob
from ..measurement.sweeps import prepare_all
from ..options import XBMOptions
from ..planning.learning import Advice, Memory
from ..planning.planner import make_plan
from ..pubs import Pub, sweeps_of
from ..recovery.header import StoredExperiment, describe
from ..samplers.dispatch import Dispatcher
from ..samplers.pub_results import Collector
from ..samplers.repeats import Allocation
from ..samplers.wrapped import WrappedSampler
from ..simulation.states import simulated_qubits
from .budget import LEAST_MITIGATED_SHOTS, most_to_come, shortfall
from .circuits import ExperimentCircuits
from .exact import check_exact, exact_values, is_exact
from .experiment import Experiment
from .layout import Layout
from .receive import Receiver
from .requests import next_allocations
from .results import build_result

# Up to this many amplitudes, times the passes over them, a run takes a few milliseconds.
_BRIEF = 2**14


class Run:
    """Checks everything and compiles the circuits when it is built. That sends nothing.

    Args:
        memory: What earlier runs have shown. The job adds to it when its result is first taken, in
            the user's thread, so that no timing decides what a later run knows.

    Attributes:
        experiments: They hold the shots that have been read.
        notes: What the user should be told with the result.
    """

    def __init__(
        self,
        pubs: Sequence[Pub],
        options: XBMOptions,
        sampler: WrappedSampler,
        rng: np.random.Generator,
        memory: Memory | None = None,
    ) -> None:
        self._pubs, self._options, self._sampler = pubs, options, sampler
        self._sweeps = [sweep for pub in pubs for sweep in sweeps_of(pub)]
        if not sampler.is_default and any(is_exact(sweep.pub, options) for sweep in self._sweeps):
            raise ValueError(
                "precision must be above 0 when a sampler or backend is given; "
                "XBMEstimator() with neither gives exact values at precision 0"
            )
        self.experiments: list[Experiment] = []
        self._sampled: dict[int, ExperimentCircuits] = {}
        self._exact: dict[int, ExperimentCircuits] = {}
        originals = self._compile()
        self._memory = memory or Memory()
        self._advice = self._take_advice()
        self._seed = int(rng.integers(2**62))
        self.notes: list[str] = []
        self._layout = Layout(sampler, self._sampled, self._header(originals), options, rng)
        self._dispatcher = Dispatcher(sampler, rng)
        self._round, self._seconds, self._at_cap = 0, 0.0, False
        self._allocations = self._next_allocations()

    def forecast(self) -> Forecast:
        """Return the cost of the first round, with the most that further ones may add."""
        cost = round_cost(self._allocations, self._lay_out, self._sampler)
        first: Counter[int] = Counter()
        for request in (one.request for one in self._allocations if not one.request.bindings.start):
            first[request.experiment] += request.budget
        shots = rounds = 0
        for index, budget in first.items():
            each, own_rounds = most_to_come(self.experiments[index], budget)
            shots, rounds = shots + each * self.experiments[index].size, max(rounds, own_rounds)
        cost = with_more_shots(cost, shots, rounds, self._sampler)
        return Forecast(cost.shots, self._num_circuits(), cost.num_jobs, cost.seconds)

    def as_job(self) -> EstimatorJob:
        """Send the first round, and return the job that does the rest."""

        def work(job: EstimatorJob) -> Any:
            experiments = self._read(job.check_cancelled)
            job._device_seconds = self._seconds
            return build_result(self._pubs, experiments, self.notes)

        self._send()
        jobs, cancel = self._dispatcher.jobs, self._dispatcher.cancel
        return EstimatorJob(work, jobs, self.notes, cancel, self._is_brief(), self._learn)

    def finish(self) -> list[Experiment]:
        """Do the whole run in this thread, and return its experiments."""
        self._send()
        return self._read(lambda: None)

    def _compile(self) -> list[Any]:
        """Group the sweeps into experiments, and return each sweep's circuit as it is now."""
        sweeps, options, compiler = self._sweeps, self._options, self._sampler.compiler
        plans = [
            make_plan(sweep.observables, options, compiler.device.is_noisy) for sweep in sweeps
        ]
        prepared = prepare_all(
            compiler, [(one.pub.circuit, one.values, is_exact(one.pub, options)) for one in sweeps]
        )
        groups: dict[Any, list[Any]] = {}
        for sweep, plan, (preparation, values, _) in zip(sweeps, plans, prepared, strict=True):
            key = plan, sweep.pub.precision, *(preparation.places[qubit] for qubit in plan.qubits)
            groups.setdefault(key, []).append((sweep, (preparation, values)))
        num_bindings = sum(len(sweep.values) for sweep in sweeps)
        for index, ((plan, *_), found) in enumerate(groups.items()):
            own, states = zip(*found, strict=True)
            self.experiments.append(Experiment(plan, own, options, num_bindings))
            if plan.settings and is_exact(own[0].pub, options):
                circuits = ExperimentCircuits(plan, states, compiler, calibrated=False)
                self._exact[index] = check_exact(plan, circuits)
            elif plan.settings:
                calibrated = options.mitigates_readout
                self._sampled[index] = ExperimentCircuits(plan, states, compiler, calibrated)
        return [original for _, _, original in prepared]

    def _learners(self) -> Iterator[tuple[int, Experiment, ExperimentCircuits]]:
        """Yield the experiments that learn from run to run."""
        rule, noisy = self._options.allocation, self._sampler.compiler.device.is_noisy
        for index, circuits in self._sampled.items():
            experiment = self.experiments[index]
            # Learning moves Z strings onto circuits with more gates, whose bias outweighs the gain.
            if rule == "learned" or (
                rule == "auto" and not (noisy and experiment.plan.moves_strings)
            ):
                yield index, experiment, circuits

    def _take_advice(self) -> dict[int, Advice]:
        found = {}
        for index, experiment, circuits in self._learners():
            if self._memory.knows(experiment.plan):
                position = circuits.position if self._options.allocation == "auto" else None
                if advice := self._memory.advice(experiment.plan, position):
                    found[index], experiment.start_folds = advice, advice.folds
        return found

    def _learn(self) -> None:
        for _, experiment, circuits in self._learners():
            if found := experiment.hindsight():
                self._memory.learn(experiment.plan, circuits.position, *found)

    def _header(self, originals: list[Any]) -> Callable[[], dict[str, Any]]:
        """Return a function for the manifests' header. The default sampler seldom needs one."""
        experiments, sweeps = self.experiments, self._sweeps
        run = {
            "seed": self._seed,
            "options": vars(self._options),
            "precisions": [pub.precision for pub in self._pubs],
            "keeps_order": self._sampler.keeps_order,
        }

        @cache
        def header() -> dict[str, Any]:
            stored = [
                StoredExperiment(one.plan, one.sweeps, one.chances, one.start_folds)
                for one in experiments
            ]
            return {"run": uuid.uuid4().hex, **run, **describe(stored, sweeps, originals)}

        return header

    def _num_circuits(self) -> int:
        """Return the circuits of all bindings and noise factors, and two for a calibrated pub."""
        count = sum(self.experiments[at].size * len(own) for at, own in self._exact.items())
        calibrated = set()
        for index, circuits in self._sampled.items():
            experiment = self.experiments[index]
            count += experiment.size * len(circuits) * len(experiment.factors)
            calibrated |= {id(sweep.pub) for sweep in experiment.sweeps if circuits.calibration}
        return count + 2 * len(calibrated)

    def _next_allocations(self) -> list[Allocation]:
        """Work out the next round from the shots so far."""
        return [
            allocation
            for index, circuits in self._sampled.items()
            for allocation in next_allocations(
                index, self.experiments[index], circuits, self._sampler, self._advice.get(index)
            )
        ]

    def _lay_out(self, allocations: Sequence[Allocation]) -> Jobs:
        return self._layout.jobs(allocations, self._round)

    def _send(self) -> None:
        """Send the next round, or as much of a later round as `max_device_seconds` allows."""
        if not self._allocations:
            return
        cap = self._options.max_device_seconds
        jobs = self._lay_out(self._allocations) if cap is None else self._capped(cap)
        self._seconds += cost_of(jobs, self._sampler).seconds
        self._round += 1
        self._dispatcher.start(jobs)

    def _capped(self, cap: float) -> Jobs:
        allocations, sampler, room = self._allocations, self._sampler, cap - self._seconds
        cost = round_cost(allocations, self._lay_out, sampler)
        if cost.seconds <= room:
            # Drawn settings make each layout a little different, so the one that is sent decides.
            cost = cost_of(jobs := self._lay_out(allocations), sampler)
            if cost.seconds <= room:
                return jobs
        if not self._round:
            check_cap(cost, cap)
        self._at_cap = True
        least = LEAST_MITIGATED_SHOTS * self._options.mitigates_readout
        return cut_to_fit(allocations, room, least, self._lay_out, sampler)

    def _read(self, check: Callable[[], None]) -> list[Experiment]:
        """Read the round that was sent and run the others, calling `check` between the steps."""
        experiments, collector = self.experiments, Collector(self._sampler.keeps_order)
        receiver = Receiver(experiments, collector, self._seed)
        with Progress("Estimating") as progress:
            while self._allocations:
                requests = (allocation.request for allocation in self._allocations)
                progress.total += sum(one.budget * len(one.bindings) for one in requests)
                for manifest, result in self._dispatcher.results(check):
                    for spent in receiver.add(manifest, result):
                        check()
                        progress.done += spent
                check()
                self._allocations = [] if self._at_cap else self._next_allocations()
                self._send()
            for index, circuits in self._exact.items():
                experiment = experiments[index]
                experiment.exact = exact_values(experiment.plan, circuits, progress, check)
        if collector.saw_duplicates:
            self.notes += self._sampler.repeats_itself("gave two pubs the very same shots")
        if self._at_cap:
            self.notes.append(
                f"the run stopped at max_device_seconds={self._options.max_device_seconds:,g}, "
                "before it had all its shots. The stds returned are the true errors"
            )
        for experiment in (experiments[index] for index in self._sampled):
            self.notes += [] if self._at_cap else shortfall(experiment)
        return experiments

    def _is_brief(self) -> bool:
        """Tell whether all that is left is to simulate and read one small state."""
        every = [*self._sampled.values(), *self._exact.values()]
        if [experiment.size for experiment in self.experiments] != [1] or not every:
            return False
        circuits, blocks = every[0], self._options.num_blocks
        preparation, _ = circuits.state(range(1))
        amplitudes = 1 << len(simulated_qubits(preparation, circuits.places))
        steps = len(circuits) + len(preparation.circuit.data) // 8
        return amplitudes * steps <= _BRIEF and all(
            self._sampler.mixes_shots and circuits.is_multinomial(range(1), one.shots, blocks)
            for one in self._allocations
        )
