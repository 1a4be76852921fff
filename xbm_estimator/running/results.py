"""Putting estimates back into the shapes of their pubs."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from qiskit.primitives import DataBin, PrimitiveResult, PubResult

from ..pubs import Pub
from ..statistics.tally import Estimate
from .tasks import Task


@dataclass(frozen=True)
class Answer:
    """What one binding of a task gave and cost."""

    estimates: Sequence[Estimate]
    num_circuits: int = 0
    total_shots: int = 0


def build_result(
    pubs: Sequence[Pub], answers: dict[Task, list[Answer]]
) -> PrimitiveResult[PubResult]:
    """Put each estimate in its place in its pub's arrays."""
    found: dict[int, dict[tuple[int, int], Estimate]] = {id(pub): {} for pub in pubs}
    costs = {id(pub): [0, 0] for pub in pubs}
    for task, rows in answers.items():
        for binding, answer in zip(task.bindings, rows, strict=True):
            keys = ((binding, observable) for observable in task.observables)
            found[id(task.pub)].update(zip(keys, answer.estimates, strict=True))
            costs[id(task.pub)][0] += answer.num_circuits
            costs[id(task.pub)][1] += answer.total_shots
    return PrimitiveResult(
        [_pub_result(pub, found[id(pub)], *costs[id(pub)]) for pub in pubs], {"version": 2}
    )


def _pub_result(
    pub: Pub, found: dict[tuple[int, int], Estimate], circuits: int, shots: int
) -> PubResult:
    keys = zip(pub.binding_ids.tolist(), pub.observable_ids.tolist(), strict=True)
    estimates = [found[key] for key in keys]
    evs = np.array([estimate.value for estimate in estimates], dtype=complex)
    if all(placed.source.hermitian for placed in pub.observables):
        evs = evs.real.copy()
    stds = np.array([estimate.std for estimate in estimates], dtype=float)
    metadata = {
        "target_precision": pub.precision,
        "shots": math.ceil(shots / circuits) if circuits else 0,
        "circuit_metadata": pub.metadata,
        "num_circuits": circuits,
        "total_shots": shots,
    }
    data = DataBin(evs=evs.reshape(pub.shape), stds=stds.reshape(pub.shape), shape=pub.shape)
    return PubResult(data, metadata)
