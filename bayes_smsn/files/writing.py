"""Files written whole or not at all."""

import errno
import io
import os
import re
import signal
import time
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import pandas as pd

from bayes_smsn.files.scratch import scratch_folder
from em_reference.errors import InputError

# What a spreadsheet would run. A signed number, a telephone number or a lone dash is not.
_FORMULA = re.compile(r"\s*([=@].|[-+](?![0-9.,]+[eE][-+]?[0-9]+$).*[A-Za-z(|!=])", re.DOTALL)

# Within a scratch folder. The names tell a later run how far a killed one had come.
_NEW = "new"  # the files that are not yet in place
_LEAVING = "leaving"  # the earlier run's files, while some are still in place
_LEFT = "left"  # the same, once all are out of the way
_UNSAVED = "unsaved"  # marks finished results that could be moved nowhere, and must stay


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
    previous = None
    # A program that embeds Python may have its own handler, which Python could not put back.
    if signal.getsignal(signal.SIGINT) is not None:
        with suppress(ValueError):  # only the main interpreter's main thread handles signals
            previous = signal.signal(signal.SIGINT, signal.SIG_IGN)
    try:
        yield
    finally:
        if previous is not None:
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


def _move_into_vacancies(source: Path, folder: Path) -> None:
    for path in sorted(source.iterdir()):
        if not os.path.lexists(folder / path.name):
            path.replace(folder / path.name)


def _make_whole(scratch: Path) -> bool:
    """Undo or finish an exchange that was cut short. Return whether `scratch` may then go."""
    if (scratch / _LEAVING).exists():
        _move_into_vacancies(scratch / _LEAVING, scratch.parent)
    elif (scratch / _LEFT).exists() and (scratch / _NEW).exists():
        _move_into_vacancies(scratch / _NEW, scratch.parent)
    return not (scratch / _UNSAVED).exists()


def _exchange(scratch: Path, outdated: Iterable[str]) -> None:
    """Every old file leaves before any new one comes, so that even a kill cannot mix two runs.
    After an error, the new files are all back in the scratch folder, or `_LEFT` still exists.
    """
    folder = scratch.parent
    stage = scratch / _NEW
    written = sorted(path.name for path in stage.iterdir())
    old = []
    for name in sorted({*written, *outdated}):
        target = folder / name
        if target.is_dir() and not (stage / name).is_dir():  # no earlier result, so it stays
            if name in written:
                raise IsADirectoryError(errno.EISDIR, "A folder has that name", str(target))
        elif os.path.lexists(target):
            old.append(name)
    if len(written) == 1 and set(old) <= set(written) and (stage / written[0]).is_file():
        (stage / written[0]).replace(folder / written[0])  # one step, so it is never absent
        return
    (scratch / _LEAVING).mkdir()
    for name in old:
        (folder / name).replace(scratch / _LEAVING / name)
    (scratch / _LEAVING).rename(scratch / _LEFT)
    placed = []
    try:
        for name in written:
            (stage / name).replace(folder / name)
            placed.append(name)
    except OSError:
        for name in placed:
            (folder / name).replace(stage / name)
        (scratch / _LEFT).rename(scratch / _LEAVING)
        raise


def _keep_unsaved(scratch: Path) -> Path:
    """Move the new files to where a user will see them. Several go beside the folder if they can,
    so that it holds one run. They are no easier to read there than in the folder.
    """
    folder = scratch.parent.resolve()
    stage = scratch / _NEW
    name = f"unsaved-{time.strftime('%Y%m%d-%H%M%S')}-{scratch.name[-4:]}"
    places = [folder / name]
    if len(list(stage.iterdir())) > 1:
        places.insert(0, folder.parent / f"{folder.name}-{name}")
    with suppress(OSError):  # some file systems have no modes
        stage.chmod(stage.stat().st_mode & folder.stat().st_mode)
    for place in places:
        with suppress(OSError):
            stage.rename(place)
            return place
    (scratch / _UNSAVED).touch()
    return stage


def _explained(error: OSError, scratch: Path) -> OSError:
    """Keep the new results of an exchange that failed, and say where they are."""
    folder = scratch.parent
    if (scratch / _LEFT).exists():
        state = f"Those not yet there are in {scratch / _NEW}, until the next run moves them in."
    else:
        state = f"Earlier results are intact, and the new ones are in {_keep_unsaved(scratch)}."
    return type(error)(
        f"Cannot put the results in {folder}: {error}. Is a file open in another program? {state}"
    )


@contextmanager
def staged(folder: Path, outdated: Iterable[str] = ()) -> Iterator[Path]:
    """Yield a scratch folder whose files move into `folder` if the block succeeds.

    Files named in `outdated` and not written anew are removed, so that runs never mix. If a file
    cannot be replaced, the earlier run stays whole, and the error says where the new one is kept.
    """
    folder.mkdir(parents=True, exist_ok=True)
    with scratch_folder(folder, ".partial-", is_private=False, salvage=_make_whole) as scratch:
        stage = scratch / _NEW
        stage.mkdir()
        yield stage
        with _uninterrupted():
            try:
                _exchange(scratch, outdated)
            except OSError as error:
                explained = _explained(error, scratch)
                with suppress(OSError):  # then a later run tries again
                    _make_whole(scratch)
                raise explained from error


@contextmanager
def staged_file(path: str | os.PathLike[str]) -> Iterator[Path]:
    path = Path(path)
    check_destination(path.parent, [path.name])
    with staged(path.parent) as stage:
        yield stage / path.name
