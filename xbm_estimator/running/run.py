"""One call of `XBMEstimator.run`: from checked pubs to their result."""

from __future__ import annotations

import uuid
from collections.abc import Sequence
from typing import Any

import numpy as np
from qiskit.primitives import PrimitiveResult, PubResult

from .._util.bits import Floats
from .._util.progress import Progress
from ..job import EstimatorJob
from ..options import XBMOptions
from ..pubs import Pub
from ..sampling.slices import Order
from ..sampling.wrapped import WrappedSampler
from .budget import Budget
from .dispatch import Dispatcher
from .ledger import Ledger
from .tasks import Program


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

    def order(index: int, bindings: range, shots: int, learnt: Floats | None = None) -> Order:
        shares, drawn = budgets[index].split(shots, learnt)
        preparation = programs[index].preparation
        # Only a circuit sent with parameters can be swept. Each binding draws its own settings.
        swept = bool(preparation.parameters) and not preparation.must_bind
        together = swept and not (options.readout_mitigation or drawn)
        guessed, most = options.allocation == "auto", sampler.most_pub_shots(preparation)
        return Order(index, bindings, shots, shares, guessed, drawn, together, most)

    def finish(job: EstimatorJob) -> PrimitiveResult[PubResult]:
        with Progress("Estimating") as progress:
            while True:
                for home, binding, record in dispatcher.records(progress, job.check_cancelled):
                    ledger.accounts[home.task][binding].add(record, home.budget, home.drawn)
                job.check_cancelled()
                orders = [
                    order(index, range(binding, binding + 1), shots, account.learnt_shares)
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
