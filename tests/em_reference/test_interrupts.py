"""A signal during a kernel reaches its handler, and never crashes the process."""

import signal
import subprocess
import sys
import textwrap

import pytest

from em_reference.kernels.interrupts import call_holding_signals

KERNELS = """
    import signal
    from typing import NamedTuple
    import numpy as np
    from numba import types
    from em_reference.kernels.jit import compiled

    class Pair(NamedTuple):
        first: np.ndarray
        second: np.ndarray

    send = types.ExternalFunction("raise", types.intc(types.intc))

    @compiled
    def plain(number):
        if number:
            send(number)
        return np.zeros(2), np.ones(2)

    @compiled
    def named(number):
        return Pair(*plain(number))

    def outcome(kernel, number):
        try:
            return kernel(int(number))[1].sum()
        except KeyboardInterrupt:
            return "interrupted"

    for number in (signal.SIGINT, signal.SIGTERM, signal.SIGALRM):
        signal.signal(number, signal.default_int_handler)
"""
WHILE_RUNNING = """
    for kernel in (named, plain):
        for number in (signal.SIGINT, signal.SIGTERM, signal.SIGALRM, 0):
            print(outcome(kernel, number))
"""
WHILE_COMPILING = """
    import em_reference.kernels.special as special
    special.mills(0.0)
    engine = next(iter(special.mills._entry.overloads.values())).library.codegen._engine._ee
    notify, sent = engine._object_cache_notify, []

    def interrupt_once(*arguments):  # LLVM calls this, and ignores what it raises
        if not sent:
            sent.append(signal.raise_signal(signal.SIGINT))
        notify(*arguments)

    engine._object_cache_notify = interrupt_once
    print(outcome(named, 0), len(named._entry.signatures), outcome(named, 0))
"""
UNTESTED_NUMBA = "import numba; numba.version_info = numba.version_info._replace(short=(9, 9))"


@pytest.fixture
def printed(tmp_path, monkeypatch):
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path))

    def run(code, prelude=""):
        script = tmp_path / "script.py"
        script.write_text(prelude + textwrap.dedent(KERNELS + code))
        result = subprocess.run([sys.executable, script], capture_output=True, text=True)
        assert (result.returncode, result.stderr) == (0, "")
        return result.stdout.split()

    return run


@pytest.mark.parametrize("prelude", ["", UNTESTED_NUMBA], ids=["units", "plain"])
def test_a_signal_inside_a_kernel_is_raised_after_it(printed, prelude):
    assert printed(WHILE_RUNNING, prelude) == 2 * [*3 * ["interrupted"], "2.0"]


def test_compilation_stops_early_and_can_be_started_again(printed):
    assert printed(WHILE_COMPILING) == ["interrupted", "0", "2.0"]


def test_handlers_run_after_the_call_and_are_put_back_when_it_fails():
    steps = []

    def handler(number, _):
        steps.append(number)

    def fail():
        signal.raise_signal(signal.SIGINT)
        signal.raise_signal(signal.SIGTERM)
        steps.append("end")
        raise ZeroDivisionError

    previous = {
        number: signal.signal(number, handler) for number in (signal.SIGINT, signal.SIGTERM)
    }
    try:
        with pytest.raises(ZeroDivisionError):
            call_holding_signals(fail, ())
    finally:
        left = [signal.signal(number, usual) for number, usual in previous.items()]
    assert steps[0] == "end"
    assert sorted(steps[1:]) == [signal.SIGINT, signal.SIGTERM]
    assert left == [handler, handler]
