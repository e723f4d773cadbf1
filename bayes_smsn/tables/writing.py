"""Files written whole or not at all."""

import io
import os
import re
import shutil
import signal
import tempfile
import threading
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import pandas as pd

from em_reference.errors import InputError

# What a spreadsheet would run. A signed number, a telephone number or a lone dash is not.
_FORMULA = re.compile(r"\s*([=@].|[-+](?![0-9.,]+[eE][-+]?[0-9]+$).*[A-Za-z(|!=])", re.DOTALL)


def _as_text(cell: Any) -> Any:
    return f"'{cell}" if isinstance(cell, str) and _FORMULA.match(cell) else cell


def _shortest(number: float) -> str:
    """The fewest digits that read back as this number, so that 22 does not become 22.0."""
    return str(number).removesuffix(".0")


class _Lines(io.TextIOWrapper):
    """Ends each row in a line feed. csv quotes a carriage return only if its rows end in one."""

    def write(self, row: str) -> int:
        return super().write(row.removesuffix("\r\n") + "\n")


def write_csv(frame: pd.DataFrame, path: Path, verbatim: bool = False) -> int:
    """Write UTF-8. Unless `verbatim`, text that a spreadsheet would run as a formula gets a
    leading apostrophe. Returns how many cells did.
    """
    guarded = 0
    if not verbatim:
        frame = frame.copy()
        for j, (_, column) in enumerate(frame.items()):
            if not pd.api.types.is_numeric_dtype(column):
                cells = [_as_text(cell) for cell in column.astype(object)]
                if changed := sum(
                    a is not b and isinstance(a, str) and a != b
                    for a, b in zip(cells, column, strict=True)
                ):
                    frame.isetitem(j, pd.array(cells, dtype=object))
                    guarded += changed
        guarded += sum(_as_text(name) != name for name in frame.columns)
        frame = frame.rename(columns=_as_text)
    with _Lines(path.open("wb"), "utf-8", newline="") as lines:
        frame.to_csv(lines, index=False, lineterminator="\r\n", float_format=_shortest)
    return guarded


@contextmanager
def _uninterrupted() -> Iterator[None]:
    """Ignore Ctrl-C for the instant in which finished files are moved into place."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    previous = signal.signal(signal.SIGINT, signal.SIG_IGN)
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, previous)


def check_destination(folder: Path, names: Iterable[str], source: Path | None = None) -> None:
    """Refuse, before any work, a folder that cannot take these files or would lose `source`."""
    nearest = next(path for path in (folder, *folder.absolute().parents) if path.exists())
    if not (nearest.is_dir() and os.access(nearest, os.W_OK)):
        raise InputError(f"Cannot write to {folder}: {nearest} is not a writable folder.")
    for target in (folder / name for name in names):
        if target.is_dir():
            raise InputError(f"Cannot write {target}: a folder has that name.")
        if source is not None and source.exists() and target.exists() and target.samefile(source):
            raise InputError(f"{target} is the input, and would be overwritten. Change --out.")


@contextmanager
def staged(folder: Path, outdated: Iterable[str] = ()) -> Iterator[Path]:
    """Yield a scratch folder whose files move into `folder` if the block succeeds.

    Files named in `outdated` and not written anew are removed, so that runs never mix.
    """
    folder.mkdir(parents=True, exist_ok=True)
    stage = Path(tempfile.mkdtemp(prefix=".partial-", dir=folder))
    try:
        yield stage
        with _uninterrupted():
            written = {path.name for path in stage.iterdir()}
            for name in written:
                if (stage / name).is_dir() and (folder / name).exists():
                    (folder / name).replace(stage / f".old-{name}")
                (stage / name).replace(folder / name)
            for name in set(outdated) - written:
                (folder / name).unlink(missing_ok=True)
    finally:
        shutil.rmtree(stage, ignore_errors=True)


@contextmanager
def staged_file(path: str | os.PathLike[str]) -> Iterator[Path]:
    path = Path(path)
    check_destination(path.parent, [path.name])
    with staged(path.parent) as stage:
        yield stage / path.name
