"""The reader of .npz files that shadows use."""

from .formats.numpy_arrays import read_arrays

__all__ = ["read_arrays"]
