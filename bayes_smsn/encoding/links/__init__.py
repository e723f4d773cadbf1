"""Links between a column's values and the latent cells on which the mixture lies.

A link's `limits` turns (n,) values into the (n, width) lower and upper limits of latent cells:
equal for a point, and infinite for a gap. Its `values` turns (..., width) latent values back.
"""
