"""A Poisson equation A u = b, solved variationally with real shots.

Along a unit vector x, the energy u·Au / 2 - b·u is least at u = x ⟨b|x⟩ / ⟨x|A|x⟩, where it is
-⟨b|x⟩² / (2 ⟨x|A|x⟩). The numerator is a transition amplitude.
"""

from collections.abc import Callable

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray
from qiskit import QuantumCircuit
from qiskit.circuit.library import real_amplitudes
from qiskit.quantum_info import Statevector
from scipy.sparse.linalg import spsolve

from xbm_estimator import MatrixObservable, XBMEstimator, transition_pub

Values = NDArray[np.float64]
PROBES = np.array([0, 2, 4]) * np.pi / 3
ANGLES = np.linspace(-np.pi, np.pi, 2001)


def rotosolve(measure: Callable[[Values], list[Values]], angles: Values, sweeps: int) -> Values:
    """Minimize the energy one angle at a time.

    ⟨b|x⟩² and ⟨x|A|x⟩ are sinusoids in any one rotation angle, so three estimates fix each.
    """
    for sweep in range(1, sweeps + 1):
        # Shorter steps near the end average the noise away.
        damping = 1 / max(1, sweep - sweeps + 5)
        for step in np.eye(len(angles)):
            overlap, energy = measure(angles + np.outer(PROBES, step))
            fit = (1 + 2 * np.cos(ANGLES[:, None] - PROBES)) / 3
            angles = angles + damping * ANGLES[(fit @ overlap**2 / (fit @ energy)).argmax()] * step
    return angles


def main() -> None:
    matrix = sp.diags_array([-1.0, 2, -1], offsets=[-1, 0, 1], shape=(8, 8), format="csr")
    load = QuantumCircuit(3)
    load.h([0, 1])
    load.ry(0.8, 2)
    ansatz, observable = (
        real_amplitudes(3, reps=2, entanglement=[(2, 1), (1, 0)]),
        MatrixObservable(matrix),
    )
    joined, identity, _ = transition_pub(load, np.eye(8), ansatz, part="real")
    estimator = XBMEstimator(seed=1, options={"total_shots": 200_000})

    def measure(rows: Values) -> list[Values]:
        results = estimator.run([(joined, identity, rows), (ansatz, observable, rows)]).result()
        return [result.data.evs for result in results]

    best = rotosolve(measure, np.r_[[np.pi / 2] * 3, np.zeros(6)], sweeps=12)
    estimator.options.total_shots = 4_000_000
    overlap, energy = measure(best)
    found = overlap / energy * Statevector(ansatz.assign_parameters(best)).data.real
    truth = spsolve(matrix, Statevector(load).data.real)
    error = np.linalg.norm(found - truth) / np.linalg.norm(truth)
    print(f"found: {found.round(2)}\nSciPy: {truth.round(2)}\nrelative error: {error:.1%}")
    np.testing.assert_array_less(error, 0.04)


if __name__ == "__main__":
    main()
