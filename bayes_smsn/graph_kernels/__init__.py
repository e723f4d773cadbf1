"""Compiled kernels behind the PyTensor operations."""
