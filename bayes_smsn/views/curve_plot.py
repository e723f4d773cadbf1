"""Adjusted survival curves as steps with bands."""

import pandas as pd

from bayes_smsn.views.canvas import Canvas
from bayes_smsn.views.style import colour, short


def draw_curves(figure: Canvas, curves: pd.DataFrame) -> None:
    figure.set_size_inches(6.5, 3.8)
    axes = figure.subplots()
    is_compared = curves.index.nlevels > 1
    parts = curves.groupby(level=0, sort=False) if is_compared else [(None, curves)]
    for k, (level, lines) in enumerate(parts):
        times = lines.index.get_level_values(-1)
        label = short(f"{curves.index.names[0]} = {level}") if is_compared else None
        band = lines["lower"], lines["upper"]
        axes.fill_between(times, *band, step="post", color=colour(k), alpha=0.2, lw=0)
        axes.step(times, lines["estimate"], where="post", color=colour(k), label=label)
    level = f"{100 * curves.attrs['prob']:g}%"
    axes.set(xlabel=short(curves.attrs["time"]), ylim=(0, 1.02))
    axes.set_ylabel(f"adjusted survival and pointwise {level} band")
    if is_compared:
        figure.legend(loc="outside upper center", ncols=min(k + 1, 4))
