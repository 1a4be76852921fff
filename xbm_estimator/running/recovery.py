"""Rebuilding a result from sampler jobs that are already paid for."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from qiskit.primitives import PrimitiveResult, PubResult

from .._util.progress import Progress
from ..circuits.digest import Content
from ..circuits.preparation import Compiler
from ..job import EstimatorJob
from ..options import XBMOptions, as_options
from ..pubs import Pub
from ..sampling.manifest import Manifest
from ..sampling.states import ideal_device
from ..sampling.thread_job import ThreadJob
from ..statistics.collector import Collector
from .ledger import Ledger


def start_recovery(pubs: Sequence[Pub], jobs: list[Any], options: XBMOptions) -> EstimatorJob:
    """Return a job that reads the sampler's jobs. It submits nothing."""
    pubs = [replace(pub, circuit=pub.circuit.copy()) for pub in pubs]
    notes: list[str] = []

    def finish(job: EstimatorJob) -> PrimitiveResult[PubResult]:
        with Progress("Recovering") as progress:
            found, failed = _fetch(jobs)
            if not found:
                ledger = Ledger(pubs, options, Compiler(ideal_device()))
                if ledger.sampled:
                    raise ValueError("sampler_jobs is empty, but these pubs take shots")
                return ledger.result(job, progress)
            ledger = _matching_ledger(pubs, found, len(jobs))
            collector = Collector()
            for _, manifest, result in found:
                for home, binding, record in collector.add(manifest, result):
                    job.check_cancelled()
                    ledger.accounts[home.task][binding].add(record, home.budget, home.drawn)
            if failed:
                notes.append(
                    f"{'; '.join(failed)}. The result uses the other jobs only: its errors are "
                    "larger, and a value that was left without shots is NaN"
                )
            return ledger.result(job, progress)

    ended = all(job.in_final_state() for job in jobs)
    job = EstimatorJob(finish, jobs, notes)
    if ended:
        # There is nothing to wait for, so a mismatch can be refused at once.
        ThreadJob.result(job)
    return job


def _fetch(jobs: Sequence[Any]) -> tuple[list[tuple[str, Manifest, Any]], list[str]]:
    """Return the finished jobs in their first order, and a message for each failed one."""
    found, failed = [], []
    for job in jobs:
        try:
            result = job.result()
        except Exception as error:
            status = job.status()
            # A lost connection is no reason to give up on a job's shots.
            if getattr(status, "name", status) not in ("ERROR", "CANCELLED"):
                raise
            failed.append(f"sampler job {job.job_id()} failed: {error}")
        else:
            found.append((job.job_id(), Manifest.from_result(result, job.job_id()), result))
    if failed and not found:
        raise RuntimeError("; ".join(failed))
    return sorted(found, key=lambda item: item[1].index), failed


def _matching_ledger(
    pubs: Sequence[Pub], found: Sequence[tuple[str, Manifest, Any]], given: int
) -> Ledger:
    first_id, first, _ = found[0]
    header = first.header
    for job_id, manifest, _ in found:
        if manifest.header != header:
            raise ValueError(f"jobs {first_id} and {job_id} belong to different runs")
    if not header["one_round"]:
        raise ValueError(
            f"job {first_id} belongs to a run in several rounds, which cannot be recovered; only "
            "precision_mode='shots' or total_shots, without allocation='adaptive', can"
        )
    if given != first.count or len({manifest.index for _, manifest, _ in found}) < len(found):
        raise ValueError(
            f"the run had {first.count} sampler jobs; pass each of them once, failed ones too"
        )
    if len(pubs) == len(header["precisions"]):
        pubs = [
            replace(pub, precision=p) for pub, p in zip(pubs, header["precisions"], strict=True)
        ]
        ledger = Ledger(pubs, as_options(header["options"]), Compiler(ideal_device()))
        circuits = {key: Content(task.pub.circuit).digest for key, task in ledger.sampled.items()}
        if ledger.digest(circuits) == header["digest"]:
            return ledger
    raise ValueError(
        f"job {first_id} belongs to other pubs: the circuits, observables and parameter values "
        "must be those that were run, in the same order"
    )
