"""A covariance under Huang and Wand's prior, which leaves a variance free to be near zero.

    S ~ InverseWishart(df + size - 1, diag(scales))        scale ~ df sd^2 chi-squared(1)

The density is multiplied by exp(-ridge tr(S^-1) / 2). Without that, a column that moves exactly
with the time, as an age does, would drive its variance to zero.

A scale's root is half-normal. So multiplying a column of the vectors that S governs, with its
scale, has a normal conditional but for the ridge. That move frees a small variance from its funnel.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from bayes_smsn.blocks import bartlett, variates
from bayes_smsn.blocks.block import Dims, Draw, Values
from bayes_smsn.model.levels import LevelPriors
from em_reference.arrays import Floats


@dataclass(frozen=True)
class Covariance:
    name: str
    axis: str
    size: int
    priors: LevelPriors
    n_traits: int = 0
    """They come first."""

    @property
    def stored(self) -> Dims:
        return {self.name: (self.axis, f"other_{self.axis}")}

    @property
    def dims(self) -> Dims:
        own = {f"{self.name}_scales": (self.axis,)}
        return self.stored | own | bartlett.factor_dims(self.name, column=self.axis)

    @property
    def _df(self) -> float:
        return self.priors.covariance_df + self.size - 1

    @property
    def _rate(self) -> Floats:
        sd = np.where(np.arange(self.size) < self.n_traits, self.priors.trait_sd, self.priors.sd)
        return 0.5 / (self.priors.covariance_df * sd**2)

    def scales_conditional(self, covariance: Floats) -> tuple[float, Floats]:
        """The shape and the rates of their gammas."""
        return (self._df + 1) / 2, np.linalg.inv(covariance).diagonal() / 2 + self._rate

    def draw_scales(self, covariance: Floats, rng: np.random.Generator) -> Floats:
        shape, rates = self.scales_conditional(covariance)
        return rng.standard_gamma(shape, self.size) / rates

    def conditional(self, scales: Floats, vectors: Floats) -> tuple[float, Floats]:
        """Its inverse Wishart, given normal `vectors` (count, size) about zero."""
        return self._df + len(vectors), np.diag(scales + self.priors.ridge) + vectors.T @ vectors

    def update(self, state: Draw, vectors: Floats, rng: np.random.Generator) -> Floats:
        """Return the prior of the columns' multipliers, for `Likelihood.draw_multipliers`."""
        scales = self.draw_scales(state[self.name], rng)
        out = np.empty((self.size, self.size))
        variates.inverse_wishart(*self.conditional(scales, vectors), rng, out)
        state[self.name] = out
        return np.column_stack(
            [2 * self._rate * scales, self.priors.ridge * np.linalg.inv(out).diagonal()]
        )

    def rescale(self, state: Draw, multipliers: Floats) -> None:
        state[self.name] = state[self.name] * np.outer(multipliers, multipliers)

    def add_variable(self) -> Any:
        """Return its Cholesky factor."""
        import pymc as pm
        import pytensor.tensor as pt

        from bayes_smsn.tensors.algebra import product
        from bayes_smsn.tensors.operations import lower_inverse

        scales = pm.Gamma(f"{self.name}_scales", np.array(0.5), self._rate, dims=self.axis)
        factor = bartlett.add_factor(self.name, self._df, self.size, self.dims)
        pm.Potential(f"{self.name}_ridge", -0.5 * self.priors.ridge * (factor**2 / scales).sum())
        root = pt.sqrt(scales)[:, None] * lower_inverse(factor)
        pm.Deterministic(self.name, product(root, root.T), dims=self.stored[self.name])
        return root

    def free_values(self, draw: Draw, rng: np.random.Generator | None) -> Values:
        """The chains integrate the scales out, so they are drawn unless `draw` has them."""
        name = f"{self.name}_scales"
        covariance = draw[self.name]
        scales = (
            draw[name] if name in draw else self.draw_scales(covariance, np.random.default_rng(rng))
        )
        factor = bartlett.whitener_of(covariance) * np.sqrt(scales)
        return {name: scales} | bartlett.factor_values(self.name, factor)

    def read(self, values: Values) -> Draw:
        root = np.linalg.inv(bartlett.read_factor(self.name, values))
        root = np.sqrt(values[f"{self.name}_scales"])[:, None] * root
        return {self.name: root @ root.T}


def axis_labels(axis: str, names: list[str]) -> dict[str, Any]:
    """For a `Covariance` on an axis that is not the mixture's columns."""
    pairs = np.arange(len(names) * (len(names) - 1) // 2)
    return {axis: names, f"other_{axis}": names, f"{axis}_pair": pairs}
