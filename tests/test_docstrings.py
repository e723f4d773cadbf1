"""Every public function says what it returns, and has an example that runs."""

import doctest
import inspect

import numpy as np
import pandas as pd
import pytest

import bayes_smsn as bs
import em_reference as em
from tests.support import may_not_converge

FUNCTIONS = {
    f"{package.__name__}.{name}": getattr(package, name)
    for package in (bs, em)
    for name in package.__all__
    if inspect.isfunction(getattr(package, name))
}


@may_not_converge
@pytest.mark.parametrize("name", FUNCTIONS)
def test_the_example_gives_what_it_shows(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    text, names = inspect.getdoc(FUNCTIONS[name]), {"bs": bs, "em": em, "np": np, "pd": pd}
    assert "\nReturns\n" in text
    example = doctest.DocTestParser().get_doctest(text, names, name, None, None)
    failed, attempted = doctest.DocTestRunner().run(example)
    assert attempted
    assert not failed
