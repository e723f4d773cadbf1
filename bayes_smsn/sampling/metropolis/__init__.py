"""Metropolis moves on the marginal posterior, made between a chain's sweeps."""
