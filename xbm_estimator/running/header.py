"""What all the jobs of a run say of it, and its tasks built again from that."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ..circuits.digest import Content
from ..observables.source import Block, fingerprint
from ..options import XBMOptions, as_options
from ..planning.allocation import shares
from ..planning.plan import Plan
from ..planning.planner import choose
from ..planning.settings import Choices, Setting
from ..pubs import Pub
from ..transition.controlled import as_in_version_1
from .tasks import Part, Task, split


def describe(
    tasks: Sequence[Task], parts: Sequence[Part], contents: Sequence[Content]
) -> dict[str, Any]:
    """Return the tasks of a run as its manifests store them, given each part's circuit."""
    index = {id(part): at for at, part in enumerate(parts)}
    stored = []
    for task in tasks:
        choices = task.plan.choices
        stored.append(
            {
                "parts": [index[id(part)] for part in task.parts],
                "qubits": choices.qubits,
                "settings": [[setting.blocks, setting.support] for setting in choices.settings],
                "splits": choices.splits,
                "homes": choices.setting_of_term,
                "chances": shares(task.plan, task.options.allocation, True).tolist()
                if choices.settings
                else [],
            }
        )
    return {"digest": _digest(parts, contents), "tasks": stored}


def stored_tasks(
    pubs: Sequence[Pub], header: Mapping[str, Any], version: int
) -> tuple[list[Pub], list[Task]] | None:
    """Return the pubs with the run's precisions, and their tasks; None for other pubs."""
    if len(pubs) != len(header["precisions"]):
        return None
    pubs = [replace(pub, precision=p) for pub, p in zip(pubs, header["precisions"], strict=True)]
    options, parts = as_options(header["options"]), [part for pub in pubs for part in split(pub)]
    contents = [Content(part.pub.circuit) for part in parts]
    if version == 1:
        tasks = _tasks_1(parts, options)
        if _digest_1(tasks, contents) != header["digest"]:
            contents = [Content(as_in_version_1(part.pub.circuit)) for part in parts]
        return (pubs, tasks) if _digest_1(tasks, contents) == header["digest"] else None
    if _digest(parts, contents) != header["digest"]:
        return None
    tasks = []
    for stored in header["tasks"]:
        own = [parts[at] for at in stored["parts"]]
        settings = [
            Setting(tuple(Block(*one) for one in blocks), support)
            for blocks, support in stored["settings"]
        ]
        choices = Choices(tuple(stored["qubits"]), settings, stored["splits"], stored["homes"])
        tasks.append(Task(Plan.of(own[0].observables, choices, options), own, options))
        tasks[-1].chances = np.array(stored["chances"])
    return pubs, tasks


def _digest(parts: Sequence[Part], contents: Sequence[Content]) -> str:
    items: list[Any] = []
    for part, content in zip(parts, contents, strict=True):
        observables = [(one.source.digest, one.qubits) for one in part.observables]
        items += [content.identity, observables, part.values + 0.0]
    return fingerprint(*items)


def _tasks_1(parts: Sequence[Part], options: XBMOptions) -> list[Task]:
    """Version 1 has a task for each part, and stores no choices."""
    tasks = []
    for part in parts:
        choices = choose(part.observables, options, wide=False)
        tasks.append(Task(Plan.of(part.observables, choices, options), [part], options))
    return tasks


def _digest_1(tasks: Sequence[Task], contents: Sequence[Content]) -> str:
    """Version 1's digest also covers the plans of the tasks with shots."""
    items: list[Any] = []
    for index, (task, content) in enumerate(zip(tasks, contents, strict=True)):
        if task.plan.settings and (task.precision or task.options.total_shots):
            items += [index, content.digest, task.plan.digest, task.parts[0].values + 0.0]
    return fingerprint(*items)
