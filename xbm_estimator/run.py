"""One call of `XBMEstimator.run`: from checked pubs to their result."""

from __future__ import annotations

import uuid
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from qiskit.primitives import PrimitiveResult, PubResult

from .budget import Account, Budget
from .circuits.preparation import Compiler
from .exact import Exact
from .job import EstimatorJob
from .observables.source import fingerprint
from .options import XBMOptions
from .progress import Progress
from .pubs import Pub
from .rounds import Dispatcher
from .sampling.slices import Order
from .sampling.wrapped import WrappedSampler
from .tasks import Answer, Program, Task, build_result, split


class Ledger:
    """The tasks of some pubs, and what is known of each: all that a result is built from.

    Attributes:
        sampled: The tasks that take shots, by their index.
        accounts: One for each binding of those, and of tasks with constant observables.
    """

    def __init__(
        self, pubs: Sequence[Pub], options: XBMOptions, simulator: Compiler | None
    ) -> None:
        self._pubs = pubs
        self._tasks = [task for pub in pubs for task in split(pub, options)]
        self._exact: dict[int, Exact] = {}
        self.sampled: dict[int, Task] = {}
        self.accounts: dict[int, list[Account]] = {}
        for index, task in enumerate(self._tasks):
            if not task.pub.precision and options.total_shots is None:
                if simulator is None:
                    raise ValueError(
                        "precision must be above 0 when a sampler or backend is given; "
                        "XBMEstimator() with neither gives exact values at precision 0"
                    )
                if task.plan.settings:
                    self._exact[index] = Exact(task, simulator)
                    continue
            self.accounts[index] = [Account(task, options) for _ in task.bindings]
            if task.plan.settings:
                self.sampled[index] = task

    def digest(self, circuits: Mapping[int, str]) -> str:
        """Return a fingerprint of what is sampled, given those of the tasks' circuits."""
        contents = (
            (index, circuits[index], task.plan.digest, task.pub.values[task.bindings] + 0.0)
            for index, task in self.sampled.items()
        )
        return fingerprint(*(item for content in contents for item in content))

    def result(self, job: EstimatorJob, progress: Progress) -> PrimitiveResult[PubResult]:
        """Compute the exact tasks, and join them with the accounts."""
        answers: dict[Task, list[Answer]] = {}
        progress.done, progress.total = 0, sum(len(task.bindings) for task in self._tasks)
        for index, task in enumerate(self._tasks):
            answers[task] = []
            for answer in self._exact.get(index) or map(Account.answer, self.accounts[index]):
                job.check_cancelled()
                answers[task].append(answer)
                progress.done += 1
        return build_result(self._pubs, answers)


def start_run(
    pubs: Sequence[Pub], options: XBMOptions, sampler: WrappedSampler, rng: np.random.Generator
) -> EstimatorJob:
    """Check everything, submit the first round, and return the job that does the rest."""
    ledger = Ledger(pubs, options, sampler.compiler if sampler.is_default else None)
    budgets = {index: Budget(task, options) for index, task in ledger.sampled.items()}
    programs = {
        index: Program(task, sampler.compiler, options.readout_mitigation)
        for index, task in ledger.sampled.items()
    }
    header: dict[str, Any] = {
        "run": uuid.uuid4().hex,
        "digest": ledger.digest(
            {key: value.preparation.given.digest for key, value in programs.items()}
        ),
        "options": vars(options),
        "precisions": [pub.precision for pub in pubs],
        "one_round": all(budget.one_round for budget in budgets.values()),
    }
    dispatcher = Dispatcher(sampler, programs, header, rng)

    def order(index: int, bindings: range, shots: int, account: Account | None = None) -> Order:
        shares, drawn = budgets[index].split(shots, account and account.learnt_shares)
        preparation = programs[index].preparation
        # A circuit without parameters cannot be swept, and each binding draws its own settings.
        together = bool(preparation.parameters) and not (options.readout_mitigation or drawn)
        guessed, most = options.allocation == "auto", sampler.most_pub_shots(preparation)
        return Order(index, bindings, shots, shares, guessed, drawn, together, most)

    def finish(job: EstimatorJob) -> PrimitiveResult[PubResult]:
        with Progress("Estimating") as progress:
            while True:
                for home, binding, record in dispatcher.records(progress, job.check_cancelled):
                    ledger.accounts[home.task][binding].add(record, home.budget, home.drawn)
                job.check_cancelled()
                orders = [
                    order(index, range(binding, binding + 1), shots, account)
                    for index, budget in budgets.items()
                    for binding, account in enumerate(ledger.accounts[index])
                    if (shots := budget.more(account))
                ]
                if not orders:
                    break
                dispatcher.start(orders)
            shortfalls = (budget.shortfall(ledger.accounts[key]) for key, budget in budgets.items())
            dispatcher.warnings += filter(None, shortfalls)
            return ledger.result(job, progress)

    dispatcher.start(
        [
            order(key, range(len(ledger.accounts[key])), budget.first)
            for key, budget in budgets.items()
        ]
    )
    return EstimatorJob(finish, dispatcher.jobs, dispatcher.warnings, dispatcher.cancel)
