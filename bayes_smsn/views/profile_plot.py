"""The clusters' profiles over the data. Each column has a band with a scale of its own."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator

from bayes_smsn.clustering.profiles import MEDIAN, SHARES, Profile
from bayes_smsn.clustering.row_draws import MixtureRows
from bayes_smsn.sampling.draws import evenly
from bayes_smsn.table.cluster_names import title_of
from bayes_smsn.views.canvas import Canvas
from bayes_smsn.views.style import colour, short
from em_reference.arrays import Floats

_MOST_POINTS = 1000  # in a band
_MOST_LEVELS = 5  # of a column: those that part the clusters most
_HEIGHT = 0.6  # of a band's unit, which its clusters share; the rest is for its scale
_SHOWN = (0.005, 0.995)  # quantiles of the data, so that an outlier does not crush the rest


class _Band(NamedTuple):
    profile: Profile
    k: int
    """The level, if the profile has several."""

    @property
    def label(self) -> str:
        name = short(str(self.profile.column.name))
        if self.profile.statistic == SHARES:
            return f"{name} = {short(str(self.profile.levels[self.k]), 14)}"
        return f"{name}\n(median)" if self.profile.statistic == MEDIAN else name


def _bands(profile: Profile) -> list[_Band]:
    count = len(profile.levels)
    if count <= 2:  # one share tells the other
        return [_Band(profile, count - 1)]
    parting = profile.weights @ profile.deviations.mean(axis=0) ** 2
    return [_Band(profile, k) for k in np.sort(np.argsort(-parting)[:_MOST_LEVELS])]


class _Scale(NamedTuple):
    place: Callable[[Any], Floats]
    """From the data's units to between 0 and 1."""
    ticks: Floats
    spelling: str


def _log_ticks(low: float, high: float) -> Floats:
    decades = 10.0 ** np.arange(np.floor(np.log10(low)), np.ceil(np.log10(high)) + 1)
    if high / low < 8:
        return np.asarray(MaxNLocator(5).tick_values(low, high))
    if high / low < 1000:
        return np.outer(decades, [1, 2, 5]).ravel()
    return decades[:: len(decades) // 7 + 1]


def _scale(band: _Band, values: Floats, interval: Floats) -> _Scale:
    if band.profile.statistic == SHARES:
        return _Scale(np.asarray, np.linspace(0, 1, 5), "{:.0%}")
    seen = values[~np.isnan(values)]
    ends = np.r_[np.quantile(seen, _SHOWN) if len(seen) else [], interval.ravel()]
    is_logged = band.profile.column.is_logged
    low = ends[ends > 0].min() if is_logged else ends.min()
    high = ends.max()
    bend: Any = np.log if is_logged else np.asarray
    ticks = _log_ticks(low, high) if is_logged else MaxNLocator(6).tick_values(low, high)
    ticks = np.asarray(ticks)[(ticks >= low) & (ticks <= high)]
    width = bend(high) - bend(low) or 1.0
    return _Scale(lambda x: (bend(x) - bend(low)) / width, ticks, "{:.10g}")


def _draw_band(axes: Any, band: _Band, top: int, source: MixtureRows, prob: float) -> None:
    table = source.table
    rows = evenly(len(table.raw), _MOST_POINTS)
    values = table.raw[:, table.names.index(band.profile.column.name)]
    estimates = band.profile.estimates[:, band.k]
    interval = band.profile.interval(prob)[..., band.k]
    scale = _scale(band, values, interval)
    step = _HEIGHT / len(estimates)
    heights = top - _HEIGHT / 2 + step * (np.arange(len(estimates)) + 0.5)
    base = top + _HEIGHT / 2 + 0.03

    axes.plot([0, 1], [base, base], color="0.55", lw=0.6)
    axes.vlines(scale.place(scale.ticks), top - _HEIGHT / 2, base + 0.04, color="0.88", lw=0.6)
    for tick in scale.ticks:
        text = scale.spelling.format(tick)
        axes.text(scale.place(tick), base + 0.06, text, ha="center", va="top", size=7, color="0.3")

    labels = source.membership[rows].argmax(axis=1)
    jitter = np.random.default_rng(top).uniform(-0.35, 0.35, len(rows))
    for g, height in enumerate(heights):
        if band.profile.statistic != SHARES:
            places = scale.place(values[rows])
            own = (labels == g) & (places >= 0) & (places <= 1)
            style = {"color": colour(g), "alpha": 0.3, "linewidths": 0, "zorder": 2}
            axes.scatter(places[own], height + step * jitter[own], 5, **style)
        axes.plot(scale.place(interval[:, g]), [height, height], color="k", lw=1.6, zorder=3)
        mark = {"mfc": colour(g), "mec": "k", "ms": 5.5, "mew": 0.8, "zorder": 4}
        axes.plot(scale.place(estimates[g]), height, "o", **mark)


def draw_profiles(
    figure: Canvas, source: MixtureRows, profiles: list[Profile], prob: float
) -> None:
    names = source.spec.structure.names
    bands = [band for profile in profiles for band in _bands(profile)]
    figure.set_size_inches(6.5, 0.9 + len(bands) * (0.36 + 0.13 * len(names)))
    axes = figure.subplots()
    for top, band in enumerate(bands):
        _draw_band(axes, band, top, source, prob)
    axes.set_yticks(range(len(bands)), [band.label for band in bands])
    axes.set(xlim=(-0.04, 1.04), ylim=(len(bands) - 0.4, -0.4), xticks=[])
    axes.tick_params(left=False)
    axes.spines[:].set_visible(False)
    kinds = " or ".join(dict.fromkeys(profile.statistic for profile in profiles))
    has_points = any(profile.statistic != SHARES for profile in profiles)
    behind = ", over its rows' observed values" if has_points else ""
    axes.set_xlabel(f"Each cluster's {kinds} with its {prob:.0%} interval{behind}")
    handles = []
    for g, (name, share) in enumerate(zip(names, profiles[0].weights, strict=True)):
        label = f"{short(title_of(name))} ({share:.0%})"
        handles.append(Line2D([], [], ls="", marker="o", mfc=colour(g), mec="k", label=label))
    figure.legend(handles=handles, loc="outside upper center", ncols=min(len(names), 4))
