"""Every public name documents its arguments, and has an example that runs."""

import doctest
import importlib
import inspect
import re

import numpy as np
import pandas as pd
import pytest

PACKAGES = "estimator", "estimator.filters", "models", "experiments.analyse"
RESULTS = "Posterior", "FilterRun", "Analysis", "Prior"  # which users get, and do not construct
PUBLIC = {
    name: (package, getattr(package, name))
    for package in (importlib.import_module(f"roaf.{name}") for name in PACKAGES)
    for name in package.__all__
}


@pytest.mark.parametrize("name", PUBLIC)
def test_the_arguments_are_described(name):
    _, public = PUBLIC[name]
    if name in RESULTS or (inspect.isclass(public) and issubclass(public, Exception)):
        assert public.__doc__
        return
    text, others = public.__doc__, public.__doc__
    while other := re.search(r"are those of\s+`(\w+)`", others):
        text += (others := PUBLIC[other[1]][1].__doc__)
    assert set(inspect.signature(public).parameters) <= set(re.findall(r"(?m)^ +(\w+): ", text))


@pytest.mark.slow
@pytest.mark.parametrize("name", PUBLIC)
def test_the_example_runs(name, folder):
    """It sees the names of its own package, NumPy and pandas, as the reference says."""
    package, public = PUBLIC[name]
    names = {each: getattr(package, each) for each in package.__all__} | {"np": np, "pd": pd}
    example = doctest.DocTestParser().get_doctest(public.__doc__, names, name, None, 0)
    failed, tried = doctest.DocTestRunner().run(example)
    assert tried and not failed
