"""One of each filter in conf/filter, and of those in the manual, for a model of three variables."""

import re
import sys
from contextlib import suppress
from functools import partial
from pathlib import Path
from types import ModuleType

import numpy as np
import yaml

from roaf.estimator import filters
from roaf.estimator.filters.dynamics import Dynamics
from roaf.models import Linear

ROOT = Path(__file__).resolve().parents[1]
PHI = np.array([[0.9, 0.3, 0.0], [-0.3, 0.9, 0.1], [0.0, 0.0, 0.8]])
H2 = np.array([[1.0, 0, 0], [0, 0, 1]])
CLASSES = {
    path.stem: getattr(filters, yaml.safe_load(path.read_text("utf-8"))["_target_"].split(".")[-1])
    for path in sorted((ROOT / "conf/filter").glob("*.yaml"))
}


def accepts(kind, exact=False, **settings):
    with suppress(ValueError, TypeError):
        kind(**settings).check(Dynamics(Linear(PHI), 3), exact)
        return True
    return False


def localised(filter, width):
    """The setting for a filter that localises, unless it finds its own width."""
    return {"localisation": width} if filter.is_local and hasattr(filter, "localisation") else {}


def variants(name, kind):
    """The class with settings that suit the model, then localised and with adaptive inflation."""
    default, settings = kind(), {}
    if hasattr(default, "L"):  # many members, or no more Schur vectors than there are variables
        settings["L"] = 40 if accepts(kind, L=40) else 2 if default.is_local else 3
    if isinstance(default, filters.PEF):
        settings["amplitude"] = 2
    if hasattr(default, "rotate"):
        settings["rotate"] = True
    if not accepts(kind, exact=True, **settings):
        settings["noise_cov"] = 0.1
    make = partial(kind, **settings)
    yield name, partial(make, **localised(default, 3))
    if not default.is_local and accepts(make, localisation=3):
        yield f"{name}_local", partial(make, localisation=3)
    if not default.is_local and accepts(make, inflation="adaptive"):
        yield f"{name}_adaptive", partial(make, inflation="adaptive")


def from_the_manual():
    page = (ROOT / "docs/own-filter.md").read_text("utf-8")
    sys.modules["manual"] = module = ModuleType("manual")
    for source in re.findall(r"^```python file=\S+\n(.*?)^```", page, re.M | re.S):
        exec(source, vars(module))
    return {
        name.lower(): kind
        for name, kind in vars(module).items()
        if getattr(kind, "__module__", None) == "manual"
    }


MANUAL = from_the_manual()
# Those that assimilate, and need no layers.
EVERY = {
    label: make
    for name, kind in CLASSES.items()
    if kind is not filters.Free and (accepts(kind) or accepts(kind, L=2))
    for label, make in variants(name, kind)
}


def simulate(Phi, H, q, r, times, seed=0, drift=0.0):
    rng, x, states = np.random.default_rng(seed), np.zeros(len(Phi)), []
    for _ in range(max(times)):
        states.append(x := Phi @ x + drift + np.sqrt(q) * rng.normal(size=len(x)))
    truths = np.array(states)[np.array(times) - 1]
    return truths, truths @ H.T + np.sqrt(r) * rng.normal(size=(len(times), len(H)))
