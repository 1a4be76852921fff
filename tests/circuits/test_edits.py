"""Whatever a user changes in a gate, the next run sees it."""

import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.circuit import AnnotatedOperation, Gate, Parameter, PowerModifier
from qiskit.circuit import library as lib
from qiskit.quantum_info import SparsePauliOp, Statevector
from qiskit.synthesis import QDrift, SuzukiTrotter
from qiskit_aer.primitives import SamplerV2 as AerSampler

from benchmarks.circuits import MatrixOnly
from xbm_estimator import XBMEstimator, transition_pub
from xbm_estimator.circuits.identity import key_of, snapshot
from xbm_estimator.measurement.compiler import Compiler
from xbm_estimator.recovery.circuit_digest import circuit_digest
from xbm_estimator.simulation.states import ideal_device

from ..recovery import stored_inputs
from ..support import assert_agrees, estimate, exact

pytestmark = pytest.mark.filterwarnings("ignore::scipy.sparse.SparseEfficiencyWarning")

X_PLUS_Z = SparsePauliOp(["X", "Z"])
HALF_X = np.array([[0, 0.5], [0.5, 0]])
SETTINGS = {"angle": 0.0}


def holding(gate):
    circuit = QuantumCircuit(gate.num_qubits)
    circuit.append(gate, circuit.qubits, copy=False)
    return circuit


def nested(gate):
    outer = Gate("outer", gate.num_qubits, [])
    outer.definition = holding(gate)
    return outer


class Turn(Gate):
    """A rotation by whatever a function returns."""

    def __init__(self, angle):
        super().__init__("turn", 1, [])
        self.angle = angle

    def _define(self):
        self.definition = holding(lib.RYGate(self.angle()))


def evolution(**kwargs):
    return lib.PauliEvolutionGate(X_PLUS_Z.copy(), 1.3, **kwargs)


def setting(name, value):
    return lambda gate: setattr(gate, name, value)


EDITS = {
    "synthesis": (evolution, setting("synthesis", SuzukiTrotter(reps=20))),
    "steps": (evolution, lambda gate: setattr(gate.synthesis, "reps", 20)),
    "time": (evolution, setting("time", 0.2)),
    "operator": (evolution, setting("operator", SparsePauliOp("X", 0.1))),
    "coefficients": (evolution, lambda gate: gate.operator.coeffs.fill(0.1)),
    "angles": (lambda: lib.UCRYGate([0.1]), setting("params", [2.0])),
    "amplitudes": (lambda: lib.Initialize([1, 0]), setting("params", [0.6, 0.8])),
    "hamiltonian": (lambda: lib.HamiltonianGate(HALF_X.copy(), 2), lambda g: g.params[0].fill(0)),
    "matrix": (lambda: MatrixOnly("m", HALF_X.copy(), 2), lambda g: g.hamiltonian.fill(0)),
    "modifiers": (
        lambda: AnnotatedOperation(lib.RYGate(1), [PowerModifier(1)]),
        lambda gate: setattr(gate.modifiers[0], "power", 2),
    ),
    "definition": (lambda: nested(lib.RYGate(1)), lambda gate: gate.definition.x(0)),
    "function": (lambda: Turn(lambda: 0.0), setting("angle", lambda: 2.0)),
    "global": (lambda: Turn(lambda: SETTINGS["angle"]), lambda _: SETTINGS.update(angle=2.0)),
}


@pytest.mark.parametrize("wrap", [lambda gate: gate, nested], ids=["plain", "nested"])
@pytest.mark.parametrize("name", EDITS)
def test_an_edited_gate_is_compiled_again(name, wrap):
    SETTINGS["angle"], (make, edit) = 0.0, EDITS[name]
    estimator, gate, twin = XBMEstimator(AerSampler(seed=1)), make(), make()
    circuit = holding(wrap(gate))
    before = estimator.run([(circuit, "Z")]).result()[0].data.evs
    edit(gate)
    edit(twin)
    # Shots take an evolution's product formula, where `Statevector` takes the true evolution.
    formula = twin.definition if isinstance(twin, lib.PauliEvolutionGate) else holding(twin)
    truth = Statevector(formula).expectation_value(SparsePauliOp("Z")).real
    assert abs(truth - before) > 0.2
    job = estimator.run([(circuit, "Z")])
    result = job.result()[0]
    assert abs(result.data.evs - truth) <= 4.5 * result.data.stds + 1e-9
    recovered = XBMEstimator().recover([(holding(wrap(twin)), "Z")], job.sampler_jobs).result()[0]
    assert recovered.data.evs == result.data.evs


def test_an_edit_in_place_does_not_reach_what_was_compiled():
    estimator, angle = XBMEstimator(default_precision=0), Parameter("a")
    first, second = (MatrixOnly("m", HALF_X.copy(), angle) for _ in range(2))
    estimator.run([(holding(first), "Z", [2])]).result()
    first.hamiltonian.fill(0)
    results = estimator.run([(holding(gate), "Z", [2]) for gate in (first, second)]).result()
    assert [result.data.evs for result in results] == pytest.approx([1, np.cos(2)])


def test_a_gate_that_will_not_pickle_is_seen_anew():
    estimator, gate = XBMEstimator(default_precision=0), MatrixOnly("m", HALF_X, Parameter("a"))
    gate.handle = (step for step in range(3))
    for scale in (1, 2):
        gate.hamiltonian = scale * HALF_X
        found = estimator.run([(holding(gate), "Z", [1])]).result()[0].data.evs
        assert found == pytest.approx(np.cos(scale))


def test_a_random_product_formula_stays_the_same_and_its_job_opens():
    def circuit():
        return holding(evolution(synthesis=QDrift(seed=3)))

    compiler, used = Compiler(ideal_device()), circuit()
    assert compiler.prepare(used) is compiler.prepare(used)
    job = XBMEstimator(AerSampler(seed=1)).run([(used, "Z")])
    value = job.result()[0].data.evs
    for one in (used, used, circuit()):
        assert XBMEstimator().recover([(one, "Z")], job.sampler_jobs).result()[0].data.evs == value


def test_a_snapshot_keeps_the_key_and_the_digest():
    for name, circuit in stored_inputs.circuits().items():
        copied = snapshot(circuit)
        assert key_of(copied, True) == key_of(circuit.copy(), True) is not None, name
        assert circuit_digest(copied) == circuit_digest(circuit), name


class TopFlip(Gate):
    """X on the highest qubit by its matrix, and nothing by its definition."""

    def __init__(self, width):
        super().__init__("flip", width, [])
        self.definition = QuantumCircuit(width)

    def __array__(self, dtype=None, copy=None):
        return np.kron(2 * HALF_X, np.eye(2 ** (self.num_qubits - 1))).astype(dtype)


@pytest.mark.parametrize("width", [2, 9, 10])
def test_a_matrix_outranks_a_definition_at_any_width(width):
    circuit, top = holding(TopFlip(width)), "Z" + "I" * (width - 1)
    assert exact(circuit, top) == pytest.approx(-1)
    assert_agrees(estimate(circuit, top), -1)


def test_a_matrix_outranks_what_a_library_class_would_do():
    class Flip(lib.PauliEvolutionGate):
        def to_matrix(self):
            return 2 * HALF_X

    patched = nested(lib.IGate())
    patched.to_matrix = lambda: 2 * HALF_X
    for gate in (Flip(SparsePauliOp("Z"), 1), patched):
        assert exact(holding(gate), "Z") == pytest.approx(-1)
        pub = transition_pub(holding(lib.XGate()), "I", holding(gate))
        assert exact(*pub) == pytest.approx(1)


def test_a_matrix_that_is_not_unitary_is_refused():
    with pytest.raises(ValueError, match="'m' is not unitary"):
        exact(holding(MatrixOnly("m", 1j * HALF_X, 0.01)), "Z")
