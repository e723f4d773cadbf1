"""What every figure shares."""

from typing import Any

from bayes_smsn.encoding.encoding import Link
from bayes_smsn.encoding.links.units import Units
from bayes_smsn.model.data import Data
from bayes_smsn.table.table import Table

# Okabe and Ito's colours, which colour-blind readers can tell apart.
_COLOURS = ("#0072B2", "#E69F00", "#009E73", "#CC79A7", "#D55E00", "#56B4E9", "#000000", "#F0E442")
MOST_POINTS = 3000  # more would only hide each other
RC: dict[Any, Any] = {
    "text.parse_math": False,  # a column's name is text, whatever dollar signs it holds
    "axes.spines.top": False,
    "axes.spines.right": False,
    "font.size": 9,
    "legend.frameon": False,
}


def colour(index: int) -> str:
    return _COLOURS[index % len(_COLOURS)]


def short(text: str, limit: int = 28) -> str:
    return text if len(text) <= limit else text[: limit - 1] + "…"


def axis_label(table: Table, j: int) -> str:
    name = short(table.titles[j])
    return f"log {name}" if table.is_logged[j] else name


def _latent_scale(link: Link) -> str:
    return {1.0: "", 0.5: "√", 0.0: "log "}[link.power] if isinstance(link, Units) else "latent "


def latent_labels(data: Data) -> list[str]:
    scales = [_latent_scale(variable.link) for variable in data.encoding.owners]
    return [scale + short(name) for scale, name in zip(scales, data.names, strict=True)]
