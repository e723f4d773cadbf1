"""A world map of the clusters. The outlines are Natural Earth's, as bqplot ships them."""

import json
from importlib.metadata import PackageNotFoundError, distribution
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.collections import PolyCollection
from matplotlib.colors import to_rgba
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from bayes_smsn.views.style import colour
from em_reference.arrays import Floats
from em_reference.errors import InputError

_NO_DATA = "0.88"
_MERGED = {"SRB": "SCG", "MNE": "SCG", "SSD": "SDN"}  # as EDGAR reports them


def outlines() -> list[tuple[str, Floats]]:
    """Each polygon's ISO code, and its outer ring in degrees."""
    try:
        import pycountry

        source = distribution("bqplot").locate_file("bqplot/map_data/WorldMap.json")
    except (ImportError, PackageNotFoundError):
        raise InputError(
            "The map needs its outlines: install bayes-smsn with the 'maps' extra."
        ) from None
    topology = json.loads(Path(str(source)).read_bytes())
    scale = topology["transform"]["scale"]
    offset = topology["transform"]["translate"]
    arcs = [
        np.cumsum(arc, axis=0) * scale + offset for arc in topology["arcs"]
    ]  # TopoJSON stores steps
    rings = []
    for shape in topology["objects"]["subunits"]["geometries"]:
        country: Any = pycountry.countries.get(numeric=f"{shape['id']:03d}")
        for outer, *_ in shape["arcs"] if shape["type"] == "MultiPolygon" else [shape["arcs"]]:
            ring = np.vstack([arcs[index] if index >= 0 else arcs[~index][::-1] for index in outer])
            ring[:, 0] = np.unwrap(ring[:, 0], period=360)  # Russia and Fiji cross the date line
            ring[:, 0] += 360 * (ring[:, 0].mean() < -180)
            rings.append((country.alpha_3 if country else "", ring))
    return sorted(rings, key=lambda ring: -np.ptp(ring[1], axis=0).prod())  # enclaves on top


def draw_map(figure: Figure, rings: list[tuple[str, Floats]], membership: pd.DataFrame) -> None:
    """`membership` is indexed by ISO code. A paler country is less surely in its cluster."""
    figure.set_size_inches(10, 4.6)
    axes = figure.subplots()
    known = dict(zip(membership.index, membership.to_numpy(), strict=True))
    faces = []
    for code, _ in rings:
        shares = known.get(code, known.get(_MERGED.get(code)))
        tint = to_rgba(_NO_DATA if shares is None else colour(int(shares.argmax())))
        strength = 1.0 if shares is None else min(shares.max(), 1.0) ** 2
        faces.append(1 - strength * (1 - np.array(tint)))
    axes.add_collection(
        PolyCollection([ring for _, ring in rings], facecolors=faces, edgecolors="white", lw=0.3)
    )
    axes.set(xlim=(-170, 192), ylim=(-58, 85), aspect=1.1)
    axes.set_axis_off()
    drawn = {name for code, _ in rings for name in (code, _MERGED.get(code))}
    unseen = len(set(known) - drawn)
    axes.set_title(f"Paler is less certain. {unseen} small countries have no outline here.")
    handles = [Patch(color=colour(g), label=f"cluster {g}") for g in range(membership.shape[1])]
    axes.legend(handles=[*handles, Patch(color=_NO_DATA, label="no data")], loc="lower left")
