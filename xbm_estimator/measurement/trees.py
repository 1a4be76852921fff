"""CNOT trees that carry a mask onto one qubit along the couplings of a device."""

from __future__ import annotations

from collections.abc import Sequence

import rustworkx as rx

from ..devices.device import Device
from ..planning.gates import Cnots


def gather_mask(qubits: Sequence[int], graph: rx.PyGraph, device: Device) -> tuple[Cnots, int]:
    """Return (control, target) pairs and the pivot on which they leave the mask."""
    if len(qubits) == 1:
        return [], qubits[0]
    tree = _steiner_tree(qubits, graph)
    nodes = tree.nodes()
    # The centre of the tree gives the least depth. Of two centres, take the one that reads better.
    reach = rx.graph_distance_matrix(tree).max(axis=1)
    root = min(range(len(nodes)), key=lambda at: (reach[at], device.readout_error(nodes[at])))
    return _collapse(tree, root, set(qubits)), nodes[root]


def _steiner_tree(qubits: Sequence[int], graph: rx.PyGraph) -> rx.PyGraph:
    """Return a tree with nodes 0, 1, ..., each holding its qubit."""
    region = graph.subgraph(sorted(qubits))
    if not rx.is_connected(region):
        reachable = rx.node_connected_component(graph, qubits[0])
        if not reachable.issuperset(qubits):
            raise ValueError(
                f"the device has no working path between the qubits {sorted(qubits)}; transpile "
                "the circuit with an initial_layout that lies in one connected region"
            )
        region = graph.subgraph(sorted(reachable))
    terminals = [node for node in region.node_indices() if region[node] in qubits]
    tree = rx.steiner_tree(region, terminals, float)
    # The search can leave ties between paths unbroken.
    tree = rx.minimum_spanning_tree(tree, weight_fn=float)
    while loose := [n for n in tree.node_indices() if tree.degree(n) < 2 and tree[n] not in qubits]:
        tree.remove_nodes_from(loose)
    return tree.subgraph(list(tree.node_indices()))


def _collapse(tree: rx.PyGraph, root: int, mask: set[int]) -> Cnots:
    """Clear the mask from the leaves inwards, borrowing each qubit that it passes through."""
    layers = [sorted(layer) for layer in rx.bfs_layers(tree, [root])]
    ready = dict.fromkeys(tree.node_indices(), 0)
    cnots: Cnots = []
    for depth in reversed(range(len(layers) - 1)):
        for node in layers[depth]:
            children = sorted(set(tree.neighbors(node)) & set(layers[depth + 1]))
            for child in sorted(children, key=ready.__getitem__):
                pairs = [(tree[node], tree[child])]
                if tree[node] not in mask:
                    pairs.insert(0, (tree[child], tree[node]))
                    mask.add(tree[node])
                cnots += pairs
                ready[node] = max(ready[node], ready[child]) + len(pairs)
    return cnots
