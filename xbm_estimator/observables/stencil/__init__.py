"""Finite-difference operators that are never stored."""
