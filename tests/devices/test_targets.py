"""Unusual targets and backends, bounded angles, and noise amplification."""

from functools import cache

import numpy as np
import pytest
from qiskit import QuantumCircuit, transpile
from qiskit.circuit import Gate, Measure, Parameter
from qiskit.circuit import library as lib
from qiskit.providers.fake_provider import GenericBackendV2
from qiskit.quantum_info import Operator
from qiskit.transpiler import InstructionProperties, PassManager, Target, TransformationPass
from qiskit.transpiler.passes import ALAPScheduleAnalysis, PadDelay
from qiskit.transpiler.preset_passmanagers import plugin
from qiskit_aer.primitives import SamplerV2 as AerSampler
from qiskit_ibm_runtime.fake_provider import FakeManilaV2
from qiskit_ibm_runtime.utils import validate_isa_circuits

from benchmarks.circuits import STANDARD
from benchmarks.problems import band
from benchmarks.samplers import Recorder
from xbm_estimator.devices.device import Device
from xbm_estimator.measurement.compiler import Compiler
from xbm_estimator.observables.source import BellBlock
from xbm_estimator.planning.settings import Setting
from xbm_estimator.simulation.states import ideal_device

from ..support import angles, assert_agrees, dense, estimate, scrambled

A = Parameter("a")
LINE = [(0, 1), (1, 0), (1, 2), (2, 1)]
BELL = Setting((BellBlock(0b111, True),), 0b111)


class Custom(GenericBackendV2):
    """Three qubits with the gates given; those in `everywhere` are listed without qubits."""

    def __init__(self, *gates, everywhere=(), dead=None):
        super().__init__(3, seed=1)
        self._target = Target(num_qubits=3)
        for gate in (lib.RZGate(A), lib.SXGate(), lib.XGate(), Measure(), *gates):
            spots = [(0,), (1,), (2,)] if gate.num_qubits == 1 else LINE
            listed = {on: InstructionProperties(error=1.0 * (on == (dead,))) for on in spots}
            bounds = [(0, np.pi / 2)] if gate.name == "rzz" else None
            listed = None if gate.name in everywhere else listed
            self._target.add_instruction(gate, listed, angle_bounds=bounds)


def fractional():
    return Custom(lib.CZGate(), lib.RZZGate(A), lib.RXGate(A))


def sent(backend, circuit, values=None):
    """Check an estimate and that its circuits are native, and return their pubs."""
    sampler, matrix = Recorder(AerSampler(seed=1)), band(circuit.num_qubits, kind="complex")
    result = estimate(circuit, matrix, values, 0.03, sampler=sampler, backend=backend)
    truth = [dense(matrix, circuit.assign_parameters(row)) for row in values or [[]]]
    assert_agrees(result, truth, most_std=0.15)
    validate_isa_circuits([pub.circuit for pub in sampler.pubs], backend.target)
    return sampler.pubs


@pytest.mark.parametrize("everywhere", [["cx"], ["rz", "sx", "x"], ["cx", "rz", "measure"]])
def test_gates_listed_per_qubit_and_globally(everywhere):
    sent(Custom(lib.CXGate(), everywhere=everywhere), scrambled(3, entanglement="full"))


def test_a_dead_qubit_of_an_all_to_all_device_is_avoided():
    for pub in sent(Custom(lib.CXGate(), everywhere=["cx"], dead=0), scrambled(2)):
        assert all(pub.circuit.qubits[0] not in item.qubits for item in pub.circuit.data)


def test_a_backends_own_stages_apply(monkeypatch):
    """The translation marks what it has seen, and the scheduling pads with delays."""
    backend, seen = GenericBackendV2(3, seed=1), []
    backend.get_translation_stage_plugin = backend.get_scheduling_stage_plugin = lambda: "ours"
    stock = plugin.PassManagerStagePluginManager.get_passmanager_stage

    class Note(TransformationPass):
        def run(self, dag):
            seen.append(dag.size())
            return dag

    def stage(manager, kind, name, config, optimization_level=None):
        if name != "ours":
            return stock(manager, kind, name, config, optimization_level)
        if kind == "translation":
            return PassManager(Note()) + stock(manager, kind, "translator", config, 1)
        target = config.target
        return PassManager([ALAPScheduleAnalysis(target=target), PadDelay(target=target)])

    monkeypatch.setattr(plugin.PassManagerStagePluginManager, "get_passmanager_stage", stage)
    circuit = scrambled(3)
    pubs = sent(backend, circuit)
    assert max(seen) >= circuit.size()
    assert len(seen) > len({id(pub.circuit) for pub in pubs})
    for pub in pubs:
        assert pub.circuit.count_ops()["delay"] > 0
        assert len({pub.circuit.qubit_stop_time(qubit) for qubit in range(3)}) == 1


def test_a_scheduling_stage_sees_every_angle_as_a_number(monkeypatch):
    """Like AQT's, this backend lists all its gates globally, and its stage wraps the angles."""
    backend = GenericBackendV2(3, seed=1)
    backend._target = Target.from_configuration(["rz", "r", "rxx", "measure"], num_qubits=3)
    backend.get_scheduling_stage_plugin = lambda: "ours"
    stock = plugin.PassManagerStagePluginManager.get_passmanager_stage

    class Wrap(TransformationPass):
        def run(self, dag):
            for node in dag.named_nodes("rz"):
                dag.substitute_node(node, lib.RZGate(float(node.op.params[0]) % (2 * np.pi)))
            return dag

    def stage(manager, kind, name, *args, **kwargs):
        return (
            PassManager(Wrap()) if name == "ours" else stock(manager, kind, name, *args, **kwargs)
        )

    monkeypatch.setattr(plugin.PassManagerStagePluginManager, "get_passmanager_stage", stage)
    ansatz = lib.efficient_su2(2, reps=1)
    for pub in sent(backend, ansatz, angles(ansatz, shape=(2,)).tolist()):
        assert all(item.params[0] >= 0 for item in pub.circuit.data if item.name == "rz")


@pytest.mark.parametrize("native", [True, False])
@pytest.mark.parametrize("bound", [True, False])
def test_rzz_is_brought_into_range(native, bound):
    circuit = QuantumCircuit(2)
    circuit.sx([0, 1])
    circuit.rzz(A, 0, 1)
    circuit.rx(0.4, 0)
    circuit.rzz(1 - 2 * A, 0, 1) if native else circuit.rxx(1 - 2 * A, 0, 1)
    values = [[-0.4], [0.3], [2.0], [-4.0]]
    for pub in sent(
        fractional(), *((circuit.assign_parameters([2]),) if bound else (circuit, values))
    ):
        for one in pub.parameter_values.bind_all(pub.circuit).flat:
            turns = [item.params[0] for item in one.data if item.name == "rzz"]
            assert all(0 <= turn <= np.pi / 2 for turn in turns)


def test_a_transpiled_circuit_is_refused_values_out_of_range():
    circuit = QuantumCircuit(2)
    circuit.rzz(2 * A, 0, 1)
    circuit = transpile(circuit, fractional(), initial_layout=[0, 1])
    sampler = Recorder(AerSampler(seed=1))
    assert estimate(circuit, "IZZ", [0.5], sampler=sampler, backend=fractional()).data.evs == 1
    assert sampler.pubs[0].circuit.data[0] == circuit.data[0]
    sampler = Recorder(AerSampler(seed=1))
    with pytest.raises(ValueError, match=r"rzz\(2\*a\) the angles \[2.0\]"):
        estimate(circuit, "IZZ", [[0.5], [1.0]], sampler=sampler, backend=fractional())
    assert not sampler.pubs


DEVICES = {
    "cx": cache(FakeManilaV2),
    "ecr": cache(
        lambda: GenericBackendV2(3, ["rz", "sx", "x", "ecr"], coupling_map=LINE[::2], seed=1)
    ),
    "rzz": fractional,
    "iswap": lambda: Custom(lib.iSwapGate()),
}


def compiled(backend):
    circuit = lib.efficient_su2(3, reps=2)
    circuit.rzz(A, 0, 1)
    compiler = Compiler(Device(backend.target, backend))
    preparation = compiler.prepare(circuit)
    suffix = compiler.suffix(BELL, tuple(preparation.places))
    return preparation, suffix, preparation.arrange(angles(circuit))


@pytest.mark.parametrize("name", DEVICES)
@pytest.mark.parametrize("factor", [1.5, 3, 5])
def test_amplified_circuits_are_native_and_do_the_same(name, factor):
    backend = DEVICES[name]()
    preparation, suffix, values = compiled(backend)
    plain, louder = preparation.measured(suffix), preparation.measured(suffix, factor)
    assert louder.parameters == plain.parameters
    plain, louder = plain.assign_parameters(values), louder.assign_parameters(values)
    validate_isa_circuits([louder], backend.target)
    assert Operator(louder.remove_final_measurements(False)).equiv(
        Operator(plain.remove_final_measurements(False))
    )
    assert preparation.reached(suffix, 1) == 1
    assert preparation.reached(suffix, factor) == pytest.approx(factor, abs=0.25)
    if factor in (3, 5):
        assert louder.count_ops()[name] == factor * plain.count_ops()[name]
        assert louder.count_ops().get("sx", 0) == factor * plain.count_ops().get("sx", 0)
        optimised = transpile(louder, backend, initial_layout=range(backend.num_qubits))
        assert optimised.num_nonlocal_gates() >= (factor - 1) * plain.num_nonlocal_gates()


def test_every_gate_of_a_simulator_is_amplified():
    circuit, rng = scrambled(4), np.random.default_rng(0)
    for gate in STANDARD:
        circuit.append(gate.base_class(*rng.normal(size=len(gate.params))), range(gate.num_qubits))
    circuit.mcx([0, 1, 2], 3)
    circuit.unitary(Operator(scrambled(3)), [2, 0, 1])
    compiler = Compiler(ideal_device())
    preparation, suffix = compiler.prepare(circuit), compiler.suffix(BELL, (0, 1, 2))
    plain, louder = (
        preparation.measured(suffix, f).remove_final_measurements(False) for f in (1, 3)
    )
    assert Operator(louder).equiv(Operator(plain))
    assert preparation.reached(suffix, 3) == pytest.approx(3, abs=0.2)


def test_the_factor_reached_is_the_ratio_of_the_errors():
    backend = DEVICES["cx"]()
    preparation, suffix, _ = compiled(backend)

    def error(circuit):
        return sum(
            backend.target[item.name][tuple(circuit.find_bit(q).index for q in item.qubits)].error
            for item in circuit.data
            if item.name not in ("barrier", "measure")
        )

    ratio = error(preparation.measured(suffix, 2.2)) / error(preparation.measured(suffix))
    assert preparation.reached(suffix, 2.2) == pytest.approx(ratio)
    assert preparation.reached(suffix, 3) == 3


def test_gates_inside_control_flow_are_amplified():
    backend, circuit = DEVICES["cx"](), QuantumCircuit(3, 1)
    circuit.measure(0, 0)
    with circuit.if_test((0, 0)):
        circuit.cx(1, 2)
    compiler = Compiler(Device(backend.target))
    louder = compiler.prepare(circuit).measured(compiler.suffix(Setting((), 1), (0,)), 3)
    assert louder.data[1].operation.blocks[0].count_ops()["cx"] == 3


def test_what_cannot_be_amplified_is_refused():
    gate, circuit = Gate("secret", 1, []), QuantumCircuit(3)
    circuit.append(gate, [0])
    compiler = Compiler(Device(Custom(lib.CXGate(), gate).target))
    preparation, suffix = compiler.prepare(circuit), compiler.suffix(BELL, (0, 1, 2))
    assert preparation.measured(suffix).count_ops()["secret"] == 1
    with pytest.raises(ValueError, match="noise of secret cannot be amplified"):
        preparation.measured(suffix, 3)
    with pytest.raises(ValueError, match="at least 1"):
        preparation.measured(suffix, 0.5)
