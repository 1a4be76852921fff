"""A Poisson equation A u = b, solved variationally with real shots.

Along a unit vector x, the energy u·Au / 2 - b·u is least at u = x ⟨b|x⟩ / ⟨x|A|x⟩, where it is
-⟨b|x⟩² / (2 ⟨x|A|x⟩). The numerator is a transition amplitude.
"""

import numpy as np
import scipy.sparse as sp
from optimize import Values, rotosolve
from qiskit import QuantumCircuit
from qiskit.circuit.library import real_amplitudes
from qiskit.quantum_info import Statevector
from scipy.sparse.linalg import spsolve

from xbm_estimator import MatrixObservable, XBMEstimator, transition_pub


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

    def sinusoids(rows: Values) -> Values:
        # The amplitude has twice the period of an expectation value, and its square the same.
        overlap, energy = measure(rows)
        return np.column_stack([overlap**2, energy])

    start = np.r_[[np.pi / 2] * 3, np.zeros(6)]
    best = rotosolve(sinusoids, start, 12, cost=lambda values: -values[:, 0] / values[:, 1] / 2).x

    estimator.options.total_shots = 4_000_000
    overlap, energy = measure(best)
    found = overlap / energy * Statevector(ansatz.assign_parameters(best)).data.real
    truth = spsolve(matrix, Statevector(load).data.real)
    error = np.linalg.norm(found - truth) / np.linalg.norm(truth)
    print(f"found: {found.round(2)}\nSciPy: {truth.round(2)}\nrelative error: {error:.1%}")
    np.testing.assert_array_less(error, 0.04)


if __name__ == "__main__":
    main()
