"""Metropolis jumps on the marginal posterior, made between a chain's sweeps."""
