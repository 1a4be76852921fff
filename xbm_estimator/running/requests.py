"""Turning a task's budget into orders for the sampler."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from .._util.limits import MAX_SHOTS, MAX_SINGLE_SHOTS
from ..options import extrapolators
from ..planning.allocation import shares
from ..planning.learning import learnt_shares
from ..samplers.chunks import ShotRequest
from ..samplers.wrapped import WrappedSampler
from ..simulation.counts_job import draws_multinomial
from ..simulation.default import has_one_state
from ..simulation.states import simulated_qubits
from ..statistics.extrapolation import level_shares
from .budget import first_round, next_round
from .circuits import ExperimentCircuits
from .experiment import Experiment

_CALIBRATION_SHARE = 1 / 6


def next_orders(
    index: int, task: Experiment, program: ExperimentCircuits, sampler: WrappedSampler
) -> Iterator[ShotRequest]:
    """Yield the orders for a task's next round; none if it is done."""
    options, count, sweeps = task.options, len(program), [sweep[0] for sweep in program.sweeps]

    def route(bindings: range, shots: int) -> tuple[bool, bool]:
        """Tell whether the sampler draws the tables itself, and whether it draws each whole."""
        preparation, _ = program.state(bindings)
        qubits = simulated_qubits(preparation, program.places)
        if program.calibration or not (sampler.mixes_shots and has_one_state(preparation, qubits)):
            return False, False
        size = task.plan.num_outcomes, count << len(qubits)
        return True, draws_multinomial(*size, shots, options.num_blocks)

    most = MAX_SHOTS if all(route(one, MAX_SHOTS)[1] for one in sweeps) else MAX_SINGLE_SHOTS
    if task.spent.any():
        more, worths = next_round(task, most)
        unfinished = np.flatnonzero(more).tolist()
        wanted = [(range(at, at + 1), int(more[at]), worths[at]) for at in unfinished]
    else:
        first = first_round(task, most)
        wanted = [(bindings, *first) for bindings in sweeps]
    calibration = [_CALIBRATION_SHARE] * len(program.calibration)
    rest = 1 - sum(calibration)
    earlier = learnt_shares(sampler, task.plan) if options.allocation == "learned" else None
    for bindings, shots, worth in wanted:
        preparation, _ = program.state(bindings)
        for level, budget in enumerate(_by_level(task, shots)):
            # A setting needs two shots to show a variance.
            drawn = options.randomized or budget * rest < 2 * count
            known = None if drawn else task.learnt.get(bindings.start, earlier)
            guessed = known is None and options.allocation in ("auto", "learned")
            known = shares(task.plan, options.allocation, drawn) if known is None else known
            if (factor := task.factors[level]) != 1 and not sampler.is_default:
                reached = [preparation.reached(suffix, factor) for suffix in program.suffixes]
                factor = float(known @ reached)
            direct, whole = route(bindings, budget)
            # Only a circuit sent with parameters can be swept. Each binding draws its own settings.
            swept = direct or (bool(preparation.parameters) and not preparation.must_bind)
            yield ShotRequest(
                index,
                bindings,
                budget,
                np.append(known * rest, calibration),
                guessed,
                drawn=count * drawn,
                together=swept and not (calibration or drawn),
                most_shots=MAX_SHOTS if direct else sampler.most_pub_shots(preparation),
                direct=direct,
                whole=whole,
                worth=float(worth),
                level=level,
                factor=factor,
            )


def _by_level(task: Experiment, shots: int) -> list[int]:
    """Share the shots among the noise factors."""
    if len(task.factors) == 1:
        return [shots]
    edges = np.cumsum(level_shares(task.factors, extrapolators(task.options)[0])) * shots
    return np.diff(edges.round(), prepend=0).astype(int).tolist()
