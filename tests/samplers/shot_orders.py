"""Orders in which a provider might list shots, bursts that might hit them, and a quick sampler."""

import numpy as np
from qiskit.primitives import BaseSamplerV2, BitArray, DataBin, PrimitiveResult, SamplerPubResult
from qiskit.quantum_info import Statevector

from xbm_estimator._util.thread_job import ThreadJob


class Listing(BaseSamplerV2):
    """Draws up to 8 bits from `Statevector`, and edits each list. All bindings share one state."""

    def __init__(self, edit, seed=0, **metadata):
        self.edit, self.rng, self.metadata = edit, np.random.default_rng(seed), metadata

    def run(self, pubs, *, shots=None):
        known = {}
        for pub in pubs:
            if id(pub.circuit) not in known:
                known[id(pub.circuit)] = self.chances(pub)
        results = [self.listed(pub, known[id(pub.circuit)]) for pub in pubs]
        return ThreadJob(lambda _: PrimitiveResult(results))

    def chances(self, pub):
        circuit = pub.parameter_values.bind(pub.circuit, (0,) * pub.ndim)
        read = {item.clbits[0]: item.qubits[0] for item in circuit.data if item.name == "measure"}
        qubits = [circuit.find_bit(read[bit]).index for bit in circuit.clbits]
        return Statevector(circuit.remove_final_measurements(inplace=False)).probabilities(qubits)

    def listed(self, pub, chances):
        drawn = self.rng.choice(len(chances), (*pub.shape, pub.shots), p=chances)
        octets = np.apply_along_axis(self.edit, -1, drawn).astype(np.uint8)[..., None]
        data = DataBin(xbm=BitArray(octets, pub.circuit.num_clbits), shape=pub.shape)
        return SamplerPubResult(data, self.metadata)


def by(key):
    """Sort by a key, and leave ties in the order of time."""
    return lambda shots: shots[np.argsort(key(shots), kind="stable")]


def in_chunks(order, count):
    return lambda shots: np.concatenate([order(one) for one in np.array_split(shots, count)])


def mirrored(shots):
    return sum((shots >> bit & 1) << 62 - bit for bit in range(int(shots.max()).bit_length() + 1))


def first_seen(shots):
    _, first, which = np.unique(shots, return_index=True, return_inverse=True)
    return first[which]


def times_seen(shots):
    _, which, counts = np.unique(shots, return_inverse=True, return_counts=True)
    return counts[which] * len(shots) + first_seen(shots)


def interleaved(count):
    """Cut the sorted shots into piles, and take from each in turn."""
    return lambda shots: by(lambda _: np.arange(len(shots)) % -(len(shots) // -count))(
        np.sort(shots)
    )


def one_of_each(shots):
    """Deal from the counts: every outcome that has shots left, again and again."""
    ordered = np.sort(shots)
    return by(lambda _: np.arange(len(shots)) - np.searchsorted(ordered, ordered))(ordered)


ORDERS = {
    "sorted": np.sort,
    "reversed": lambda shots: np.sort(shots)[::-1],
    "lowest bit first": by(mirrored),
    "first seen": by(first_seen),
    "commonest first": by(lambda shots: -times_seen(shots)),
    "rarest first": by(times_seen),
    "hashed": by(lambda shots: (shots + 1) * 2654435761 % 1000003),
    "2 sorted chunks": in_chunks(np.sort, 2),
    "5 sorted chunks": in_chunks(np.sort, 5),
    "2 grouped chunks": in_chunks(by(first_seen), 2),
    "4 grouped chunks": in_chunks(by(first_seen), 4),
    "weight": by(np.bitwise_count),
    "parity": by(lambda shots: np.bitwise_count(shots) & 1),
    "one bit": by(lambda shots: shots & 1),
    "2 interleaved": interleaved(2),
    "4 interleaved": interleaved(4),
    "one of each": one_of_each,
}


def burst(kind, width, rng, start=None, fraction=0.05):
    """Return an edit that spoils one stretch of each list."""
    start = rng.uniform(0, 1 - fraction) if start is None else start

    def edit(shots):
        shots = shots.copy()
        hit = shots[round(start * len(shots)) : round((start + fraction) * len(shots))]
        noise = rng.integers(2**width, size=len(hit))
        hit[:] = {"random": noise, "zeros": 0, "ones": 2**width - 1, "one bit": hit | 1}[kind]
        return shots

    return edit
