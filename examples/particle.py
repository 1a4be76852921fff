"""A particle in a harmonic well, on grids of up to 2^40 points that are never stored.

Usage: python examples/particle.py [picture.png]

The state is ψ(x) ∝ exp(-k |x - 1/2|) on [0, 1), which takes one rotation and one CNOT a qubit.
"""

import argparse

import numpy as np
from matplotlib import pyplot
from qiskit import QuantumCircuit
from scipy.integrate import quad

from xbm_estimator import StencilObservable, XBMEstimator

OMEGA, DECAY, SHOTS = 200.0, 12.0, 20_000


def potential(x: np.ndarray | float) -> np.ndarray | float:
    """Return the well's height."""
    return OMEGA**2 * (x - 0.5) ** 2 / 2


def trial_state(qubits: int) -> QuantumCircuit:
    """Prepare a rising exponential on the left half, and its mirror image on the right."""
    circuit = QuantumCircuit(qubits)
    for qubit in range(qubits - 1):
        circuit.ry(2 * np.arctan(np.exp(DECAY * 2.0 ** (qubit - qubits))), qubit)
    circuit.h(qubits - 1)
    circuit.cx(qubits - 1, range(qubits - 1))
    return circuit


def energies(qubits: int) -> list[StencilObservable]:
    """Return the kinetic energy, on a ring, and the potential energy."""
    step = 2.0**-qubits
    second_difference = StencilObservable(qubits, {0: -2, 1: 1, -1: 1}, periodic=True)
    well = StencilObservable(qubits, {0: lambda rows: potential((rows + 0.5) * step)})
    return [-second_difference / (2 * step**2), well]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("picture", nargs="?", default="particle.png")
    picture = parser.parse_args().picture
    norm = (1 - np.exp(-DECAY)) / DECAY

    def density(x: np.ndarray | float) -> np.ndarray:
        return np.exp(-2 * DECAY * abs(x - 0.5)) / norm

    limits = DECAY**2 / 2, quad(lambda x: potential(x) * density(x), 0, 1, points=[0.5])[0]
    estimator, sizes = (
        XBMEstimator(seed=1, options={"total_shots": SHOTS}),
        [5, 6, 7, 8, 10, 14, 40],
    )
    found = []
    for qubits in sizes:
        pubs = [(trial_state(qubits), energy) for energy in energies(qubits)]
        kinetic, stored = (result.data for result in estimator.run(pubs).result())
        found.append([[kinetic.evs, kinetic.stds], [stored.evs, stored.stds]])
        print(
            f"{qubits:2} qubits: kinetic {kinetic.evs:9.3g} ± {kinetic.stds:7.2g}, "
            f"potential {stored.evs:5.1f} ± {stored.stds:.1f}",
            flush=True,
        )
    print(f"continuum: kinetic {limits[0]:9.3g}, potential {limits[1]:.1f}")
    np.testing.assert_allclose(stored.evs, limits[1], atol=4 * stored.stds)

    figure, (left, right) = pyplot.subplots(1, 2, figsize=(9, 3.6), layout="constrained")
    x = np.linspace(0, 1, 401)
    left.plot(x, density(x) / density(0.5), label="|ψ|²")
    left.plot(x, potential(x) / potential(0), label="potential")
    left.set(xlabel="x", ylabel="fraction of the maximum", title="State and well")
    errors = np.array(found)[:, :, 1] / limits
    for column, name in zip(errors.T, ("kinetic", "potential"), strict=True):
        right.semilogy(sizes, column, "o-", label=name)
    right.set(xlabel="qubits", ylabel="error bar / value", title=f"Accuracy from {SHOTS:,} shots")
    left.legend(loc="center left")
    right.legend()
    figure.savefig(picture, dpi=90)
    print(f"wrote {picture}")


if __name__ == "__main__":
    main()
