"""The paper's figures, from the summary table."""

from pathlib import Path
from typing import Any

import pandas as pd
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from bayes_smsn.replication.study.jobs import QUANTITIES
from bayes_smsn.views.canvas import offscreen
from bayes_smsn.views.style import colour

FIGURE_FILES = tuple(f"{name}.png" for name in ("ari", *QUANTITIES))
_LINES = {"separated": "--", "close": "-"}
_TITLES = {
    "weight": "Mixing proportion",
    "mu": "Location",
    "skew": "Skewness",
    "trace": "Trace of the scale matrix",
    "antitrace": "Anti-trace of the scale matrix",
}


def _curves(axes: Any, lines: pd.DataFrame, name: str, index: int) -> None:
    for overlap, part in lines.groupby("overlap"):
        style = {"color": colour(index), "ls": _LINES[str(overlap)], "lw": 1.1, "marker": "."}
        axes.errorbar(part["percent"], part[name], part[f"{name}_se"], elinewidth=0.6, **style)


def _panels(
    figure: Figure, table: pd.DataFrame, rows: list[str], coloured: list[str], title: str
) -> Any:
    families = list(table["generating"].unique())
    figure.set_size_inches(max(2.6 * len(families), 8), 1.9 * len(rows) + 1)
    grid = figure.subplots(len(rows), len(families), sharex=True, sharey="row", squeeze=False)
    for axes, family in zip(grid[0], families, strict=True):
        axes.set_title(f"{family} data")
    for axes, label in zip(grid[:, 0], rows, strict=True):
        axes.set_ylabel(label)
    for axes in grid[-1]:
        axes.set_xlabel("incomplete rows, %")
    handles = [Line2D([], [], color=colour(i), label=label) for i, label in enumerate(coloured)]
    handles += [Line2D([], [], color="0.3", ls=style, label=name) for name, style in _LINES.items()]
    figure.suptitle(f"{title} (bars: one Monte Carlo error)")
    figure.legend(handles=handles, loc="outside lower center", ncols=len(handles))
    return [dict(zip(families, line, strict=True)) for line in grid]


def draw_ari(figure: Figure, table: pd.DataFrame) -> None:
    sizes = sorted(table["rows"].unique())
    fitted = list(table["fitted"].unique())
    grid = _panels(
        figure, table, [f"n = {n}" for n in sizes], fitted, "Adjusted Rand index, by fitted family"
    )
    for (n, generating, family), lines in table.groupby(["rows", "generating", "fitted"]):
        _curves(grid[sizes.index(n)][generating], lines, "ari", fitted.index(family))


def draw_recovery(figure: Figure, table: pd.DataFrame, quantity: str) -> None:
    own = table[table["fitted"] == table["generating"]]
    rows = [(measure, n) for measure in ("bias", "rmse") for n in sorted(own["rows"].unique())]
    labels = [f"{'absolute bias' if measure == 'bias' else 'RMSE'}, n = {n}" for measure, n in rows]
    grid = _panels(figure, own, labels, ["cluster 1", "cluster 2"], _TITLES[quantity])
    for panels, (measure, n) in zip(grid, rows, strict=True):
        for generating, lines in own[own["rows"] == n].groupby("generating"):
            for g in (0, 1):
                _curves(panels[generating], lines, f"{measure}_{quantity}_{g + 1}", g)


def write_figures(summary: pd.DataFrame, folder: Path) -> None:
    table = summary[summary["method"] == "ecm"]
    offscreen(draw_ari, table).savefig(folder / "ari.png", dpi=90)
    for quantity in QUANTITIES:
        offscreen(draw_recovery, table, quantity).savefig(folder / f"{quantity}.png", dpi=80)
