"""How a group's level moves between its times: an Ornstein-Uhlenbeck process with t steps.

With the rate r per typical step and the clock's span S, a step of length h has

    wander(next) = exp(-r h) wander + step,        the step's scale matrix Q (1 - exp(-2 r h)) / 2r

and the group's change has reached (1 - exp(-r t)) / (1 - exp(-r S)) after the time t. As r goes to
zero this is a random walk about a straight line. The formulas take arrays or tensors alike.
"""

from typing import TYPE_CHECKING, Any

import numpy as np

if TYPE_CHECKING:
    from bayes_smsn.model.panel import Panel


class Motion:
    def __init__(self, panel: "Panel", reversion: Any, xp: Any = np) -> None:
        """`reversion` is r S, and `xp` is NumPy or PyTensor's tensor module."""
        span = panel.clock.span if panel.clock else 1.0
        rate = reversion / span
        self._panel = panel
        self._xp = xp
        self.pull_in = -xp.expm1(-reversion)
        self.carry = xp.exp(-rate * panel.lengths) * panel.has_step
        self.gain = -xp.expm1(-rate * panel.lengths) / self.pull_in
        self.reach = -xp.expm1(-rate * panel.elapsed) / self.pull_in
        self.spread = xp.sqrt(-xp.expm1(-2 * rate * panel.lengths[panel.has_step]) / (2 * rate))

    def steps_of(self, wander: Any) -> Any:
        """From (nodes, ...) to (steps, ...), scaled to the length of a typical one."""
        later = self._panel.later_nodes
        carried = self.carry[later, None] * wander.take(later - 1, axis=0)
        return (wander.take(later, axis=0) - carried) / self.spread[:, None]

    def wander_of(self, steps: Any) -> Any:
        """The inverse. Each round doubles how far back a node has summed."""
        panel = self._panel
        carry = self.carry
        padded = self._xp.concatenate(
            [self._xp.zeros((1, steps.shape[1])), steps * self.spread[:, None]]
        )
        wander = padded[np.cumsum(panel.has_step) * panel.has_step]
        back = 1
        while back < np.diff(panel.first_nodes).max():
            earlier = np.maximum(np.arange(len(panel.has_step)) - back, 0)
            wander = wander + carry[:, None] * wander[earlier]
            carry = carry * carry[earlier]
            back = 2 * back
        return wander
