"""Compiled samplers and priors, all in standard units. Internal: nothing checks its input."""
