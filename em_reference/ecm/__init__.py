"""Algorithm 1: its iteration, its starts and its result."""
