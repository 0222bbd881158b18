"""What the driver needs from a model. It is all that the two know of each other."""

import time
from collections import defaultdict
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any, Protocol

from hpccrime.arrays import Array, Floats
from hpccrime.parallel.layout import Layout

#: The fields that are integrals over time: of A, of ρ and of the crime rate.
INTEGRALS = ("A_integral", "rho_integral", "crime_integral")


class StepFailed(Exception):
    """Raised on every rank by a step that failed, after it has put the state back."""


class StepRejected(Exception):
    """Like StepFailed, for a step that was solved but is not accurate enough."""

    def __init__(self, factor: float) -> None:
        super().__init__("the error is above time.accuracy")
        #: What to multiply the step by.
        self.factor = factor


@dataclass(frozen=True)
class Step:
    """What a successful step cost. After enough `easy` ones, a halved step grows back.

    Under error control, the next step may be `growth` times as long.
    """

    iterations: int = 1
    linear_iterations: int = 0
    easy: bool = True
    growth: float = 1.0


@dataclass(frozen=True)
class Spread:
    """The extremes of a field, and its mean over the area."""

    min: float
    max: float
    mean: float


@dataclass(frozen=True)
class Statistics:
    A: Spread
    rho: Spread
    crime_integral: float


@dataclass(frozen=True)
class State:
    """All that the next step depends on.

    `arrays` makes each array on demand, with a value for each of `layout.ids`, so that only one
    copy is alive at a time. `numbers` is JSON, and the same on every rank. `function_space` is
    the DOLFINx space of the arrays, if they have one.
    """

    arrays: dict[str, Callable[[], Array]]
    numbers: dict[str, Any] = field(default_factory=dict)
    function_space: Any = None


class Model(Protocol):
    """Every method is collective."""

    layout: Layout
    #: The only step that the model can take, if it has such a one.
    fixed_step: float | None

    def step(self, now: float, dt: float) -> Step:
        """Advance from `now` by `dt`, or raise StepFailed or StepRejected."""

    def statistics(self) -> Statistics: ...

    def fields(self) -> dict[str, Callable[[], Floats]]:
        """The fields to save, at `layout.ids`, each made on demand."""

    def state(self) -> State: ...

    def restore(self, state: State) -> None: ...

    def remedy(self) -> str:
        """What to try when a step fails however small it is."""

    def facts(self) -> dict[str, Any]:
        """For the summary: `warnings`, this rank's `own_nodes` and `halo_nodes`, and any more."""

    def close(self) -> None:
        """Free what the garbage collector cannot."""


class Phases:
    """Seconds spent in each phase of a run. A phase inside another is not counted twice."""

    def __init__(self) -> None:
        self.seconds: dict[str, float] = defaultdict(float)
        self._current = "start-up"
        self._since = time.perf_counter()

    def switch(self, name: str) -> str:
        now = time.perf_counter()
        previous = self._current
        self.seconds[previous] += now - self._since
        self._current, self._since = name, now
        return previous

    @contextmanager
    def __call__(self, name: str) -> Iterator[None]:
        outer = self.switch(name)
        try:
            yield
        finally:
            self.switch(outer)

    def so_far(self) -> dict[str, float]:
        self.switch(self._current)
        return dict(self.seconds)
