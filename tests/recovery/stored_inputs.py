"""The inputs behind job-v2-circuits.json and digests.json. They must never change."""

import numpy as np
import scipy.sparse as sp
from qiskit import ClassicalRegister, QuantumCircuit, QuantumRegister
from qiskit.circuit import (
    AnnotatedOperation,
    ControlModifier,
    Gate,
    InverseModifier,
    Parameter,
    PowerModifier,
)
from qiskit.circuit import library as lib
from qiskit.circuit.classical import expr
from qiskit.quantum_info import Clifford, SparseObservable, SparsePauliOp
from qiskit.synthesis import SuzukiTrotter

from xbm_estimator import MatrixObservable, StencilObservable, transition_pub

from ..stored import CHAIN, GRID, ISING, MATRIX, MOLECULE, STATE, STENCIL, SWEPT, chain

A, B = Parameter("a"), Parameter("b")


class Turn(Gate):
    """A gate that builds its definition when asked."""

    def __init__(self, angle):
        super().__init__("rz", 1, [angle])

    def _define(self):
        self.definition = QuantumCircuit(1, global_phase=0.25)
        self.definition.ry(self.params[0], 0)


class Flip(Gate):
    """A gate with only a matrix, whose entries are exact on every machine."""

    def __init__(self, *params):
        super().__init__("h", 1, list(params))

    def __array__(self, dtype=None, copy=None):
        return np.array([[0, 1j], [1, 0]], dtype=dtype)


def after_chain(*operations):
    circuit = chain(3)
    for operation in operations:
        circuit.append(operation, range(operation.num_qubits))
    return circuit


def misnamed(name="x"):
    inner = chain(2)
    inner.name, inner.global_phase = name, 0.5
    inner.append(Turn(0.3), [1])
    return inner.to_gate()


def branching():
    circuit = QuantumCircuit(QuantumRegister(3, "q"), ClassicalRegister(1, "c"))
    circuit.ry(1.1, 0)
    circuit.measure(0, 0)
    with circuit.if_test((0, 1)) as otherwise:
        circuit.x(1)
    with otherwise:
        circuit.ry(0.6, 1)
    with circuit.for_loop(range(1, 3)) as step:
        circuit.rx(step / 4, 2)
    return circuit


def expressions():
    circuit = QuantumCircuit(QuantumRegister(3, "q"), ClassicalRegister(2, "c"))
    circuit.h([0, 1])
    circuit.measure([0, 1], [0, 1])
    flag = circuit.add_var("flag", expr.bit_xor(*circuit.clbits))
    with circuit.while_loop(expr.logic_and(flag, expr.equal(circuit.cregs[0], 2))):
        circuit.store(flag, False)
        circuit.break_loop()
    with circuit.switch(circuit.cregs[0]) as case:
        with case(0, 3):
            circuit.reset(2)
        with case(case.DEFAULT):
            circuit.delay(32, 2)
    return circuit


def boxed():
    circuit = chain(3)
    with circuit.box(), circuit.for_loop(range(1, 3)) as step:
        circuit.crx(step * A, 0, 2)
    circuit.barrier()
    circuit.delay(B, 1)
    circuit.measure_all()
    return circuit


def initialized():
    circuit = QuantumCircuit(3)
    circuit.initialize([0.6, 0.8], 0)
    circuit.prepare_state("+r", [1, 2])
    return circuit


def unitary_circuits():
    """Return circuits of each kind of operation that may be a side of a transition pub."""
    commuting, general = SparsePauliOp(["XXI", "ZZY"], [1, 0.5]), SparsePauliOp(["XI", "ZZ"])
    twice = [InverseModifier(), PowerModifier(2), ControlModifier(1, 0)]
    operations = {
        "standard": [lib.CUGate(A, 0.2, 2 * B - 1, A / B), lib.CCXGate(), lib.HGate(label="mine")],
        "open control": [lib.CRYGate(0.4, ctrl_state=0), lib.CXGate(ctrl_state=0)],
        "custom": [misnamed(), Turn(A)],
        "nested ansatz": [lib.real_amplitudes(3, reps=1).to_gate()],
        "controlled": [chain(2).to_gate().control(1, ctrl_state=0, annotated=False)],
        "annotated": [
            AnnotatedOperation(misnamed("cx"), twice),
            lib.RYGate(A).control(2, annotated=True),
        ],
        "matrix": [Flip(), lib.UnitaryGate([[0, 1], [1, 0]], label="flip")],
        "matrix with a parameter": [Flip(A)],
        "power with a parameter": [lib.RXXGate(A).power(0.5, annotated=True)],
        "multi-controlled": [lib.MCXGate(2), lib.MCPhaseGate(0.3, 2, ctrl_state=1)],
        "library": [lib.QFTGate(3), lib.PermutationGate([2, 0, 1]), lib.PauliGate("XY")],
        "diagonal": [lib.DiagonalGate([1, 1j, -1, 1]), lib.UCRYGate([0.25, 0.5])],
        "clifford": [Clifford(lib.CXGate())],
        "hamiltonian": [lib.HamiltonianGate(np.diag([1.0, 2.0]), A)],
        "commuting evolution": [lib.PauliEvolutionGate(commuting, A)],
        "evolution": [lib.PauliEvolutionGate(general, 0.5, synthesis=SuzukiTrotter(reps=2))],
        "evolution with a parameter": [lib.PauliEvolutionGate(general, A)],
    }
    circuits = {name: after_chain(*some) for name, some in operations.items()}
    return circuits | {"boxed": boxed(), "initialized": initialized()}


def circuits():
    """Return each circuit of digests.json."""
    found = unitary_circuits() | {"branching": branching(), "expressions": expressions()}
    for name, side in unitary_circuits().items():
        found[f"transition, {name}"] = transition_pub(STATE, MATRIX, side)[0]
    return found


def observables():
    """Return each observable of digests.json."""
    grid = StencilObservable((6, 6), {(0, 0): lambda x, y: x + y, (0, 1): -1, (0, -1): -1})
    return {
        "dense": MATRIX,
        "sparse": sp.coo_array(GRID.astype(int)),
        "not Hermitian": MatrixObservable(np.triu(MATRIX), hermitian=False),
        "placed": MatrixObservable(GRID).apply_layout([4, 0, 2, 1], 5),
        "label": "XIZ",
        "molecule": MOLECULE,
        "repeated strings": SparsePauliOp(["ZZI", "XYI", "ZZI", "III"], [1, 2, 3, 4]),
        "projectors": SparseObservable.from_list([("+0r", 1), ("1IZ", 2)]),
        "stencil": STENCIL,
        "periodic stencil": StencilObservable(3, {0: 2, 1: -1j, -1: 1j}, periodic=True),
        "probed stencil": grid,
        "transition matrix": transition_pub(STATE, MATRIX, STATE, part="real")[1],
        "transition strings": transition_pub(CHAIN, ISING, CHAIN)[1],
        "transition stencil": transition_pub(STATE, STENCIL, STATE, part="imag")[1],
    }


def runs():
    """Return the options and the pubs of each run in job-v2-circuits.json, sent to FakeManilaV2."""
    sides, rows = unitary_circuits(), [[0.9, 0.4], [2.0, -1.0]]
    native = QuantumCircuit(5)
    native.sx(3)
    native.cx(3, 4)
    placed = MatrixObservable(GRID[:4, :4]).apply_layout([4, 3], 5)
    absolute = {"precision_mode": "absolute"}
    return {
        "custom gates": (
            {},
            [
                (sides["custom"], MATRIX, [[0.7], [-0.2]]),
                (sides["matrix"], STENCIL),
                (sides["evolution"], "XIZ"),
            ],
        ),
        "control flow": ({}, [(branching(), {"IZZ": 1, "YIZ": 2, "IXI": 0.5})]),
        "native": ({}, [(native, placed)]),
        "transition": (
            {},
            [
                transition_pub(STATE, MATRIX, sides["annotated"], [0.7], part="real"),
                transition_pub(sides["commuting evolution"], "XIZ", sides["custom"], [0.7]),
            ],
        ),
        "level 1": ({"resilience_level": 1}, [(SWEPT, STENCIL, rows)]),
        "level 2": ({"resilience_level": 2}, [(SWEPT, {"XXI": 1, "ZIZ": 2}, rows)]),
        "Pauli sums": ({}, [(CHAIN, [MOLECULE, ISING])]),
        "rounds": (absolute, [(SWEPT, STENCIL, rows, 0.03), (CHAIN, MOLECULE, None, 0.03)]),
    }
