"""Writes the fixture of a new manifest version: `python -m tests.recovery.write_fixture`."""

import json
from pathlib import Path

from qiskit_ibm_runtime import Batch
from qiskit_ibm_runtime.fake_provider import FakeManilaV2

from xbm_estimator import XBMEstimator
from xbm_estimator.recovery.manifest import VERSION

from ..service import Service
from ..stored import stored_runs


def stored(options, pubs):
    service = Service(FakeManilaV2())
    estimator = XBMEstimator(mode=service.mode(Batch), seed=1, options=options)
    # The second run also stores what the estimator has learnt from the first.
    for _ in range(2):
        service.results.clear()
        results = estimator.run(pubs, precision=1 / 16).result()
    return {
        "jobs": [json.loads(raw) for raw in service.results.values()],
        "shots": [result.metadata["total_shots"] for result in results],
        "stds": [result.data.stds.tolist() for result in results],
    }


if __name__ == "__main__":
    runs = {name: stored(*run) for name, run in stored_runs(VERSION).items()}
    # A fixture never changes, so one that exists is not written again.
    with (Path(__file__).parents[1] / "data" / f"job-v{VERSION}.json").open("x") as stream:
        json.dump(runs, stream, separators=(",", ":"))
