"""Ctrl-C and its like are held back during a call into Numba, and delivered after it.

Numba runs Python while it converts a result or loads machine code, and does not expect that
Python to raise. A signal handler that raises there crashes the process, or is lost.
"""

import _signal  # type: ignore[import-not-found]  # `signal` makes enums, at ten times the cost
import signal
import threading
from collections.abc import Callable
from types import FrameType
from typing import Any

from numba.core import event

Handler = Callable[[int, FrameType | None], Any]
# The signals whose handlers usually raise: to interrupt, to shut down and to time out.
_SIGNALS = [
    int(getattr(signal, name)) for name in ("SIGINT", "SIGTERM", "SIGALRM") if hasattr(signal, name)
]


class _Hold:
    """A signal handler that stands in for the usual ones during one call."""

    def __init__(self) -> None:
        self.handlers: dict[int, Handler] = {}
        self.waiting: dict[int, FrameType | None] = {}
        self.is_over = False

    def __call__(self, number: int, frame: FrameType | None) -> None:
        self.waiting[number] = frame
        if self.is_over:
            self.deliver()

    def deliver(self) -> None:
        if self.waiting:
            number, frame = self.waiting.popitem()
            try:
                self.handlers[number](number, frame)
            finally:
                self.deliver()


def _handles_signals() -> bool:
    return threading.current_thread() is threading.main_thread()


def call_holding_signals(function: Callable[..., Any], arguments: tuple[Any, ...]) -> Any:
    if not _handles_signals():
        return function(*arguments)
    hold = _Hold()
    try:
        for number in _SIGNALS:
            if callable(handler := _signal.getsignal(number)):
                hold.handlers[number] = handler
                _signal.signal(number, hold)
        return function(*arguments)
    finally:
        try:
            for number, handler in hold.handlers.items():
                if _signal.getsignal(number) is hold:  # unless a handler has set another
                    _signal.signal(number, handler)
        finally:
            hold.is_over = True
            hold.deliver()


class _BetweenPasses(event.Listener):
    """Compilation is too long to wait for, and can be left safely between two of its passes."""

    def on_start(self, _: Any) -> None:
        if _handles_signals():
            for number in _SIGNALS:
                if isinstance(hold := _signal.getsignal(number), _Hold):
                    hold.deliver()

    def on_end(self, _: Any) -> None:
        """The next pass, or the end of the call, follows at once."""


event.register("numba:run_pass", _BetweenPasses())
