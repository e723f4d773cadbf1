"""Compiled numerics. Internal: nothing here checks its input."""
