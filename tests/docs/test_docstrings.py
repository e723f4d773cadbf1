"""Every public function and method has an example that runs."""

import doctest
import inspect

import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot

import bayes_smsn as bs
import em_reference as em
from bayes_smsn.clustering.stacking import Stack
from bayes_smsn.views.imputer_plots import ImputerPlots
from bayes_smsn.views.plots import Plots
from tests.support import may_not_converge

PUBLIC = {
    f"{package.__name__}.{name}": getattr(package, name)
    for package in (bs, em)
    for name in package.__all__
}
FUNCTIONS = {name: value for name, value in PUBLIC.items() if inspect.isfunction(value)}
CLASSES = [*dict.fromkeys(filter(inspect.isclass, PUBLIC.values())), Plots, ImputerPlots, Stack]
CALLED_BY_LIBRARIES = {"step", "set_fit_request", "numbers", "suited_to"}
pytestmark = may_not_converge


@pytest.fixture(autouse=True)
def _in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def run_example(value, names):
    """Return the names that it leaves."""
    text = inspect.getdoc(value) or ""
    example = doctest.DocTestParser().get_doctest(text, names, value.__qualname__, None, None)
    runner = doctest.DocTestRunner(optionflags=doctest.ELLIPSIS)
    failed, _ = runner.run(example, clear_globs=False)
    pyplot.close("all")
    assert not failed
    return example.globs


def methods_of(kind):
    return [
        value
        for name, value in inspect.getmembers(kind)
        if (inspect.isfunction(value) or inspect.ismethod(value))
        and not name.startswith("_")
        and name not in CALLED_BY_LIBRARIES
        and value.__module__.startswith((bs.__name__, em.__name__))
    ]


def imports():
    return {"bs": bs, "em": em, "np": np, "pd": pd}


def test_every_function_and_method_has_an_example():
    every = [*FUNCTIONS.values(), *(method for kind in CLASSES for method in methods_of(kind))]
    assert not [one.__qualname__ for one in every if ">>> " not in (inspect.getdoc(one) or "")]
    assert not [name for name, one in FUNCTIONS.items() if "\nReturns\n" not in inspect.getdoc(one)]


@pytest.mark.parametrize("name", FUNCTIONS)
def test_a_functions_example_gives_what_it_shows(name):
    run_example(FUNCTIONS[name], imports())


@pytest.mark.docs
@pytest.mark.parametrize(
    "kind", [kind for kind in CLASSES if methods_of(kind) or ">>> " in kind.__doc__]
)
def test_the_examples_of_a_class_and_its_methods_give_what_they_show(kind):
    names = run_example(kind, imports())
    for method in methods_of(kind):
        run_example(method, names)
