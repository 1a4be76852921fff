"""From a path to a sparse matrix. Nothing here knows of qubits."""
