"""What an eigenvalue costs in shots, by this code or by the released code.

The released code runs this file as a script, so it imports only names that were public then.
"""

from __future__ import annotations

import io
import os
import pickle
import shutil
import subprocess
import sys
import tarfile
import tempfile
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from qiskit import QuantumCircuit

import xbm_estimator
from xbm_estimator import XBMEstimator, embed, plan_measurements

RELEASE = "0f85c72"


def measure(matrix: Any, mode: Any, shots: int, runs: int, **embedding: Any) -> dict[str, Any]:
    """Estimate a mode's eigenvalue with default options, `runs` times from `shots` each.

    Returns:
        The circuits, the estimates, and the shots for 1% that their error bars imply.
    """
    placed = embed(matrix, **embedding)
    circuit = QuantumCircuit(placed.observable.num_qubits)
    circuit.initialize(placed.embed_vector(mode), normalize=True)
    estimator = XBMEstimator(seed=1, options={"total_shots": shots})
    results = estimator.run([(circuit, placed.observable)] * runs).result()
    variance = np.mean([one.metadata["total_shots"] * one.data.stds**2 for one in results])
    return {
        "circuits": plan_measurements(placed.observable).num_circuits,
        "evs": np.array([one.data.evs for one in results]),
        "stds": np.array([one.data.stds for one in results]),
        "needed": float(variance / (0.01 * (mode @ matrix @ mode) / (mode @ mode)) ** 2),
    }


def measure_released(calls: Sequence[tuple[Any, ...]]) -> list[dict[str, Any]] | None:
    """Return `measure(*call)` for each call under the released code; None without git history."""
    if not shutil.which("git"):
        return None
    archive = subprocess.run(
        ["git", "archive", RELEASE, "xbm_estimator"],
        cwd=Path(__file__).parents[1],
        capture_output=True,
        check=False,
    )
    if archive.returncode:
        return None
    with tempfile.TemporaryDirectory() as folder:
        with tarfile.open(fileobj=io.BytesIO(archive.stdout)) as files:
            files.extraction_filter = getattr(tarfile, "data_filter", None)
            files.extractall(folder)
        output = subprocess.check_output(
            [sys.executable, "-P", __file__],
            input=pickle.dumps(calls),
            env={**os.environ, "PYTHONPATH": folder},
        )
        origin, found = pickle.loads(output)
        if not Path(origin).is_relative_to(folder):
            raise RuntimeError(f"the released code was to run, but {origin} was imported")
    return found


if __name__ == "__main__":
    measured = [measure(*call) for call in pickle.load(sys.stdin.buffer)]
    pickle.dump((xbm_estimator.__file__, measured), sys.stdout.buffer)
