"""Which labels are sites: those at some level of which another column was never measured."""

import numpy as np

from bayes_smsn.encoding.encoding import Encoding, Role, Variable
from bayes_smsn.encoding.links.direct import Direct
from bayes_smsn.encoding.links.site import Site
from bayes_smsn.encoding.settled import SettledTable
from bayes_smsn.table.overlap import unmeasured_levels
from em_reference.arrays import Floats

_LEAST_OBSERVED = 0.8  # of a site's own cells, since a design records where each row was taken


def _may_be_site(settled: SettledTable, label: Variable, lacked: Variable) -> bool:
    """An analysis refuses new rows that lack a site among its terms. So a predictor is one only
    where the analysis needs the unmeasured column too.
    """
    roles = settled.roles
    share = 1 - np.isnan(settled.values[:, label.source]).mean()
    in_analysis = {*roles.time_and_outcome, *roles.predictors.values()}
    if label.source in in_analysis:
        is_predictor = label.source in roles.predictors.values()
        return is_predictor and share == 1 and lacked.source in in_analysis
    return bool(share >= _LEAST_OBSERVED)


def find_sites(settled: SettledTable, encoding: Encoding) -> list[Variable]:
    """For each column that some level lacks, the label that accounts for most of its gaps."""
    table = settled.table
    rules = settled.rules
    in_rows = [one for one in encoding.with_role(Role.MIXTURE) if one.source < len(table.columns)]
    tied = rules.binding.members if settled.roles.analysis is None else rules.members
    labels = [one for one in in_rows if one.column.levels and one.source not in tied]
    is_unknown = settled.is_open & ~table.limits.is_censored
    sites = set()
    for lacked in in_rows:
        possible = [one.source for one in labels if _may_be_site(settled, one, lacked)]
        if found := unmeasured_levels(table, lacked.source, is_unknown[:, lacked.source], possible):
            sites.add(encoding.by_source[found.label])
    return [one for one in in_rows if one in sites]


def _link_of(site: Variable, x: Floats, is_seen: Floats) -> Site:
    """`is_seen` has the mixture's columns."""
    members = x[:, None] == site.column.support
    counts = members.T @ is_seen + 1e-9
    return Site(site.column, np.maximum(members.sum(axis=0), 0.5), counts / counts.sum(axis=0))


def with_sites(settled: SettledTable, encoding: Encoding, sites: list[int]) -> Encoding:
    """With these columns as sites, whose weights suit the other links."""
    variables = [encoding.by_source[j] for j in sites]
    bare = encoding.with_links({one: Direct(one.column, np.zeros(0)) for one in variables})
    is_seen = 1.0 * ~np.isnan(settled.values[:, bare.sources[bare.mixture_columns]])
    links = {one: _link_of(one, settled.values[:, one.source], is_seen) for one in variables}
    return encoding.with_links(links)
