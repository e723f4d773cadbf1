"""What every block of parameters owns: its prior, its update, its PyMC variables and its arrays.

A block imports PyMC only inside `add_variables`, so that sampling never waits for it.
"""

from abc import ABC, abstractmethod
from typing import TYPE_CHECKING, Any

import numpy as np

if TYPE_CHECKING:
    from bayes_smsn.model.specification import Specification

Dims = dict[str, tuple[str, ...]]
Draw = dict[str, Any]
"""The blocks' stored arrays by name, in standard units, under any leading axes."""
Values = dict[str, Any]
"""The values of PyMC variables, by name."""
Tensors = dict[str, Any]


class Block(ABC):
    def __init__(self, spec: "Specification") -> None:
        self.spec = spec
        self.structure = spec.structure
        self.prior = spec.priors.standard

    @property
    @abstractmethod
    def stored(self) -> Dims:
        """The arrays of one draw that a result keeps and a file holds, with their axes."""

    @property
    @abstractmethod
    def dims(self) -> Dims:
        """The axes of each of its PyMC variables."""

    def coordinates(self) -> dict[str, Any]:
        """The labels of the axes that are its own."""
        return {}

    @abstractmethod
    def add_variables(self, earlier: Tensors, marginal: bool) -> Tensors:
        """Add its prior to the current PyMC model, and return what later blocks and the rows
        need. Free variables have no units, so that any sampler's defaults suit any table.
        """

    @abstractmethod
    def free_values(self, draw: Draw, rng: np.random.Generator | None) -> Values:
        """Its free variables at a draw. With `rng` they are the hierarchy's, and any that the
        chains integrate out are drawn. Without, they are the marginal model's.
        """

    @abstractmethod
    def read(self, values: Values) -> Draw:
        """The inverse of `free_values`, for one point of the hierarchy."""

    def reported(self, draw: Draw) -> Values:
        """The variables that it shows in ArviZ data, beyond the paper's parameters."""
        return {}
