"""The blocked Gibbs sampler: its sweep, its chains and their starts."""
