"""The forecast of a run against what the run then spends."""

from __future__ import annotations

import numpy as np
from qiskit.circuit.library import real_amplitudes
from qiskit_aer import AerSimulator
from qiskit_aer.primitives import SamplerV2 as AerSampler
from qiskit_ibm_runtime import SamplerV2

from xbm_estimator import XBMEstimator

from .problems import poisson
from .report import Report


def run(report: Report) -> None:
    """Add the section."""
    ansatz, (count, precision) = real_amplitudes(3, reps=1), report.pick((6, 0.03), (1, 0.2))
    pubs = [(ansatz, poisson(3), np.random.default_rng(0).normal(size=(count, 6)), precision)]
    samplers = {
        "The default": None,
        "Aer's": AerSampler(seed=1),
        "Runtime's, twirled": SamplerV2(AerSimulator(), {"twirling": {"enable_measure": True}}),
    }
    rows = []
    for name, sampler in samplers.items():
        for level in report.pick((0, 1, 2), (0,)):
            options = {"resilience_level": level, "extrapolator": "fallback"}
            estimator = XBMEstimator(sampler, seed=1, options=options)
            # The second run follows what the first has shown, and so must its forecast.
            estimator.run(pubs).result()
            expected = estimator.forecast(pubs).total_shots
            spent = estimator.run(pubs).result()[0].metadata["total_shots"]
            distance = report.at_most(100 * abs(expected / spent - 1), 5)
            rows.append([name, level, expected, spent, distance])
    report.text(
        f"""`estimator.forecast` before the second run of one estimator, for {count} bindings of 1-D
        Poisson on 3 qubits in one round. The device time cannot be checked without a device."""
    )
    report.table("Sampler | Level | Forecast shots | Spent | Distance, %", rows)
