"""Kernels are compiled once, shared through a cache, and mean what plain Numba would."""

import subprocess
import sys
import textwrap

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from em_reference.kernels.jit import compiled, in_place
from em_reference.kernels.mixture import Mixture
from em_reference.kernels.notice import NOTICE

COUNTING = """
    from em_reference.kernels import kernel
    made, compile_unit = [], kernel.compile_unit
    kernel.compile_unit = lambda *given: made.append(given) or compile_unit(*given)
    from em_reference.kernels.special import mills
    print(round(mills(0.0), 6), len(made) + sum(mills._entry.stats.cache_misses.values()))
"""
LIKELIHOOD = """
    import em_reference as em
    from validation.simulated import simulated
    print(repr(float(em.logpdf(*simulated("skew-t", 4, 300)).sum())))
"""


def start(code, prelude=""):
    script = f"{prelude}\n{textwrap.dedent(code)}"
    return subprocess.Popen([sys.executable, "-c", script], stdout=subprocess.PIPE, text=True)


def printed(process):
    return process.communicate()[0].split()


@pytest.mark.slow
def test_processes_fill_one_cache_together_and_work_without_any(tmp_path, monkeypatch):
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path / "cache"))
    for process in [start(COUNTING) for _ in range(3)]:
        assert printed(process)[0] == "0.797885"
    assert printed(start(COUNTING)) == ["0.797885", "0"]
    (tmp_path / "file").touch()
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path / "file" / "cache"))
    value, n_compiled, place = printed(start(f"{COUNTING}    print(mills._entry.stats.cache_path)"))
    assert (value, place) == ("0.797885", "None")  # and so not in the installation
    assert int(n_compiled) > 0


@pytest.mark.slow
def test_an_untested_numba_compiles_in_its_own_way_to_the_same_result(tmp_path, monkeypatch):
    ours = printed(start(LIKELIHOOD))
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path))
    later = "import numba; numba.version_info = numba.version_info._replace(short=(9, 9))"
    assert printed(start(LIKELIHOOD, later)) == ours
    assert not list(tmp_path.rglob("*.unit"))


@in_place
def _ends(line):
    return line[0] + line[-1]


@compiled
def _views(mixture, swap):
    """Returns borrowed arrays, views and its own, through one name."""
    line = mixture.mu[1]
    if swap:
        line = np.zeros(2)
    line[0] = _ends(mixture.weights)
    return line, mixture.delta[:1], mixture.omega


@pytest.mark.parametrize("swap", [False, True])
def test_arguments_are_neither_freed_nor_leaked(swap):
    mixture = Mixture(np.arange(3.0), *np.ones((5, 2, 2)).copy())
    before = list(map(sys.getrefcount, mixture))
    for _ in range(3):
        line, part, whole = _views(mixture, swap)
    assert_array_equal(line, [2, 1 - swap])
    assert np.shares_memory(line, mixture.mu) != swap
    assert np.shares_memory(part, mixture.delta)
    assert whole is mixture.omega
    del line, part, whole
    assert list(map(sys.getrefcount, mixture)) == before


def test_only_a_run_that_compiles_says_so(tmp_path, monkeypatch):
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path))
    program = """
        import sys
        from em_reference.kernels.notice import announcing_compilation
        from em_reference.kernels.special import mills
        sys.stderr = sys.stdout
        with announcing_compilation():
            mills(0.0), mills(0)
    """
    assert " ".join(printed(start(program))) == NOTICE
    assert not printed(start(program))
