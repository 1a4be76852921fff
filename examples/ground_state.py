"""The lowest eigenvalue of a stiffness matrix, by VQE with real shots.

Usage: python examples/ground_state.py [matrix file]
"""

import argparse
import sys
from functools import partial

import numpy as np
import scipy.sparse as sp
import skfem
from optimize import rotosolve
from qiskit.circuit.library import efficient_su2, real_amplitudes
from qiskit.quantum_info import SparsePauliOp
from qiskit_algorithms import VQE
from scipy.linalg import eigvalsh
from scipy.sparse.linalg import eigsh
from skfem.models.poisson import laplace

from xbm_estimator import MatrixObservable, XBMEstimator, embed, load_matrix, plan_measurements


def membrane() -> sp.csr_array:
    """Return the stiffness matrix of a clamped, skewed membrane: linear elements, 64 free nodes."""
    square = skfem.MeshTri.init_tensor(np.linspace(0, 1, 10), np.linspace(0, 1, 10))
    mesh = square.morphed(lambda p: p[0] + 0.1 * p[0] ** 2, lambda p: p[1] + 0.05 * p[0] ** 2)
    basis = skfem.Basis(mesh, skfem.ElementTriP1())
    free = basis.complement_dofs(basis.get_dofs())
    return sp.csr_array(laplace.assemble(basis)[free][:, free])


def pauli_circuits(observable: MatrixObservable) -> str:
    """Count the circuits that Qiskit's estimators would need."""
    if observable.num_qubits > 7:
        return "not counted above 7 qubits"
    matrix = observable.to_matrix()
    # from_operator drops small terms by an absolute tolerance, so scale the matrix first.
    paulis = SparsePauliOp.from_operator(matrix / abs(matrix).max(), atol=1e-12, rtol=1e-12)
    return f"{len(paulis.group_commuting(qubit_wise=True))} for {len(paulis)} strings"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("file", nargs="?", help="a Hermitian matrix; by default, a membrane's")
    parser.add_argument("--sweeps", type=int, default=20, help="passes over the parameters")
    parser.add_argument("--seed", type=int, default=1)
    arguments = parser.parse_args()
    try:
        matrix = load_matrix(arguments.file) if arguments.file else membrane()
        observable = embed(matrix).observable
        plan = plan_measurements(observable)
    except (OSError, ValueError) as error:
        sys.exit(f"error: {error}")
    print(plan)

    qubits = observable.num_qubits
    family = efficient_su2 if np.iscomplexobj(matrix) else real_amplitudes
    downwards = [(qubit, qubit - 1) for qubit in range(qubits - 1, 0, -1)]
    ansatz = family(qubits, reps=5, entanglement=downwards or "linear")
    # The uniform superposition is close to a smooth mode.
    start = np.random.default_rng(arguments.seed).normal(0, 0.05, ansatz.num_parameters)
    start[:qubits] += np.pi / 2
    estimator = XBMEstimator(seed=arguments.seed, options={"total_shots": 60_000})
    vqe = VQE(estimator, ansatz, partial(rotosolve, sweeps=arguments.sweeps), initial_point=start)
    best = vqe.compute_minimum_eigenvalue(observable).optimal_point

    # Fresh shots, since an optimizer favours the estimates that came out low by chance.
    estimator.options.total_shots = 10_000_000
    final = estimator.run([(ansatz, observable, best)]).result()[0].data
    small = matrix.shape[0] <= 4096
    lowest = eigvalsh(matrix.toarray())[0] if small else eigsh(matrix, 1, which="SA")[0][0]
    gap = f" (VQE is off by {abs(final.evs / lowest - 1):.2%})" if lowest else ""
    print(f"VQE:      {final.evs:.5g} ± {final.stds:.2g}")
    print(f"SciPy:    {lowest:.5g}{gap}")
    print(f"Circuits: {plan.num_circuits}; as Pauli strings, {pauli_circuits(observable)}")


if __name__ == "__main__":
    main()
