"""What is measured: matrices, Pauli sums and stencils, behind one protocol."""
