"""VQE for a preconditioned pair: a tree of rotations, moved along its natural gradient.

The ansatz has one angle for each amplitude but the first, so it reaches every real state and has no
false minimum. Its metric is known in closed form. While the stiffness is near the identity, a step
along the natural gradient does what a step of inverse iteration does, so few are needed.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from qiskit import QuantumCircuit
from qiskit.circuit import ParameterVector
from scipy.linalg import hadamard

from xbm_estimator import MatrixObservable, XBMEstimator

Values = NDArray[np.float64]

# While exploring, momentum and noise carry the state past the higher modes. Then both fall.
MOMENTUM, NOISE, SETTLING_STEPS = 0.6, 0.02, 5
# A branch with less than this share of the average weight moves slowly, as its gradient is noise.
DAMPING = 0.05
# A simulator has no bursts of bad shots, and a matrix near the identity has nothing to fold.
OPTIONS = {"aggregator": "mean", "fold_diagonal": False}


class Step(NamedTuple):
    """A state, the estimates of its ⟨K⟩ / ⟨M⟩ and ⟨M⟩, and the shots spent so far."""

    amplitudes: Values
    quotient: float
    inertia: float
    inertia_error: float
    shots: int


def tree_ansatz(qubits: int) -> QuantumCircuit:
    """Rotate each qubit, from the top, by an angle for each state of the qubits above it."""
    circuit, angles = QuantumCircuit(qubits), ParameterVector("angle", 2**qubits - 1)
    for depth, target in enumerate(reversed(range(qubits))):
        codes = [index ^ index >> 1 for index in range(2**depth)]
        for code, following in zip(codes, [*codes[1:], 0], strict=True):
            circuit.ry(angles[2**depth - 1 + code], target)
            if depth:
                circuit.cx(target + (code ^ following).bit_length(), target)
    return circuit


def tree_angles(amplitudes: Values) -> Values:
    """Return the values at which the ansatz prepares these amplitudes."""
    return np.concatenate([2 * hadamard(len(one)) @ one / len(one) for one in _splits(amplitudes)])


def descend(
    stiffness: MatrixObservable, mass: MatrixObservable, steps: int, rng: np.random.Generator
) -> Iterator[Step]:
    """Yield a random start and the state after each step. Gradients come from shots alone."""
    ansatz, size = tree_ansatz(stiffness.num_qubits), 2**stiffness.num_qubits
    estimator = XBMEstimator(seed=rng, options=OPTIONS)
    shifts = np.pi / 2 * np.array([1, -1])[:, None, None] * np.eye(size - 1)
    # Heavy columns start larger, but every one has a share.
    weights = abs(mass.to_matrix(sparse=True).diagonal()) ** 0.25
    state = _unit(weights * rng.choice([-1, 1], size) * rng.uniform(0.5, 1.5, size))
    velocity, variance, spent = np.zeros(size), 1.0, 0
    for left in range(steps, -1, -1):
        exploring = left > SETTLING_STEPS
        noise = NOISE if exploring else NOISE / 2 ** min(4, SETTLING_STEPS + 1 - left)
        # Each angle adds its noise to the quotient, so each needs shots in step with their number.
        shots, angles = min(int(size * variance / noise), 10**8), tree_angles(state)
        estimator.options.total_shots = 16 * shots
        result = estimator.run([(ansatz, [stiffness, mass], angles)]).result()[0]
        energy, inertia = np.maximum(result.data.evs, result.data.stds)
        spent += result.metadata["total_shots"]
        yield Step(state, energy / inertia, inertia, result.data.stds[1], spent)
        if not left:
            return

        # The gradient of ⟨K⟩ / ⟨M⟩ is that of ⟨K - λM⟩ at the present λ, by parameter shifts.
        estimator.options.total_shots = shots
        residual = (stiffness - energy / inertia * mass) / energy
        result = estimator.run([(ansatz, residual, angles + shifts)]).result()[0]
        spent += result.metadata["total_shots"]
        uphill = _natural(state, (result.data.evs[0] - result.data.evs[1]) / 2)
        length = max(1.0, float(np.linalg.norm(uphill)))
        variance = max(1.0, shots * float(np.mean(result.data.stds**2)) / length**2)
        move = MOMENTUM * velocity - 1.2 * uphill if exploring else -0.7 * uphill
        moved = _unit(state + move / length)
        state, velocity = moved, moved - state


def _splits(amplitudes: Values) -> list[Values]:
    """Return, for each depth of the tree, the angles that share each branch between its halves."""
    if len(amplitudes) == 1:
        return []
    left, right = amplitudes[::2], amplitudes[1::2]
    return [*_splits(np.hypot(left, right)), np.arctan2(right, left)]


def _natural(amplitudes: Values, gradient: Values) -> Values:
    """Turn a gradient in the ansatz's angles into the steepest change of the amplitudes."""
    branches, change = np.ones(1), np.zeros(1)
    for splits in _splits(amplitudes):
        count = len(splits)
        slopes = hadamard(count) @ gradient[count - 1 : 2 * count - 1] / count
        turns = branches * slopes / (branches**2 + DAMPING / count)
        # A complex number holds a branch's two halves, and a phase turns one into the other.
        change = ((change + 1j * turns) * np.exp(1j * splits)).view(float)
        branches = (branches * np.exp(1j * splits)).view(float)
    return change


def _unit(vector: Values) -> Values:
    return vector / np.linalg.norm(vector)
