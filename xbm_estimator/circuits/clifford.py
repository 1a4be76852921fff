"""Knowing a Clifford circuit by what its gates do.

A transpiler rewrites each run of gates on two qubits, and leaves angles that are not Clifford but
cancel between runs. So each run is multiplied up and split into a Clifford and one matrix on each
qubit, which is carried into the next run.
"""

from __future__ import annotations

from functools import cache
from itertools import product
from typing import Any

import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit import CircuitInstruction
from qiskit.quantum_info import Operator

from .cleanup import IDLE
from .definitions import STANDARD
from .walk import names

Word = list[tuple[str, tuple[int, ...]]]

# From this width Aer's stabilizer method beats a state vector.
STABILIZER_QUBITS = 21
_TOLERANCE = 1e-10
_ONE = np.eye(2, dtype=complex)
# Aer's stabilizer method takes these as they are.
_NATIVE = {"id", "x", "y", "z", "h", "s", "sdg", "sx", "sxdg", "cx", "cy", "cz", "ecr", "swap"}
_NATIVE |= IDLE | {"measure", "reset", "store", "if_else", "switch_case", "for_loop", "while_loop"}
_NATIVE |= {"break_loop", "continue_loop"}


class _NotCliffordError(Exception):
    pass


def as_clifford(circuit: QuantumCircuit) -> QuantumCircuit | None:
    """Rewrite a circuit in the gates of Aer's stabilizer method.

    Args:
        circuit: An expanded circuit.

    Returns:
        The same up to a global phase, or None if it is not Clifford.
    """
    if names(circuit) <= _NATIVE:
        return circuit
    try:
        return _Carrier(circuit).run()
    except _NotCliffordError:
        return None


class _Carrier:
    """The circuit so far is `_result`, then the open runs, then a matrix on each qubit."""

    def __init__(self, circuit: QuantumCircuit) -> None:
        self._circuit, self._result = circuit, circuit.copy_empty_like()
        self._bits = list(circuit.qubits)
        self._pending = [_ONE] * circuit.num_qubits
        self._pairs: dict[int, tuple[int, ...]] = {}
        self._runs: dict[tuple[int, ...], Any] = {}

    def run(self) -> QuantumCircuit:
        index = {qubit: at for at, qubit in enumerate(self._bits)}
        for item in self._circuit.data:
            if item.qubits and item.name not in IDLE:
                self._step(item, tuple(index[qubit] for qubit in item.qubits))
            elif item.name == "store":
                self._result._append(item)
        for qubit in range(len(self._bits)):
            self._settle(qubit)
        return self._result

    def _step(self, item: CircuitInstruction, qubits: tuple[int, ...]) -> None:
        if not item.is_standard_gate() and item.name != "unitary":
            if item.name not in _NATIVE:
                raise _NotCliffordError
            for qubit in qubits:
                self._settle(qubit)
            if item.is_control_flow():
                blocks = [_Carrier(block).run() for block in item.operation.blocks]
                item = item.replace(operation=item.operation.replace_blocks(blocks))
            self._result._append(item)
        elif len(qubits) > 2 or item.is_parameterized():
            raise _NotCliffordError
        elif len(qubits) == 1:
            self._pending[qubits[0]] = item.matrix @ self._pending[qubits[0]]
        else:
            self._extend(item.matrix, qubits)

    def _extend(self, matrix: Any, qubits: tuple[int, ...]) -> None:
        low, high = pair = min(qubits), max(qubits)
        if pair not in self._runs:
            self._close(low)
            self._close(high)
            self._pairs[low] = self._pairs[high] = pair
        if qubits != pair:
            matrix = matrix.reshape(2, 2, 2, 2).transpose(1, 0, 3, 2).reshape(4, 4)
        both = self._pending[high][:, None, :, None] * self._pending[low][None, :, None, :]
        matrix = matrix @ both.reshape(4, 4)
        self._runs[pair] = matrix @ self._runs[pair] if pair in self._runs else matrix
        self._pending[low] = self._pending[high] = _ONE

    def _close(self, qubit: int) -> None:
        """Write out the Clifford of the run that a qubit is in."""
        if (pair := self._pairs.get(qubit)) is None:
            return
        low, high = pair
        del self._pairs[low], self._pairs[high]
        words, inverses = _entanglers()
        # In this arrangement a product of two one-qubit matrices has rank 1, and the most purity.
        rests = (self._runs.pop(pair) @ inverses).reshape(-1, 2, 2, 2, 2)
        rests = rests.transpose(0, 1, 3, 2, 4).reshape(-1, 4, 4)
        best = (abs(rests @ rests.conj().transpose(0, 2, 1)) ** 2).sum(axis=(1, 2)).argmax()
        left, weights, right = np.linalg.svd(rests[best])
        if weights[1] > _TOLERANCE:
            raise _NotCliffordError
        self._write(words[best], pair)
        for one, factor in ((high, left[:, 0]), (low, right[0])):
            self._pending[one] = self._pending[one] @ factor.reshape(2, 2) * 2**0.5

    def _settle(self, qubit: int) -> None:
        """Write out everything on a qubit, which must be Clifford by now."""
        self._close(qubit)
        words, inverses = _one_qubit_cliffords()
        rests = self._pending[qubit] @ inverses
        misses = abs(rests[:, 0, 1]) + abs(rests[:, 0, 0] - rests[:, 1, 1])
        if misses.min() > _TOLERANCE:
            raise _NotCliffordError
        self._write(words[misses.argmin()], (qubit,))
        self._pending[qubit] = _ONE

    def _write(self, word: Word, qubits: tuple[int, ...]) -> None:
        for name, on in word:
            bits = [self._bits[qubits[at]] for at in on]
            self._result._append(CircuitInstruction(STANDARD[name], bits))


@cache
def _one_qubit_cliffords() -> tuple[list[Word], Any]:
    """Return each of the 24, and the inverses of their matrices."""
    turns = product(([], ["x"], ["y"], ["z"]), ([], ["h"], ["s"], ["sx"], ["h", "s"], ["s", "h"]))
    return _with_inverses([[(name, (0,)) for name in (*a, *b)] for a, b in turns], 1)


@cache
def _entanglers() -> tuple[list[Word], Any]:
    """Return the 20 two-qubit Cliffords that differ by more than one-qubit gates after them."""
    words: list[Word] = [[]]
    for first, second in product(([], ["h"], ["sx"]), repeat=2):
        turns: Word = [(name, (at,)) for at, some in enumerate((first, second)) for name in some]
        words.append([*turns, ("cz", (0, 1))])
    return _with_inverses(words + [[*word, ("swap", (0, 1))] for word in words], 2)


def _with_inverses(words: list[Word], width: int) -> tuple[list[Word], Any]:
    inverses = []
    for word in words:
        circuit = QuantumCircuit(width)
        for name, on in word:
            circuit.append(STANDARD[name], on)
        inverses.append(Operator(circuit).data.conj().T)
    return words, np.array(inverses)
