"""Peak memory, and how time and memory grow."""

from __future__ import annotations

import sys
from functools import partial

from qiskit import QuantumCircuit
from qiskit_aer.primitives import SamplerV2 as AerSampler

from xbm_estimator import XBMEstimator, plan_measurements

from .problems import band, laplacian
from .report import Report, alone, seconds

_PUB = """
ansatz = efficient_su2({0}, reps=3)
pub = ansatz, band({0}), np.random.default_rng(0).uniform(-3, 3, ansatz.num_parameters)
XBMEstimator().run([(efficient_su2(2), band(2), np.ones(16))]).result()
"""


def run(report: Report) -> None:
    """Add the section."""
    if sys.platform != "linux":
        report.text("Peak memory is measured on Linux only.")
        return
    qubits, shots = report.pick((20, 10**8), (6, 10**4))
    matrix = band(qubits)
    size = (matrix.data.nbytes + matrix.indices.nbytes + matrix.indptr.nbytes) / 2**20
    _, added, _ = alone("plan_measurements(matrix)", f"matrix = band({qubits})")
    rows = [
        [
            f"Planning a band on {qubits} qubits: peak over the matrix's size",
            report.at_most(added / size, 4),
        ]
    ]
    for name, sampler in report.pick(
        [("the default sampler", ""), ("Aer's `SamplerV2`", "SamplerV2(), ")], []
    ):
        run = f"XBMEstimator({sampler}options={{'total_shots': {shots}}}).run([pub]).result()"
        rows.append(
            [
                f"{shots:,} shots on 8 qubits with {name}: peak MB",
                report.at_most(alone(run, _PUB.format(8))[2], 1000),
            ]
        )
    small, large = (
        min(
            alone("XBMEstimator().run([pub]).result()", _PUB.format(width))
            for _ in range(report.pick(3, 1))
        )
        for width in (qubits - 3, qubits)
    )
    for index, name in enumerate(("time", "added memory")):
        growth = large[index] / max(small[index], 1e-3)
        rows.append(
            [
                f"A first estimate, from {qubits - 3} to {qubits} qubits: growth of {name}",
                report.at_most(growth, 12),
            ]
        )
    taken, added, _ = alone("plan_measurements(laplacian(60)).circuits()")
    rows.append(
        [
            "Planning a Laplacian stencil on 60 qubits, with its circuits: seconds",
            report.at_most(taken, 1),
        ]
    )
    rows.append(["The same: added MB", report.at_most(added, 100)])
    report.text("Each row is measured in a new process, from its resident memory.")
    report.table("Quantity | Figure", rows)
    _stencil_shots(report)


def _stencil_shots(report: Report) -> None:
    rows, first = [], None
    for qubits in report.pick((15, 30, 60, 120), (4, 8)):
        circuit = QuantumCircuit(qubits)
        circuit.h(range(qubits))
        stencil = laplacian(*[qubits // 2] * 2) if qubits > 62 else laplacian(qubits)
        pubs, shots = [(circuit, stencil)], report.pick(200_000, 1000)
        sampler = AerSampler(options={"backend_options": {"method": "matrix_product_state"}})
        estimator = XBMEstimator(sampler, options={"total_shots": shots, "merge_classes": False})
        job = estimator.run(pubs)
        job.result()
        (taken,) = seconds(
            partial(estimator.recover, pubs, job.sampler_jobs), rounds=report.pick(5, 1)
        )
        classes = len(plan_measurements(stencil).classes)
        each = taken / shots / qubits / classes
        first = first or each
        rows.append([qubits, classes, 1e6 * taken / shots, report.at_most(each / first, 1)])
    report.text("The time to turn a Laplacian stencil's shots into an estimate, without sampling:")
    report.table("Qubits | Classes | µs a shot | Over qubits × classes, first row as 1", rows)
