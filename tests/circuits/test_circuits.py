"""The circuits that users bring."""

import numpy as np
import pytest
from qiskit import ClassicalRegister, QuantumCircuit, QuantumRegister
from qiskit.circuit import Parameter
from qiskit.circuit import library as lib
from qiskit.primitives import BackendSamplerV2, StatevectorSampler
from qiskit.providers.fake_provider import GenericBackendV2
from qiskit.quantum_info import SparseObservable, SparsePauliOp, random_clifford, random_unitary
from qiskit_aer import AerSimulator
from qiskit_aer.primitives import SamplerV2 as AerSampler

from benchmarks.problems import band, ising, random_state
from xbm_estimator import XBMEstimator

from ..support import T, angles, assert_agrees, dense, estimate, exact, scrambled, uniform

SAMPLERS = {
    "default": lambda: None,
    "aer": lambda: AerSampler(seed=1),
    "backend": lambda: BackendSamplerV2(backend=AerSimulator(), options={"seed_simulator": 1}),
}
MATRIX = band(3, kind="complex")


def named_like_a_native_gate():
    circuit = QuantumCircuit(1, name="x")
    circuit.ry(0.7, 0)
    return circuit.to_gate()


LIBRARY = [
    lib.PauliEvolutionGate(SparsePauliOp(["XXI", "ZZY"], [1, 0.5]), Parameter("t")),
    lib.StatePreparation(random_state(3)),
    lib.QFTGate(3),
    lib.real_amplitudes(3, reps=1).to_gate(),
    lib.real_amplitudes(2, reps=1).to_gate().control(1, ctrl_state=0, annotated=False),
    lib.RYGate(Parameter("t")).control(2, annotated=True),
    lib.UnitaryGate(random_unitary(4, seed=1)),
    lib.UCGate([random_unitary(2, seed=seed).data for seed in (1, 2)], up_to_diagonal=True),
    random_clifford(3, seed=1),
    named_like_a_native_gate(),
]


# The oracle's matrix exponential warns about its own sparse format.
@pytest.mark.filterwarnings("ignore::scipy.sparse.SparseEfficiencyWarning")
@pytest.mark.parametrize("gate", LIBRARY, ids=lambda gate: gate.name)
@pytest.mark.parametrize("first", [True, False])
def test_library_gates_just_work(gate, first):
    circuit = QuantumCircuit(3) if first else scrambled(3)
    circuit.append(gate, range(gate.num_qubits))
    values = angles(circuit)
    truth = dense(MATRIX, circuit.assign_parameters(values))
    assert exact(circuit, MATRIX, values) == pytest.approx(truth, rel=1e-9)
    assert_agrees(estimate(circuit, MATRIX, values, 0.03, sampler=AerSampler(seed=1)), truth, 0.06)


@pytest.mark.parametrize(
    "gate",
    [g for g in lib.get_standard_gate_name_mapping().values() if g.params and g.name != "delay"],
    ids=lambda gate: gate.name,
)
def test_every_parameterized_gate_is_swept_rightly(gate):
    circuit = scrambled(3)
    circuit.append(type(gate)(*(2 * p + 1 for p in gate.params)), range(gate.num_qubits))
    circuit.global_phase = Parameter("phase")
    values = angles(circuit, shape=(2,))
    truth = [dense(MATRIX, circuit.assign_parameters(row)) for row in values]
    np.testing.assert_allclose(exact(circuit, MATRIX, values), truth, rtol=1e-10)
    assert_agrees(estimate(circuit, MATRIX, values, 0.04, sampler=AerSampler(seed=1)), truth, 0.1)


@pytest.mark.parametrize("values", [[2.5], [[2.5], [1.0]]])
def test_a_native_controlled_rotation_on_a_simulated_device(values):
    device = GenericBackendV2(2, ["x", "rz", "sx", "cx", "cry"], seed=1)
    sampler = AerSampler.from_backend(AerSimulator.from_backend(device, noise_model=None), seed=1)
    circuit = QuantumCircuit(2)
    circuit.x(0)
    circuit.cry(Parameter("a"), 0, 1)
    assert_agrees(estimate(circuit, "ZI", values, sampler=sampler), np.cos(values)[..., 0], 0.02)


@pytest.mark.parametrize("sampler", [*SAMPLERS.values(), lambda: StatevectorSampler(seed=1)])
def test_final_measurements_and_idle_registers_are_stripped(sampler):
    low, high = QuantumRegister(1, "low"), QuantumRegister(1, "xbm")
    circuit = QuantumCircuit(low, high, ClassicalRegister(3, "values"))
    circuit.h([0, 1])
    circuit.measure_all()
    before = circuit.copy()
    assert_agrees(estimate(circuit, T, sampler=sampler()), 1.5, most_std=0.02)
    assert circuit == before


@pytest.mark.parametrize("sampler", SAMPLERS.values(), ids=SAMPLERS)
def test_dynamic_circuits(sampler):
    """Teleport ry(a)|0⟩ from qubit 0 to qubit 2, then reset qubit 0."""
    z, x = ClassicalRegister(1, "xbm"), ClassicalRegister(1, "x")
    circuit = QuantumCircuit(QuantumRegister(3), z, x)
    circuit.ry(Parameter("a"), 0)
    circuit.h(1)
    circuit.cx([1, 0], [2, 1])
    circuit.h(0)
    circuit.measure([0, 1], [0, 1])
    with circuit.if_test((x, 1)):
        circuit.x(2)
    with circuit.if_test((z, 1)):
        circuit.z(2)
    circuit.reset(0)
    result = estimate(circuit, [["XII"], ["ZIZ"], ["IXI"]], [[0.4], [2.0]], 0.04, sampler=sampler())
    assert_agrees(result, [np.sin([0.4, 2.0]), np.cos([0.4, 2.0]), [0, 0]], most_std=0.06)


@pytest.mark.parametrize("sampler", SAMPLERS.values(), ids=SAMPLERS)
def test_parameters_and_library_gates_inside_control_flow(sampler):
    circuit = QuantumCircuit(2, 1)
    circuit.x(0)
    circuit.measure(0, 0)
    with circuit.if_test((0, 1)), circuit.for_loop(range(2)):
        circuit.cry(Parameter("a"), 0, 1)
        circuit.append(lib.PauliEvolutionGate(SparsePauliOp("Y"), 0.1), [1])
    result = estimate(circuit, "XI", [[0.1], [-0.7]], 0.04, sampler=sampler())
    assert_agrees(result, np.sin([0.6, -1.0]), most_std=0.05)


def test_a_register_that_no_sampler_can_return_is_refused():
    circuit = QuantumCircuit(QuantumRegister(1), ClassicalRegister(1, "shape"))
    circuit.measure(0, 0)
    circuit.h(0)
    with pytest.raises(ValueError, match="'shape'; rename"):
        estimate(circuit, "X")


def test_an_edited_circuit_is_not_taken_from_the_cache():
    estimator, circuit = XBMEstimator(default_precision=0), QuantumCircuit(1)
    job = estimator.run([(circuit, "Z")])
    circuit.x(0)
    assert job.result()[0].data.evs == 1
    assert estimator.run([(circuit, "Z")]).result()[0].data.evs == -1


@pytest.mark.parametrize("wrap", [lambda g: g, lambda g: lib.UnitaryGate(g.to_matrix())])
def test_nearly_equal_circuits_are_told_apart(wrap):
    estimator, values = XBMEstimator(default_precision=0), []
    for angle in (1.0, 1.0 + 1e-7):
        circuit = QuantumCircuit(1)
        circuit.append(wrap(lib.RYGate(angle)), [0])
        values.append(estimator.run([(circuit, "Z")]).result()[0].data.evs)
    assert (values[1] - values[0]) / 1e-7 == pytest.approx(-np.sin(1), rel=1e-5)


def test_custom_gates_with_one_name_are_told_apart():
    estimator, values = XBMEstimator(default_precision=0), []
    for label in "XZ":
        circuit = QuantumCircuit(1)
        circuit.append(lib.PauliEvolutionGate(SparsePauliOp(label), 0.3), [0])
        values.append(estimator.run([(circuit, "Z")]).result()[0].data.evs)
    np.testing.assert_allclose(values, [np.cos(0.6), 1])


def test_a_tiny_coefficient_is_kept():
    assert estimate(QuantumCircuit(1), SparsePauliOp("Z", 1e-30)).data.evs == 1e-30
    assert exact(QuantumCircuit(2), {"IX": 1e-20, "ZI": 1e-30}) == pytest.approx(
        1e-30, rel=1e-4, abs=0
    )


@pytest.mark.parametrize("merge", [True, False])
@pytest.mark.parametrize(
    "sampler", [None, AerSampler(seed=1, options={"backend_options": {"method": "stabilizer"}})]
)
def test_a_ghz_state_on_100_qubits(sampler, merge):
    circuit = QuantumCircuit(100)
    circuit.h(0)
    circuit.cx(range(99), range(1, 100))
    bonds = SparsePauliOp.from_sparse_list([("ZZ", [i, 99 - i], 1) for i in range(50)], 100)
    observables = ["X" * 100, "YY" + "X" * 98, bonds, SparseObservable("0" * 100)]
    result = estimate(circuit, observables, None, 0.1, sampler=sampler, merge_classes=merge)
    np.testing.assert_allclose(result.data.evs[:3], [1, -1, 50])
    assert_agrees(result, [1, -1, 50, 0.5], most_std=2)


def test_a_wide_circuit_that_is_not_clifford():
    circuit = uniform(156)
    circuit.ry(0.3, range(156))
    truth = -156 * np.cos(0.3) - 155 * np.sin(0.3) ** 2
    assert_agrees(estimate(circuit, ising(156), None, 0.1), truth, most_std=5)
