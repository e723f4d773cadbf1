"""Results replace earlier ones whole or not at all, and scratch copies do not outlive a kill."""

import gzip
import itertools
import os
import shutil
import signal
import subprocess
import sys
import tempfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import filelock
import pytest

import bayes_smsn as bs
from bayes_smsn.files.writing import staged, staged_file

OLD = {"a": "old", "b": "old", "outdated": "old", "parts/1": "old"}
NEW = {"a": "new", "b": "new", "c": "new", "parts/2": "new"}
N_MOVES = len(OLD) + len(NEW)
REPLACE = Path.replace


def write(folder, files):
    for name, text in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_text(text)


def contents(folder):
    files = (path for path in folder.rglob("*") if path.is_file())
    return {path.relative_to(folder).as_posix(): path.read_text() for path in files}


def save_new(folder):
    with staged(folder, ["outdated"]) as stage:
        write(stage, NEW)


def save_nothing(folder):
    with staged(folder):
        pass


def deny(*paths):
    raise PermissionError(13, "Access is denied", str(paths[0]))


def before_moves(monkeypatch, numbers, action):
    count = itertools.count()

    def replace(source, target):
        if next(count) in numbers:
            action(source)
        return REPLACE(source, target)

    monkeypatch.setattr(Path, "replace", replace)


@pytest.fixture
def out(tmp_path):
    write(tmp_path / "out", OLD)
    return tmp_path / "out"


def test_a_run_replaces_the_earlier_one_and_nothing_else(out):
    own = {"notes": "mine", ".partial-analysis/x": "mine"}
    write(out, own)
    save_new(out)
    assert contents(out) == NEW | own


@pytest.mark.parametrize("move", range(N_MOVES))
def test_a_file_that_cannot_be_moved_loses_neither_run(out, monkeypatch, move):
    before_moves(monkeypatch, [move], deny)
    with pytest.raises(PermissionError, match="Earlier results are intact") as caught:
        save_new(out)
    save_nothing(out)
    (kept,) = out.parent.glob("out-unsaved-*")
    assert str(kept) in str(caught.value)
    assert contents(out) == OLD
    assert contents(kept) == NEW


def test_a_later_run_finishes_an_exchange_that_could_not_be_undone(out, monkeypatch):
    before_moves(monkeypatch, range(N_MOVES - 2, 100), deny)
    with pytest.raises(PermissionError, match="until the next run"):
        save_new(out)
    monkeypatch.undo()
    save_nothing(out)
    assert contents(out) == NEW


def test_results_that_can_be_moved_nowhere_are_not_cleared_away(out, monkeypatch):
    monkeypatch.setattr(Path, "rename", deny)
    with pytest.raises(PermissionError) as caught:
        save_new(out)
    monkeypatch.undo()
    save_nothing(out)
    (kept,) = out.glob(".partial-*/new")
    assert str(kept) in str(caught.value)
    assert contents(kept) == NEW
    assert contents(out).items() >= OLD.items()


def test_a_single_file_that_cannot_be_replaced_is_kept_in_its_folder(out, monkeypatch):
    before_moves(monkeypatch, [0], deny)
    with pytest.raises(PermissionError, match="unsaved-"), staged_file(out / "a") as path:
        path.write_text("new")
    (kept,) = out.glob("unsaved-*")
    assert contents(out) == OLD | {f"{kept.name}/a": "new"}


def test_a_file_never_replaces_a_folder(out):
    write(out, {"c/thesis": "mine"})
    with pytest.raises(IsADirectoryError):
        save_new(out)
    assert contents(out) == OLD | {"c/thesis": "mine"}


@pytest.mark.parametrize("move", range(N_MOVES))
def test_a_kill_between_two_moves_mixes_no_runs(out, monkeypatch, move):
    """A copy of the folder at that instant is what a kill would leave."""
    killed = out.with_name("killed")
    before_moves(monkeypatch, [move], lambda _: shutil.copytree(out, killed))
    save_new(out)
    assert len({text for name, text in contents(killed).items() if name[0] != "."}) <= 1
    save_nothing(killed)
    assert contents(killed) == (OLD if move < len(OLD) else NEW)


STALLED = """
import sys
from pathlib import Path
from bayes_smsn.files import reading, writing

def stall(*_):
    print("stalled", flush=True)
    sys.stdin.read()

reading.read_delimited = stall
with writing.staged(Path(sys.argv[1])) as stage:
    (stage / "a").write_text("secret")
    reading.read_table(sys.argv[2])
"""


def test_later_runs_remove_a_killed_runs_copies_but_not_a_live_ones(out, tmp_path, monkeypatch):
    source = tmp_path / "table.csv.gz"
    source.write_bytes(gzip.compress(b"x,y\n1,2\n"))
    temporary = tmp_path / "temporary"
    temporary.mkdir()
    monkeypatch.setenv("TMPDIR", str(temporary))
    monkeypatch.setattr(tempfile, "tempdir", str(temporary))
    command = [sys.executable, "-c", STALLED, out, source]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as child:
        assert child.stdout.readline().strip() == b"stalled"
        save_nothing(out)
        bs.read_table(source)
        child.kill()
    assert "secret" in contents(out).values()
    (unpacked,) = temporary.glob("*/table")
    assert os.name != "posix" or unpacked.parent.stat().st_mode & 0o077 == 0
    save_nothing(out)
    bs.read_table(source)
    assert contents(out) == OLD
    assert list(temporary.iterdir()) == []


@pytest.mark.parametrize("has_locks", [True, False])
def test_two_saves_to_one_folder_leave_each_other_alone(out, monkeypatch, has_locks):
    if not has_locks:
        monkeypatch.setattr(filelock.FileLock, "acquire", deny)
    with staged_file(out / "a") as first:
        first.write_text("first")
        with staged_file(out / "b") as second:
            second.write_text("second")
    assert contents(out) == OLD | {"a": "first", "b": "second"}


def test_results_are_written_under_the_usual_permissions(out):
    """On Windows a file keeps those of the folder in which it was made."""
    with staged(out) as stage:
        assert stage.stat().st_mode == stage.parent.stat().st_mode == out.stat().st_mode


def test_a_forbidden_folder_is_tried_once(out, monkeypatch):
    tried = []

    def mkdir(path, *_):
        if Path(path).parent == out:
            tried.append(path)
        deny(path)

    monkeypatch.setattr(os, "mkdir", mkdir)
    with pytest.raises(PermissionError):
        save_new(out)
    assert len(tried) == 1
    assert contents(out) == OLD


def test_an_embedding_programs_handler_is_left_alone(out, monkeypatch):
    installed = []
    monkeypatch.setattr(signal, "getsignal", lambda _: None)
    monkeypatch.setattr(signal, "signal", lambda *arguments: installed.append(arguments))
    save_new(out)
    assert installed == []
    assert contents(out) == NEW


def test_saving_restores_pythons_handler_and_works_in_a_thread(out):
    handler = signal.getsignal(signal.SIGINT)
    save_nothing(out)
    with ThreadPoolExecutor(1) as pool:
        pool.submit(save_new, out).result()
    assert signal.getsignal(signal.SIGINT) is handler
    assert contents(out) == NEW
