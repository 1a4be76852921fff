"""The lowest vibration mode of a tapered rod, with stiffness and mass read from the same shots."""

import numpy as np
import skfem
from optimize import Values, rotosolve
from qiskit.circuit.library import real_amplitudes
from qiskit.quantum_info import Statevector
from scipy.linalg import eigh
from skfem.helpers import dot, grad

from xbm_estimator import XBMEstimator, embed, plan_measurements


def main() -> None:
    # Linear elements; the rod is fixed at x = 0 and thins towards its free end.
    basis = skfem.Basis(skfem.MeshLine(np.linspace(0, 1, 9)), skfem.ElementLineP1())
    forms = (
        skfem.BilinearForm(lambda u, v, w: (2 - w.x[0]) * dot(grad(u), grad(v))),
        skfem.BilinearForm(lambda u, v, w: (2 - w.x[0]) * u * v),
    )
    stiffness, mass = (form.assemble(basis)[1:, 1:] for form in forms)
    embedding = embed(stiffness, order="natural")
    pair = [embedding.observable, embedding.embed_matrix(mass)]
    print(plan_measurements(pair))

    ansatz = real_amplitudes(3, reps=2, entanglement=[(2, 1), (1, 0)])
    estimator = XBMEstimator(seed=1, options={"total_shots": 200_000})

    def both(rows: Values) -> Values:
        return estimator.run([(ansatz, pair, rows[:, None])]).result()[0].data.evs

    start = np.r_[[np.pi / 2] * 3, np.zeros(6)]
    best = rotosolve(both, start, sweeps=12, cost=lambda values: values[:, 0] / values[:, 1]).x

    estimator.options.total_shots = 4_000_000
    energy, inertia = both(best[None])[0]
    levels, modes = eigh(stiffness.toarray(), mass.toarray())
    shape = embedding.extract_vector(Statevector(ansatz.assign_parameters(best)))
    overlap = abs(np.vdot(shape, modes[:, 0])) / np.linalg.norm(modes[:, 0])
    print(f"frequency: {np.sqrt(energy / inertia):.4f}; SciPy: {np.sqrt(levels[0]):.4f}")
    print(f"overlap with SciPy's mode: {overlap:.4f}")
    np.testing.assert_allclose(np.sqrt(energy / inertia), np.sqrt(levels[0]), rtol=0.02)
    np.testing.assert_allclose(overlap, 1, rtol=0.01)


if __name__ == "__main__":
    main()
