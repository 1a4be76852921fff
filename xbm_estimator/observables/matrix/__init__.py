"""Stored sparse matrices."""
