"""What every figure shares."""

from typing import Any

from bayes_smsn.encoding.links.readable import latent_scale
from bayes_smsn.model.data import Data
from bayes_smsn.table.table import Table

# Okabe and Ito's colours, which colour-blind readers can tell apart.
_COLOURS = ("#0072B2", "#E69F00", "#009E73", "#CC79A7", "#D55E00", "#56B4E9", "#000000", "#F0E442")
MOST_POINTS = 3000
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


def latent_labels(data: Data) -> list[str]:
    scales = [latent_scale(link) for link in data.coding.links for _ in range(link.width)]
    return [scale + short(name) for scale, name in zip(scales, data.names, strict=True)]
