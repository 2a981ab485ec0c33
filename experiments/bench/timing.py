"""Timing two implementations fairly."""

import importlib.util
import time
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numba.core import event

SHORTEST = 0.02  # seconds in a turn: a quicker call is repeated, since some clocks are coarse
Clock = Callable[[], float]


class Unavailable(Exception):
    """A peer cannot run on this machine."""


@dataclass
class Pair:
    """Two calls on one input. `agree` gets their results, unless the peer is a mere yardstick."""

    ours: Callable[[], Any]
    peer: Callable[[], Any]
    agree: Callable[[Any, Any], bool] | None
    note: Callable[[float], str] | None = None  # given our time


@dataclass
class Case:
    """A row of the table. `size` is its place on the figure of its `group`.

    Processor time leaves out the machine's other work. A case that waits for the disk, for other
    threads or for another process needs the wall's `clock`.
    """

    group: str
    work: str
    size: int
    peer: str
    prepare: Callable[[], Pair]
    needs: str | None = None  # a module that may not be installed
    clock: Clock = time.process_time
    tick: str = ""  # on the figure, where `size` alone would mislead


@dataclass
class Timing:
    case: Case
    ours: list[float] = field(default_factory=list)
    peer: list[float] = field(default_factory=list)
    compilation: float = 0.0
    problem: str | None = None  # why there are no times
    note: str = ""

    @property
    def ratio(self) -> float:
        """The median over rounds of the peer's time divided by ours."""
        return float(np.median(np.divide(self.peer, self.ours)))


def close(tolerance: float) -> Callable[[Any, Any], bool]:
    """Whether two arrays, or two tuples of them, agree relative to the second's size."""

    def agree(ours: Any, peer: Any) -> bool:
        pairs = zip(ours, peer, strict=True) if isinstance(ours, tuple) else [(ours, peer)]
        return all(
            np.abs(np.ravel(a) - np.ravel(b)).max() <= tolerance * np.abs(b).max() for a, b in pairs
        )

    return agree


def seconds(call: Callable[[], Any], clock: Clock = time.process_time) -> float:
    """The time of one call."""
    start, calls = clock(), 0
    while True:
        call()
        calls += 1
        if (elapsed := clock() - start) >= SHORTEST:
            return elapsed / calls


def quickest(settings: Iterable[int], cost: Callable[[int], float]) -> int:
    """The one of the rising `settings` whose least cost in three rounds is lowest.

    The first round ends once the cost has doubled, and later ones leave out what is that slow.
    """
    costs: dict[int, float] = {}
    for setting in settings:
        costs[setting] = cost(setting)
        if costs[setting] > 2 * min(costs.values()):
            break
    for _ in range(2):
        limit = 2 * min(costs.values())
        costs = {key: min(value, cost(key)) for key, value in costs.items() if value <= limit}
    return min(costs, key=costs.__getitem__)


def measure(case: Case, rounds: int) -> Timing:
    """A first call of each checks the answers and absorbs compilation. Then they take turns."""
    if case.needs and importlib.util.find_spec(case.needs) is None:
        return Timing(case, problem=f"skipped: {case.needs} is not installed")
    timing, listener = Timing(case), event.TimingListener()
    try:
        with event.install_listener("numba:compiler_lock", listener):
            pair = case.prepare()
            answer = pair.ours()
    except (MemoryError, Unavailable) as error:
        return Timing(case, problem=f"skipped: {error}")
    timing.compilation = listener.duration if listener.done else 0.0
    start, expected = case.clock(), pair.peer()
    slow = max(case.clock() - start, SHORTEST)
    if pair.agree is not None and not pair.agree(answer, expected):
        return Timing(case, problem="FAILED: the answers differ")
    quick_rounds = min(5 * rounds, int(0.1 * rounds / slow))  # a quick case gets more
    for _ in range(max(rounds, quick_rounds)):
        timing.ours.append(seconds(pair.ours, case.clock))
        timing.peer.append(seconds(pair.peer, case.clock))
    timing.note = pair.note(float(np.median(timing.ours))) if pair.note else ""
    return timing
