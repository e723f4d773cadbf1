"""Telling a user that a first run is compiling, and has not hung."""

import contextlib
import sys
from collections.abc import Iterator
from typing import Any

from numba.core import event
from tqdm import tqdm

NOTICE = "Compiling the samplers, which takes about a minute. Later runs load them from a cache."
_OUR_PACKAGES = ("bayes_smsn", "em_reference")


class _Announcer(event.Listener):
    """Numba raises the event only for a function that its cache lacks."""

    has_spoken = False

    def on_start(self, started: Any) -> None:
        is_ours = started.data["dispatcher"].py_func.__module__.startswith(_OUR_PACKAGES)
        if is_ours and not _Announcer.has_spoken:
            _Announcer.has_spoken = True
            tqdm.write(NOTICE, sys.stderr)

    def on_end(self, _: Any) -> None:
        """The progress bar goes on."""


@contextlib.contextmanager
def announcing_compilation(is_wanted: bool = True) -> Iterator[None]:
    """Once in a process, if a kernel must be compiled within the block."""
    with (
        event.install_listener("numba:compile", _Announcer())
        if is_wanted
        else contextlib.nullcontext()
    ):
        yield
