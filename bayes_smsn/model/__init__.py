"""The model: its priors, its posterior density, and its forms in PyMC."""
