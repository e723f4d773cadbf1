"""The three plots that open docs/accuracy.md, drawn from that page's own tables."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from bayes_smsn.views.canvas import offscreen
from bayes_smsn.views.style import colour
from benchmarks.common import DOCS


def table_of(section: str) -> pd.DataFrame:
    text = (DOCS / "accuracy.md").read_text().split(f"<!-- {section} -->")[1]
    head, _, *body = (
        [cell.strip() for cell in line.split("|")[1:-1]]
        for line in text.split("\n")
        if line.startswith("|")
    )
    return pd.DataFrame(body, columns=head)


def _split_by_use(axes: Any, x: Any, y: Any, is_unseen: bool) -> None:
    label = "played no part in the design" if is_unseen else "seen during the design"
    axes.plot(x, y, "o" if is_unseen else "x", color=colour(int(is_unseen)), label=label, ms=5)


def draw_imputation(figure: Figure) -> None:
    figure.set_size_inches(7, 2.6)
    axes = figure.subplots()
    plain = (["tuned tables", "further tables"], ["unseen tables"])
    rows = {
        "groups or times,\nover the best of five peers": (
            (["groups tuned"], ["groups unseen"]),
            False,
        ),
        "plain tables,\nover the best of four peers": (plain, False),
        "plain tables,\nover default mice": (plain, True),
    }
    for height, (sections, over_mice) in enumerate(rows.values()):
        for is_unseen, names in enumerate(sections):
            table = pd.concat(map(table_of, names))
            ratios = table["ours / best peer"].astype(float)
            if over_mice:
                ratios = table["ours"].astype(float) / table["mice"].astype(float)
            _split_by_use(
                axes,
                ratios,
                np.full(len(ratios), height + 0.12 - 0.24 * is_unseen),
                bool(is_unseen),
            )
    axes.axvline(1, color="0.4", lw=0.8)
    axes.set(yticks=range(len(rows)), yticklabels=list(rows), ylim=(-0.5, 2.5))
    axes.set_xlabel("our loss over the peer's (lower is better)")
    figure.legend(handles=axes.lines[:2], loc="outside upper center", ncols=2)


def draw_estimates(figure: Figure) -> None:
    products = table_of("analysis simulated")
    hazards = table_of("analysis survival")
    hazards["design"] = "Cox, " + hazards["design"] + ": " + hazards["term"].str.strip("`")
    table = pd.concat([products, hazards])
    figure.set_size_inches(7, 1 + 0.3 * len(table))
    axes = figure.subplots()
    for k, (method, marker) in enumerate({"ours": "o", "smcfcs": "s", "mice": "^"}.items()):
        ratio, error = table[method].str.extract(r"(\S+) \((\S+)\)").astype(float).to_numpy().T
        heights = np.arange(len(table)) + 0.22 * (k - 1)
        axes.errorbar(
            ratio, heights, xerr=2 * error, fmt=marker, color=colour(k), ms=4, lw=1, label=method
        )
    axes.axvline(1, color="0.4", lw=0.8)
    axes.set(yticks=range(len(table)), yticklabels=table["design"])
    axes.set_xlabel("the pooled estimate over the whole table's, with two standard errors")
    axes.invert_yaxis()
    figure.legend(loc="outside upper center", ncols=3)


def draw_clusters(figure: Figure) -> None:
    figure.set_size_inches(5, 4.2)
    axes = figure.subplots()
    for is_unseen, section in enumerate(["tuned counts", "unseen counts"]):
        theirs, ours = table_of(section)[["mclust's ARI", "our ARI"]].astype(float).to_numpy().T
        _split_by_use(axes, theirs, ours, bool(is_unseen))
    axes.axline((0, 0), slope=1, color="0.4", lw=0.8)
    axes.set(
        xlabel="mclust's adjusted Rand index, after imputing", ylabel="our adjusted Rand index"
    )
    figure.legend(loc="outside upper center", ncols=2)


def main() -> None:
    plots = {"imputation": draw_imputation, "estimates": draw_estimates, "clusters": draw_clusters}
    for name, draw in plots.items():
        offscreen(draw).savefig(DOCS / "figures" / f"accuracy_{name}.png", dpi=110)


if __name__ == "__main__":
    main()
