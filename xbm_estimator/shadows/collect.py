"""Measuring a shadow."""

from __future__ import annotations

from typing import Any

import numpy as np
from qiskit import QuantumCircuit

from .._util.bits import to_words
from .._util.limits import MAX_SHADOW_QUBITS, MAX_SHADOW_SHOTS
from .._util.progress import Progress
from ..circuits.decoder import decode
from ..estimator import XBMEstimator
from ..observables.coerce import as_observables
from ..observables.pauli import PauliObservable
from ..observables.source import Block
from ..observables.stencil import StencilObservable
from ..options import as_count
from ..planning.frame import View
from ..planning.plan import Plan
from ..planning.settings import Choices
from ..pubs import coerce_pub
from ..running.dispatch import Dispatcher
from ..running.program import Program
from ..sampling.collect import Collector
from ..sampling.order import shuffled_within
from ..sampling.slices import Order
from .shadow import Shadow, every_setting
from .storage import Snapshots


def collect_shadow(
    estimator: XBMEstimator, circuit: QuantumCircuit, *, shots: int, like: Any = None
) -> Shadow:
    """Measure a state in settings drawn uniformly at random, and keep the shots.

    Args:
        estimator: Supplies the sampler, the device, the seed and the `real_state` option.
        circuit: Prepares the state. Its parameters must be bound.
        shots: In all.
        like: An observable, or a list of them, whose classes are the ones to draw from. By
            default all 2^n are, and the variance grows with their number.
    """
    if not isinstance(estimator, XBMEstimator):
        raise TypeError(f"estimator must be an XBMEstimator, not {type(estimator).__name__}")
    if estimator.options.mitigates_readout:
        raise ValueError(
            "a shadow keeps raw shots; collect it with readout_mitigation=False and "
            "resilience_level=0"
        )
    shots, real_state = as_count("shots", shots, MAX_SHADOW_SHOTS), estimator.options.real_state
    qubits, blocks = _blocks(circuit, like, real_state)
    sampler, count = estimator._sampler, len(blocks)
    sampler.check()
    plan = Plan(Choices(qubits, every_setting(blocks, len(qubits)), [], []), [])
    preparation = sampler.compiler.prepare(circuit)
    program = Program(plan, [(preparation, np.zeros((1, 0)))], sampler.compiler, calibrated=False)
    rng = estimator._next_rng()
    dispatcher = Dispatcher(sampler, {0: program}, dict, estimator.options, rng)
    most = sampler.most_pub_shots(preparation)
    dispatcher.start(
        [Order(0, range(1), shots, np.full(count, 1 / count), False, count, False, most)]
    )
    draws, owners, states, collector = np.zeros(count, dtype=np.int64), [], [], Collector()
    with Progress("Collecting", shots) as progress:
        for manifest, result in dispatcher.results(lambda: None):
            for home, listed in collector.add(manifest, result):
                pubs = np.repeat(np.arange(len(listed.shots)), listed.shots)
                bits = listed.bits[0]
                if not listed.in_time:
                    # Decoding would hide what they were sorted by.
                    bits = bits[shuffled_within(listed.shots, rng)]
                states.append(decode(listed.decoders, bits, pubs))
                owners.append(listed.circuits[pubs])
                np.add.at(draws, listed.circuits, listed.units)
                progress.done += home.budget
    owner = np.concatenate(owners)
    return Shadow(
        Snapshots(
            qubits,
            circuit.num_qubits,
            real_state,
            to_words((block.mask for block in blocks), len(qubits)),
            np.array([block.imag for block in blocks]),
            np.bincount(owner, minlength=count),
            draws,
            np.concatenate(states)[np.argsort(owner, kind="stable")],
            own_order=True,
        )
    )


def _blocks(
    circuit: QuantumCircuit, like: Any, real_state: bool
) -> tuple[tuple[int, ...], list[Block]]:
    """Return the qubits to measure, and the blocks on them that can be drawn."""
    layout = getattr(circuit, "layout", None)
    size = len(layout.final_index_layout()) if layout else getattr(circuit, "num_qubits", 1)
    if like is None and size > MAX_SHADOW_QUBITS:
        raise ValueError(
            f"a shadow over all classes serves at most {MAX_SHADOW_QUBITS} qubits, not {size}; "
            "name the classes with like="
        )
    # An empty stencil has a width and nothing else, which is all it takes to find the qubits.
    pub = coerce_pub((circuit, StencilObservable(size, {}) if like is None else like), 1.0)
    qubits = tuple(dict.fromkeys(qubit for one in pub.observables for qubit in one.qubits))
    own = layout.final_index_layout() if layout else range(size)
    if like is not None and any(
        isinstance(one, PauliObservable) for one in as_observables(like).flat
    ):
        # A Pauli sum is kept on the qubits that it acts on, but later observables may use the rest.
        qubits = tuple(dict.fromkeys([*own, *qubits]))
    elif set(qubits) == set(own):
        # A plain matrix means the circuit's own order, whatever the layout of `like`.
        qubits = tuple(own)
    masks = set(range(2**size)) if like is None else set()
    for one in pub.observables:
        masks.update(
            map(
                View(tuple(map(qubits.index, one.qubits)), len(qubits)).mask_out,
                one.source.classes(),
            )
        )
    if not masks:
        raise ValueError("like has no entries, so there is no class to draw")
    parts = (False,) if real_state else (False, True)
    return qubits, [
        Block(mask, imag) for mask in sorted(masks) for imag in parts if mask or not imag
    ]
