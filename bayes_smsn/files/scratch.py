"""Scratch folders that do not outlive a killed run for long.

A run locks a file beside its folder. The system frees that lock however the run ends, so a later
run can tell an abandoned folder from one in use, and remove it.
"""

import re
import shutil
import uuid
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

Salvage = Callable[[Path], bool]
"""Takes what must be kept out of a scratch folder, and says whether the rest may go."""


@contextmanager
def _locked(folder: Path) -> Iterator[bool]:
    """Whether the lock was had. It is not if a run holds it, or the file system has no locks."""
    import filelock  # slow to import, and most commands' first steps do not need it

    path = folder.with_name(f"{folder.name}.lock")
    lock = filelock.FileLock(path, timeout=0)
    with suppress(OSError, NotImplementedError):  # a Timeout is an OSError
        lock.acquire()
    try:
        yield lock.is_locked
    finally:
        lock.release()
        with suppress(OSError):
            if not folder.exists():
                path.unlink()


def _remove(folder: Path, salvage: Salvage | None) -> None:
    with suppress(OSError):  # then a later run tries again
        if salvage is None or salvage(folder):
            shutil.rmtree(folder, ignore_errors=True)


def _remove_abandoned(own: Path, prefix: str, salvage: Salvage | None) -> None:
    """Only the same user's folders, and only those whose names were made here."""
    pattern = re.compile(re.escape(prefix) + "[0-9a-f]{32}")
    for folder in own.parent.glob(f"{prefix}*"):
        if folder == own or not pattern.fullmatch(folder.name):
            continue
        with suppress(OSError):  # its own run may remove it meanwhile
            if folder.is_symlink() or folder.stat().st_uid != own.stat().st_uid:
                continue
            with _locked(folder) as is_abandoned:
                if is_abandoned:
                    _remove(folder, salvage)


@contextmanager
def scratch_folder(
    parent: Path, prefix: str, *, is_private: bool, salvage: Salvage | None = None
) -> Iterator[Path]:
    """A new folder in `parent`, which is removed afterwards, as are any that killed runs left.

    `tempfile.mkdtemp` will not do. On Windows it can retry for ever in a forbidden folder, and
    files that are moved out of its folder stay readable by their owner alone.
    """
    folder = parent / f"{prefix}{uuid.uuid4().hex}"
    with _locked(folder):  # before the folder exists, so that it never looks abandoned
        folder.mkdir(mode=0o700 if is_private else 0o777)
        try:
            _remove_abandoned(folder, prefix, salvage)
            yield folder
        finally:
            _remove(folder, salvage)
