"""Layouts, routing and native gates, on noiseless copies of three devices."""

from functools import cache

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from qiskit import QuantumCircuit, transpile
from qiskit.circuit.library import efficient_su2
from qiskit.providers.fake_provider import GenericBackendV2
from qiskit.quantum_info import SparsePauliOp, Statevector
from qiskit.transpiler import InstructionProperties
from qiskit_aer.primitives import SamplerV2 as AerSampler
from qiskit_ibm_runtime.fake_provider import FakeFez, FakeManilaV2, FakeSherbrooke
from qiskit_ibm_runtime.utils import validate_isa_circuits

from benchmarks.problems import band, poisson
from benchmarks.samplers import Recorder
from xbm_estimator import MatrixObservable, StencilObservable, XBMEstimator, transition_pub
from xbm_estimator.devices import device as device_module

from ..support import T, angles, assert_agrees, dense, estimate, scrambled, uniform

SCATTERED = {FakeManilaV2: [4, 0, 2], FakeSherbrooke: [22, 2, 14], FakeFez: [23, 1, 5]}
device_of = cache(lambda kind: kind())


def on_device(backend, *pub, **options):
    """Run without noise, and check each circuit with Runtime's own validator."""
    sampler = Recorder(AerSampler(seed=1))
    result = estimate(*pub, sampler=sampler, backend=backend, allocation="uniform", **options)
    circuits = [sent.circuit for sent in sampler.pubs]
    validate_isa_circuits(circuits, backend.target)
    for circuit in circuits:
        for item in circuit.data:
            if item.name not in ("barrier", "if_else"):
                qubits = tuple(circuit.find_bit(qubit).index for qubit in item.qubits)
                assert (getattr(backend.target[item.name][qubits], "error", 0) or 0) < 1
    return result, circuits


def two_qubit_gates(circuit):
    return [
        tuple(sorted(circuit.find_bit(q).index for q in item.qubits))
        for item in circuit.data
        if len(item.qubits) == 2
    ]


@pytest.mark.parametrize("kind", SCATTERED)
@pytest.mark.parametrize("how", ["untranspiled", "routed", "scattered"])
def test_values_are_right(kind, how):
    backend, matrix = device_of(kind), band(3, 8, "complex")
    circuit = scrambled(3, entanglement="full" if how != "scattered" else [])
    truth = dense(matrix, circuit)
    if how != "untranspiled":
        layout = SCATTERED[kind] if how == "scattered" else None
        circuit = transpile(circuit, backend, initial_layout=layout, seed_transpiler=2)
    result, sent = on_device(backend, circuit, matrix, None, 1 / 32)
    assert_agrees(result, truth, most_std=0.1)
    if how != "untranspiled":
        assert all(one.data[: len(circuit.data)] == list(circuit.data) for one in sent)


@settings(max_examples=25)
@given(st.permutations(range(6)), st.integers(0, 99), st.sampled_from([(2, 2), (1, 1, 2), (1, 3)]))
def test_trees_that_cross_other_blocks_and_occupied_qubits(places, seed, widths):
    backend = GenericBackendV2(6, coupling_map=[[0, 1], [2, 1], [2, 3], [3, 4], [5, 3]], seed=1)
    circuit = transpile(scrambled(6, seed), backend, initial_layout=range(6), seed_transpiler=1)
    parts, start = [], 0
    for width in widths:
        part = MatrixObservable(band(width, kind="complex", seed=seed))
        parts.append(part.apply_layout(places[start : start + width], 6))
        start += width
    result, _ = on_device(
        backend, circuit, [part.apply_layout(circuit.layout) for part in parts], None, 1 / 32
    )
    assert_agrees(result, [dense(part.to_matrix(), scrambled(6, seed)) for part in parts], 0.1)


@pytest.mark.parametrize("level", range(4))
def test_x_on_a_transpiled_circuit(level):
    backend = GenericBackendV2(27, coupling_map=[[i, i + 1] for i in range(26)], seed=1)
    circuit = transpile(uniform(1), backend, optimization_level=level, seed_transpiler=0)
    observables = [[[0, 1], [1, 0]], SparsePauliOp("X").apply_layout(circuit.layout)]
    result, (sent,) = on_device(backend, circuit, observables)
    np.testing.assert_array_equal(result.data.evs, 1)
    assert sent.count_ops()["measure"] == 1


def test_a_tree_takes_one_gate_for_each_mask_qubit_and_two_for_each_passed():
    circuit, observable = QuantumCircuit(5), np.fliplr(np.eye(8))
    placed = MatrixObservable(observable).apply_layout([0, 1, 4], 5)
    _, (sent,) = on_device(device_of(FakeManilaV2), circuit, placed)
    assert len(two_qubit_gates(sent)) == 2 + 2 * 2
    _, (sent,) = on_device(device_of(FakeManilaV2), circuit, np.fliplr(np.eye(32)))
    assert sent.depth(lambda item: len(item.qubits) == 2) == 3


def ring(error):
    backend = GenericBackendV2(4, coupling_map=[[0, 1], [1, 2], [2, 3], [3, 0]], seed=1)
    backend.target.update_instruction_properties("cx", (1, 2), InstructionProperties(error=error))
    return backend


@pytest.mark.parametrize("error", [0.2, 1.0])
def test_poor_and_dead_edges_are_avoided(error):
    observable = MatrixObservable(np.fliplr(np.eye(4))).apply_layout([0, 2], 4)
    _, (sent,) = on_device(ring(error), QuantumCircuit(4), observable)
    assert set(two_qubit_gates(sent)) == {(0, 3), (2, 3)}


def test_a_dead_edge_moves_a_plain_circuit_and_refuses_a_pinned_one():
    circuit = QuantumCircuit(3)
    circuit.x(1)
    circuit.cx(1, 2)
    assert on_device(ring(1.0), circuit, "ZII")[0].data.evs == -1
    pinned = transpile(circuit, ring(0.0), initial_layout=[0, 1, 2])
    with pytest.raises(ValueError, match=r"cx on qubits \(1, 2\).*dead"):
        on_device(ring(1.0), pinned, "IZII")


def test_a_dead_qubit_is_not_measured():
    backend = ring(0.0)
    backend.target.update_instruction_properties("measure", (3,), InstructionProperties(error=1.0))
    with pytest.raises(ValueError, match=r"cannot run measure on qubits \(3,\)"):
        on_device(backend, QuantumCircuit(4), "ZIII")


def test_qubits_that_never_interact_are_placed_together():
    result, sent = on_device(device_of(FakeFez), uniform(5), poisson(5))
    assert_agrees(result, 2 / 32, most_std=0.01)
    assert max(len(two_qubit_gates(circuit)) for circuit in sent) <= 6


def test_equal_width_with_a_permuting_layout_is_ambiguous():
    backend, circuit = device_of(FakeManilaV2), scrambled(5)
    moved = transpile(circuit, backend, initial_layout=[4, 3, 2, 1, 0], seed_transpiler=1)
    with pytest.raises(ValueError, match="apply_layout"):
        on_device(backend, moved, poisson(5))
    result, _ = on_device(backend, moved, MatrixObservable(poisson(5)).apply_layout(moved.layout))
    assert_agrees(result, dense(poisson(5), circuit), most_std=0.03)


def test_a_circuit_transpiled_for_another_device():
    circuit = transpile(
        scrambled(3), device_of(FakeManilaV2), initial_layout=[4, 0, 2], seed_transpiler=1
    )
    result, _ = on_device(device_of(FakeSherbrooke), circuit, band(3))
    assert_agrees(result, dense(band(3), scrambled(3)), most_std=0.04)


def test_a_circuit_too_wide_for_the_device():
    with pytest.raises(ValueError, match="6 qubits on a device of 5"):
        on_device(device_of(FakeManilaV2), uniform(6), "X" * 6)


def test_a_loop_compiles_nothing_after_its_first_step(monkeypatch):
    ansatz = efficient_su2(2)
    estimator = XBMEstimator(AerSampler(), backend=device_of(FakeManilaV2), default_precision=0.1)
    estimator.run([(ansatz, T, angles(ansatz))]).result()
    for name in ("compile", "translate", "fault"):
        monkeypatch.delattr(device_module.Device, name)
    result = estimator.run([(ansatz.copy(), T.copy(), angles(ansatz, 1))]).result()[0]
    assert result.metadata["total_shots"] > 250


def test_stencils_transitions_and_dynamic_circuits_on_a_device():
    backend, bra, ket = device_of(FakeManilaV2), scrambled(2, 1), scrambled(2, 2)
    stencil = StencilObservable(2, {0: 3, 1: -1, -1: -1})
    truth = np.vdot(Statevector(bra).data, T @ Statevector(ket).data)
    assert_agrees(on_device(backend, *transition_pub(bra, stencil, ket))[0], truth, most_std=0.1)
    circuit = QuantumCircuit(2, 1)
    circuit.h(0)
    circuit.measure(0, 0)
    with circuit.if_test((0, 1)):
        circuit.y(1)
    assert on_device(backend, circuit, "ZZ", None, 0.1)[0].data.evs == 1


def test_the_device_is_found_in_the_sampler():
    backend = device_of(FakeManilaV2)
    for given_as in ({"backend": backend}, {"sampler": AerSampler.from_backend(backend, seed=1)}):
        # Aer would refuse a gate that the device lacks, and the noise shows that it ran there.
        assert 0.7 < estimate(uniform(2), "XX", **given_as).data.evs < 0.99
