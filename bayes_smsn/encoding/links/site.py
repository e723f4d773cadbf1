"""A label, such as a site or a wave, at some level of which another column was never measured."""

from dataclasses import dataclass

from bayes_smsn.encoding.links.direct import Direct
from em_reference.arrays import Floats


@dataclass(frozen=True, eq=False)
class Site(Direct):
    """It is no part of the mixture, or components would form by site. Those of a site that lacks a
    column would then learn nothing of that column's ties to the rest.
    """

    weights: Floats
    """(levels, the mixture's columns) each level's share of a column's observed cells."""
