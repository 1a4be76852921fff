"""Variational solvers: the lowest modes of a pair of matrices, and a static load."""
