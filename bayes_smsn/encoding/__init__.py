"""How a table's columns stand as latent cells, and the way back."""
