"""Qiskit's own observables."""
