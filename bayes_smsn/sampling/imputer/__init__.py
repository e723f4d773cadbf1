"""The imputer's sampler: many short Gibbs chains on latent values, judged by their gaps."""
