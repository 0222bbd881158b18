"""What the driver needs from a model. It is all that the two know of each other."""

import time
from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any, Protocol, runtime_checkable

from hpccrime.arrays import Array, Floats, Ints
from hpccrime.fields.nodes import Nodes
from hpccrime.parallel.layout import Layout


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
    """`spreads` has each field with an equation, by its name. `probe` is A at one node."""

    spreads: dict[str, Spread]
    crime_integral: float
    probe: float = 0.0


@dataclass(frozen=True)
class State:
    """All that the next step depends on.

    `arrays` makes each array on demand, with a value for each of `layout.ids`, so that only one
    copy is alive at a time. `numbers` is JSON, and the same on every rank.
    """

    arrays: dict[str, Callable[[], Array]]
    numbers: dict[str, Any] = field(default_factory=dict)

    def after_a_jump(self, *, off_duty: bool) -> "State":
        """For a branch with other physics: the steps before it tell nothing of the next.

        `off_duty` sends the police home.
        """
        forgotten: dict[str, Any] = {"steps": []} | ({"on_duty": None} if off_duty else {})
        return replace(self, numbers=self.numbers | forgotten)

    def moved_to(self, time: float, last_step: float) -> "State":
        """As if a step of length `last_step` had just ended at `time`."""
        when = {"time": time, "middle": max(0.0, time - last_step / 2)}
        return replace(self, numbers=self.numbers | when)


class Stepper(Protocol):
    """Every method is collective."""

    layout: Layout
    #: The only step that the model can take, if it has such a one.
    fixed_step: float | None

    def step(self, time: float, dt: float) -> Step:
        """Advance from `time` by `dt`, or raise StepFailed, StepRejected or Interrupted."""

    def assign(self, name: str, values: Callable[[Nodes], Floats]) -> None:
        """Set a field that has an equation. If `values` raises, nothing changes."""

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
        """Free all that the model holds. After this, only `close` may be called."""


@runtime_checkable
class Striking(Protocol):
    """A model of single burglaries."""

    def take_strikes(self) -> Ints:
        """This rank's since the last call, in two rows: their steps, and their sites."""


class Phases:
    """Seconds spent in each phase of a run. A phase inside another is not counted twice."""

    def __init__(self) -> None:
        self.seconds: dict[str, float] = defaultdict(float)
        self._current = "start-up"
        self._since = time.perf_counter()
        self._outer: list[str] = []

    def switch(self, name: str) -> str:
        wall_clock = time.perf_counter()
        previous = self._current
        self.seconds[previous] += wall_clock - self._since
        self._current, self._since = name, wall_clock
        return previous

    def __call__(self, name: str) -> "Phases":
        """For a `with` block. A generator would cost a small mesh a tenth of its time."""
        self._outer.append(self.switch(name))
        return self

    def __enter__(self) -> None:
        pass

    def __exit__(self, *_: object) -> None:
        self.switch(self._outer.pop())

    def so_far(self) -> dict[str, float]:
        self.switch(self._current)
        return dict(self.seconds)
