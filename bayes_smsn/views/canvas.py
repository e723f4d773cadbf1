"""Where a plot is drawn: on a new figure, or in axes that the user gave."""

from collections.abc import Callable
from typing import Any

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from bayes_smsn.views.style import RC
from em_reference.errors import InputError


class GivenAxes:
    """Stands in for a figure, with the few of its methods that the plots call. A plot of several
    panels takes as many axes, or divides the place of one.
    """

    def __init__(self, ax: Any) -> None:
        self._given = list(np.ravel(np.asarray(ax, dtype=object)))
        if not self._given or not all(isinstance(one, Axes) for one in self._given):
            raise InputError(f"ax must be Matplotlib axes, not {type(ax).__name__}.")
        self._grid: Any = None
        self.axes: list[Axes] = []

    @property
    def figure(self) -> Any:
        return self._given[0].figure.figure  # the whole one, if the axes are in a subfigure

    def set_size_inches(self, width: float, height: float) -> None:
        """The size is the user's."""

    def get_figwidth(self) -> float:
        return float(self._given[0].get_position().width * self.figure.get_figwidth())

    def add_subplot(self, height: int, width: int, place: int, **options: Any) -> Axes:
        if len(self._given) > 1 or height * width == 1:
            if place > len(self._given):
                raise InputError(
                    f"This plot has {height} by {width} panels. Give as many axes, or just one."
                )
            self.axes.append(self._given[place - 1])
            return self.axes[-1]
        host = self._given[0]
        if host.get_subplotspec() is None:
            raise InputError("This plot has several panels, so ax must be part of a grid.")
        if self._grid is None:
            self._grid = host.get_subplotspec().subgridspec(height, width)
            host.set_axis_off()
        self.axes.append(host.figure.add_subplot(self._grid[place - 1], **options))
        return self.axes[-1]

    def subplots(
        self, height: int = 1, width: int = 1, squeeze: bool = True, sharex: Any = False
    ) -> Any:
        grid = np.empty((height, width), object)
        for place, (row, column) in enumerate(np.ndindex(height, width), 1):
            above = grid[0, column] if sharex and row else None
            grid[row, column] = self.add_subplot(height, width, place, sharex=above)
        return grid.item() if squeeze and grid.size == 1 else grid

    def suptitle(self, text: str) -> None:
        self._given[0].set_title(text)

    def legend(self, *given: Any, handles: Any = None, ncols: int = 1, **_: Any) -> None:
        host = self._given[0]
        if handles is not None:
            given = handles, [handle.get_label() for handle in handles]
        given = given or self.axes[0].get_legend_handles_labels()
        if host.get_title() or len(self._given) > 1:
            self.axes[0].legend(*given, fontsize="small")
        else:
            host.legend(*given, loc="lower center", bbox_to_anchor=(0.5, 1), ncols=ncols)


Canvas = Figure | GivenAxes


def shown(draw: Callable[..., None], *arguments: Any, ax: Any = None) -> Figure:
    """Draw in `ax`, or on a pyplot figure, which a notebook or `plt.show()` displays."""
    from matplotlib import pyplot

    # Made first: a notebook's backend starts here, and the context would undo its settings.
    canvas = pyplot.figure(layout="constrained") if ax is None else GivenAxes(ax)
    with matplotlib.rc_context(RC):
        draw(canvas, *arguments)
    return canvas.figure


def offscreen(draw: Callable[..., None], *arguments: Any, ax: None = None) -> Figure:
    """Draw on a figure that pyplot never hears of."""
    with matplotlib.rc_context(RC):
        draw(figure := Figure(layout="constrained"), *arguments)
    return figure
