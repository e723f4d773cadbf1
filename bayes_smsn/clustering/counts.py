"""How well each number of clusters is supported.

The evidence of one family can mislead in two ways, so two other models compete with it. It is faint
for clusters that are simpler than the family, such as latent profiles. And it rises whenever a
cloud of another shape is cut into pieces, which curves in the columns make needless. Curves may
take clusters away, but they add none, since the fit itself will not have them.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
import pandas as pd
from tqdm import tqdm

from bayes_smsn.clustering.classification import entropy
from bayes_smsn.clustering.count_search import CountSearch, start_from
from bayes_smsn.clustering.curves import Bender
from bayes_smsn.clustering.latent_profiles import ProfileModel
from bayes_smsn.clustering.short_runs import SWEEPS, run_briefly
from bayes_smsn.model.data import Data
from bayes_smsn.model.specification import Specification
from bayes_smsn.sampling.mode import likelihood_problem
from em_reference.arrays import Floats
from em_reference.checks import count_distinct_rows
from em_reference.ecm.iterate import Run, Status
from em_reference.kernels.mixture import Mixture
from em_reference.parallel import serial_blas, thread_map

USUAL_MOST = 10  # about mclust's nine
_MOST = 30  # however distinct the clusters are, since each count costs more than the last
CLOSE = 5.0  # a Bayes factor of 150, or about twice the error of two estimates
CHAINS = "chains"
HALF_BIC = "half BIC"  # of a latent class model
CURVED = "curved"
_DISTINCT = 0.95  # the entropy of clusters that are worth counting beyond the usual most
_ECM_STEPS = 40  # from a posterior draw, which is already near the maximum
_ECM_TOLERANCE = 1e-4  # for each row


@dataclass(frozen=True, eq=False)
class Count:
    evidence: pd.DataFrame
    to_log: tuple[str, ...] = ()
    """The columns whose curves were close to a log, if curves were better than none."""
    leads: list[Mixture] = field(default_factory=list)
    """Modes of the best count, from independent starts."""

    @property
    def best(self) -> int:
        return int(self.evidence["n_clusters"].iloc[self.evidence["score"].argmax()])


def most_clusters(data: Data) -> int:
    n, p = data.informative.shape
    return max(min(n // (p + 2), count_distinct_rows(data.table.values), _MOST), 1)


def described(memberships: Floats) -> dict[str, float]:
    sizes = np.bincount(memberships.argmax(axis=1), minlength=memberships.shape[1])
    return {"entropy": entropy(memberships), "smallest": sizes.min() / len(memberships)}


def evidence_table(lines: pd.DataFrame, method: str = CHAINS) -> pd.DataFrame:
    """Put the scores of `lines` against that of one cluster, and say which count they support."""
    scores = ["log_evidence", "profiles", CURVED]
    further = ["model", *scores[1:], "bic", "entropy", "smallest"]
    table = lines.reindex(columns=["n_clusters", "log_evidence", *further]).reset_index(drop=True)
    table[scores] -= table["log_evidence"].iloc[0]
    score = table[scores].max(axis=1)
    support = np.where(score > score.max() - CLOSE, "close", "weak")
    support[score.argmax()] = "best"
    released = {"overlap": 0.0, "score": score - score.max(), "support": support, "method": method}
    return table[["n_clusters", "log_evidence"]].assign(**released).join(table[further])


def _bic(spec: Specification, start: Mixture) -> float:
    """At the maximum of the likelihood near this mode, in the data's units; NaN if none."""
    data = spec.data
    try:
        run = Run(likelihood_problem(spec), start)
        run.advance(_ECM_STEPS, _ECM_TOLERANCE)
    except np.linalg.LinAlgError:
        return math.nan
    if run.status is Status.COLLAPSED:
        return math.nan
    height = run.objective + data.scaling.log_jacobian(data.informative).sum()
    return float(2 * height - spec.structure.n_parameters * math.log(len(data.informative)))


def _line(search: CountSearch, count: int, rng: np.random.Generator) -> dict[str, float | str]:
    spec = search.specs[count]
    run = search.best[count]
    line: dict[str, float | str] = {"n_clusters": count, "log_evidence": run.log_mass}
    line |= described(run.memberships)
    line["bic"] = _bic(spec, run.mixture)
    line["model"] = spec.structure.family.name
    if not spec.data.n_intervals:  # their values would have to be taken as observed
        profiles = ProfileModel(spec.data).best(run.memberships, rng)
        line["profiles"] = profiles.half_bic
        if profiles.half_bic > run.log_mass:
            line["model"] = f"normal, {profiles.scale}"
    return line


class _Curved(NamedTuple):
    log_evidence: float = math.nan
    to_log: tuple[str, ...] = ()


def _with_curves(
    search: CountSearch, bender: Bender, count: int, rng: np.random.Generator
) -> _Curved:
    """With those that suit this count's clusters."""
    run = search.best[count]
    if not (bent := bender.for_clusters(run.memberships)):
        return _Curved()
    spec = search.specify(bent.data, count, run.labels)
    runs = run_briefly(spec, [start_from(spec, run.labels)], SWEEPS, rng)
    if not runs:
        return _Curved()
    unlogged = {str(one.name) for one in spec.data.table.columns if not one.is_logged}
    names = [spec.data.names[j] for j in bent.like_logs]
    to_log = tuple(name for name in names if name in unlogged)
    return _Curved(runs[0].log_mass + bent.log_gain, to_log)


def _search(search: CountSearch, most: int, progress: bool) -> None:
    usual = min(most, USUAL_MOST)
    for count in tqdm(range(1, most + 1), "Counting", usual, leave=False, disable=not progress):
        search.add(count)
        if search.is_past_the_peak(count):
            break
        if count >= usual and entropy(search.best[search.leader].memberships) < _DISTINCT:
            break
    search.polish()
    search.weigh_again()
    search.glance(range(max(search.specs) + 1, usual + 1))


@serial_blas()
def weigh_counts(
    single: Specification, data_for: Callable[[int], Data], rng: np.random.Generator, progress: bool
) -> Count:
    """From 1 to 10 clusters, and on while the evidence rises and the clusters are distinct."""
    search = CountSearch(single, data_for, rng)
    _search(search, most_clusters(data_for(1)), progress)
    counts = sorted(search.best)
    streams = dict(zip(counts, rng.spawn(len(counts)), strict=True))
    lines = pd.DataFrame(thread_map(lambda g: _line(search, g, streams[g]), counts), counts)
    straight = lines.reindex(columns=["log_evidence", "profiles"]).max(axis=1)
    fewer = [count for count in counts if count <= int(straight.idxmax())]
    bender = Bender(data_for(1))
    found = thread_map(lambda count: _with_curves(search, bender, count, streams[count]), fewer)
    curved = dict(zip(fewer, found, strict=True))
    lines[CURVED] = pd.Series({count: one.log_evidence for count, one in curved.items()})
    lines.loc[lines[CURVED] > straight, "model"] = CURVED

    table = evidence_table(lines)
    best = counts[int(table["score"].argmax())]
    are_curves_better = curved[best].log_evidence > straight[best] + CLOSE
    return Count(table, curved[best].to_log if are_curves_better else (), search.leads(best))
