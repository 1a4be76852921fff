"""Everything that a result is built from, whether its shots are new or recovered."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

from qiskit.primitives import PrimitiveResult, PubResult

from .._util.progress import Progress
from ..circuits.preparation import Compiler
from ..job import EstimatorJob
from ..observables.source import fingerprint
from ..options import XBMOptions
from ..pubs import Pub
from .account import Account
from .exact import Exact
from .results import Answer, build_result
from .tasks import Task, split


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
