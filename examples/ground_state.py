"""The lowest eigenvalue λ and mode x of K x = λ M x, by VQE with real shots."""

import argparse
import ast
import inspect
import io
import re
import sys
import warnings
from contextlib import redirect_stderr, suppress
from typing import Any, TextIO

import numpy as np
import scipy.sparse as sp
from matplotlib.figure import Figure
from models import cantilever, check, find_shift, lowest_by_scipy
from numpy.typing import NDArray
from optimize import descend, tree_angles, tree_ansatz
from qiskit.quantum_info import SparsePauliOp
from tqdm import tqdm

from xbm_estimator import MatrixObservable, XBMEstimator, embed, load_matrix, plan_measurements

# The error bar that the last run aims at, beside the eigenvalue.
PRECISION = 0.003


def parse() -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=__doc__)
    add = parser.add_argument
    add("stiffness", nargs="?", help="the file of K; by default, a steel cantilever")
    add("mass", nargs="?", help="the file of M; by default, the identity")
    add("--name", help="which matrix is K, if its file holds several")
    add("--mass-name", help="which matrix is M, in the mass file or else in the stiffness file")
    add(
        "--load",
        action="append",
        default=[],
        type=keyword,
        metavar="KEY=VALUE",
        help="a keyword for load_matrix, such as symmetry=symmetric; may be repeated",
    )
    add("--steps", "--sweeps", type=int, help="of the optimizer: 40, or 12 above 8 qubits")
    add("--seed", type=int, default=1)
    add("--plot", metavar="PICTURE", help="save the convergence and the mode in this file")
    arguments = parser.parse_args()
    if arguments.steps is not None and arguments.steps < 1:
        parser.error("--steps must be at least 1")
    if arguments.seed < 0:
        parser.error("--seed must not be negative")
    return arguments


def keyword(text: str) -> tuple[str, Any]:
    """Split KEY=VALUE. A value that is no Python literal is a string."""
    key, value = text.split("=", 1)
    known = sorted(inspect.signature(load_matrix).parameters.keys() - {"path", "like"})
    if key not in known:
        raise argparse.ArgumentTypeError(f"the key must be one of {', '.join(known)}, not {key!r}")
    with suppress(ValueError, SyntaxError):
        return key, ast.literal_eval(value)
    return key, value


def read(arguments: argparse.Namespace) -> tuple[sp.csr_array, sp.csr_array]:
    """Return K and M, checked."""
    if not arguments.stiffness:
        return cantilever()
    keywords = dict(arguments.load)
    name = keywords.pop("name", arguments.name)
    stiffness = load_matrix(arguments.stiffness, name=name, **keywords)
    mass = sp.eye_array(stiffness.shape[0], format="csr")
    if arguments.mass or arguments.mass_name:
        path, like = arguments.mass or arguments.stiffness, (arguments.stiffness, name)
        mass = load_matrix(path, name=arguments.mass_name, like=like, **keywords)
    check(stiffness, mass)
    return (stiffness + stiffness.conj().T) / 2, (mass + mass.conj().T) / 2


def as_real(*pair: MatrixObservable) -> list[MatrixObservable]:
    """Let one more qubit, the highest, tell a complex mode's real part from its imaginary part."""
    matrices = [observable.to_matrix(sparse=True) for observable in pair]
    if not any(map(np.iscomplexobj, matrices)):
        return list(pair)
    return [MatrixObservable(sp.bmat([[m.real, -m.imag], [m.imag, m.real]])) for m in matrices]


def pauli_circuits(observable: MatrixObservable) -> str:
    """Count the circuits that Qiskit's estimators would need."""
    matrix = observable.to_matrix()
    # from_operator drops small terms by an absolute tolerance, so scale the matrix first.
    paulis = SparsePauliOp.from_operator(matrix / (abs(matrix).max() or 1), atol=1e-12, rtol=1e-12)
    if len(paulis) <= 2500:
        return f"{len(paulis.group_commuting(qubit_wise=True)):,} for {len(paulis):,} strings"
    # Grouping these would be slow. No two strings that act on every qubit share a circuit.
    widest = (paulis.paulis.x | paulis.paulis.z).all(axis=1).sum()
    return f"{widest:,} or more for {len(paulis):,} strings"


def plot(path: str, values: list[float], lowest: float, modes: list[NDArray[Any]]) -> None:
    """Save the estimate after each step, and the two modes."""
    figure = Figure(figsize=(9, 3.6), layout="constrained")
    left, right = figure.subplots(1, 2)
    left.semilogy(abs(np.array(values) - lowest), "o-")
    left.set(xlabel="step", ylabel="distance from SciPy's eigenvalue", title="Convergence")
    peak = abs(modes[1]).argmax()
    for mode, style, label in zip(modes, ("o", "-"), ("VQE", "SciPy"), strict=True):
        turned = mode * np.exp(-1j * np.angle(mode[peak]))
        right.plot(turned.real / np.linalg.norm(mode), style, label=label, markersize=4)
    right.set(xlabel="row", ylabel="amplitude", title="Lowest mode")
    right.legend()
    figure.savefig(path, dpi=90)
    print(f"wrote {path}")


def solve(arguments: argparse.Namespace, terminal: TextIO) -> None:
    """Find the mode, measure its eigenvalue, and only then ask SciPy."""
    stiffness, mass = read(arguments)
    if shift := find_shift(stiffness, mass):
        print(f"K is not positive definite, so K + {shift:.3g} M stands in for it.")
    stiffness = stiffness + shift * mass
    embedding = embed(stiffness, mass=mass, precondition="multilevel")
    assert embedding.mass is not None
    pair = as_real(embedding.observable, embedding.mass)
    ansatz = tree_ansatz(pair[0].num_qubits)
    steps = arguments.steps or (40 if ansatz.num_qubits <= 8 else 12)
    print(embedding, plan_measurements(pair), sep="\n")
    print(f"{steps} gradient steps on {ansatz.num_parameters:,} angles", flush=True)

    rng, values = np.random.default_rng(arguments.seed), []
    # In a log, a bar that redraws itself would fill the page.
    pause = 0.1 if terminal.isatty() else 20
    with tqdm(desc="VQE", total=steps, file=terminal, leave=False, mininterval=pause) as bar:
        for last in descend(pair[0], pair[1], steps, rng):
            values.append(last.quotient - shift)
            bar.set_postfix_str(f"λ ≈ {values[-1]:.4g}", refresh=False)
            bar.update(len(values) > 1)

    # Fresh shots on K - σM, whose value is near 0, so that the error of ⟨M⟩ hardly counts.
    residual: Any = pair[0] - pair[1] * last.quotient
    plan = plan_measurements(residual)
    state = ansatz.assign_parameters(tree_angles(last.amplitudes))
    scale = max(abs(values[-1]), shift / 2)
    shots = plan.shots_needed(state, PRECISION * scale * last.inertia)
    estimator = XBMEstimator(seed=rng, options={"total_shots": min(max(shots, 1000), 10**10)})
    final = estimator.run([(state, residual)]).result()[0]
    correction = final.data.evs / last.inertia
    value = values[-1] + correction
    error = np.hypot(final.data.stds, correction * last.inertia_error) / last.inertia

    lowest, mode = lowest_by_scipy(stiffness, mass)
    lowest -= shift
    rigid = abs(lowest) < 0.01 * shift
    gap = abs(value - lowest) / (shift if rigid else abs(lowest))
    print(f"VQE:      {value:.5g} ± {error:.2g}")
    print(f"SciPy:    {lowest:.5g} (VQE is off by {gap:.2%}{' of the shift' if rigid else ''})")
    shots = final.metadata["total_shots"]
    print(f"Shots:    {last.shots + shots:.3g}, of which {shots:,} in the last run")
    print(f"Circuits: {plan.num_circuits:,}; as Pauli strings, {pauli_circuits(residual)}")
    if abs(value) < 0.01 * shift:
        print("That is zero: the model lacks supports, and this mode is a rigid-body motion.")
    if gap > 0.02:
        print("The error bar covers shot noise only. The state is not yet the mode: raise --steps.")
    if arguments.plot:
        parts = last.amplitudes.reshape(-1, 2**embedding.observable.num_qubits)
        found = embedding.extract_vector(np.array([1, 1j])[: len(parts)] @ parts)
        plot(arguments.plot, values, lowest, [found, mode])


def main() -> None:
    arguments, terminal = parse(), sys.stderr
    # The library draws its own bars on a terminal only, so this leaves one. Warnings follow it.
    with redirect_stderr(io.StringIO()) as held, warnings.catch_warnings():
        # Near a rigid-body mode no shot falls on the stiff rows, which is as it should be.
        warnings.filterwarnings("ignore", ".*no shot fell there")
        try:
            solve(arguments, terminal)
        except (ImportError, OSError, ValueError) as error:
            hint = "\nHere a keyword is given as --name, --mass-name or --load KEY=VALUE."
            sys.exit(f"error: {error}" + hint * bool(re.search(r"\w=", str(error))))
        finally:
            terminal.write(held.getvalue())


if __name__ == "__main__":
    main()
