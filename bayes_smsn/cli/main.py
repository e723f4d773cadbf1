"""The entry point: every expected failure ends in a line or two, never a traceback."""

import importlib
import io
import os
import sys
import warnings
from collections.abc import Sequence
from typing import Any

from bayes_smsn.cli.arguments import build_parser


def _show_warning(message: Any, *_: Any, **__: Any) -> None:
    print(f"warning: {message}", file=sys.stderr)


def main(argv: Sequence[str] | None = None) -> int:
    arguments = build_parser().parse_args(argv)
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")  # names that the terminal cannot show
    try:
        from em_reference.kernels.notice import announcing_compilation  # --help never waits for it

        with warnings.catch_warnings(), announcing_compilation():
            warnings.showwarning = _show_warning
            importlib.import_module(f"bayes_smsn.cli.{arguments.command}").run(arguments)
    except KeyboardInterrupt:
        print("\nInterrupted. Earlier results are intact.", file=sys.stderr, flush=True)
        if argv is None:  # a thread may be deep in compilation, and must not be waited for
            os._exit(130)
        return 130
    except BrokenPipeError:
        return 141
    except (ValueError, OSError, MemoryError) as error:
        reason = (
            "Out of memory. Use fewer rows, columns or clusters."
            if isinstance(error, MemoryError)
            else error
        )
        print(f"error: {' '.join(str(reason).split())}", file=sys.stderr)
        return 1
    return 0
