"""The interface between the time loop and a solver, whether of the PDE or of a lattice model."""

import time
from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any, Protocol, runtime_checkable

from hpccrime.arrays import Array, Floats, Ints
from hpccrime.fields.nodes import Nodes
from hpccrime.models.hooks import HAS_BEGUN, HAS_REST
from hpccrime.parallel.layout import Layout


class StepFailed(Exception):
    """Raised on every rank by a step that failed. The fields are back at the start of the step."""


class StepRejected(Exception):
    """Raised on every rank by a step whose error is above `time.accuracy`. The step is undone."""

    def __init__(self, factor: float) -> None:
        super().__init__("the error is above time.accuracy")
        #: The factor, below 1, by which to multiply the step's length for the next try.
        self.factor = factor


@dataclass(frozen=True)
class Step:
    """A successful step's iteration counts. `easy` means that it converged in few iterations.

    With adaptive stepping, the next step may be `growth` times as long.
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
    """The extremes and mean of each solved field, the crime rate's integral over area and time so
    far (in model units), and A at one fixed node if the model records it (`probe`)."""

    spreads: dict[str, Spread]
    crime_integral: float
    probe: float = 0.0


@dataclass(frozen=True)
class State:
    """All that the next step depends on, as a checkpoint stores it.

    `arrays` makes each array on demand, with a value for each of `layout.ids`, so that only one
    copy is alive at a time. `numbers` is JSON, and the same on every rank.
    """

    arrays: dict[str, Callable[[], Array]]
    numbers: dict[str, Any] = field(default_factory=dict)

    def after_a_jump(self, *, restart_model: bool) -> "State":
        """Return the state without its earlier steps, so that the time scheme starts anew after an
        abrupt change of fields or settings.

        With `restart_model`, the fields that the model deploys, such as police, are placed again.
        """
        forgotten: dict[str, Any] = {"steps": []} | ({HAS_BEGUN: None} if restart_model else {})
        return replace(self, numbers=self.numbers | forgotten)

    def unsettled(self) -> "State":
        """Return the state such that the fields which start at rest are set from the others."""
        return replace(self, numbers=self.numbers | {"steps": [], HAS_REST: None})

    def moved_to(self, time: float, last_step: float) -> "State":
        """Return the same fields, dated as if a step of length `last_step` had ended at `time`."""
        when = {"time": time, "middle": max(0.0, time - last_step / 2)}
        return replace(self, numbers=self.numbers | when)


class Stepper(Protocol):
    """Advances a case's fields in time. Every method is collective: all ranks call it together."""

    layout: Layout
    #: The length of every step of a lattice, in model time. None if the time loop chooses it.
    fixed_step: float | None

    def step(self, time: float, dt: float) -> Step:
        """Advance from `time` by `dt`, or raise StepFailed, StepRejected or Interrupted."""

    def assign(self, name: str, values: Callable[[Nodes], Floats]) -> None:
        """Overwrite a solved field, such as A, with `values(nodes)`, unless that call raises."""

    def statistics(self) -> Statistics: ...

    def fields(self) -> dict[str, Callable[[], Floats]]:
        """Return, for each field to save, a function that gives its values at `layout.ids`."""

    def state(self) -> State: ...

    def restore(self, state: State) -> None: ...

    def remedy(self, failure: StepFailed) -> str:
        """Return advice for a user whose step fails however short it is."""

    def facts(self) -> dict[str, Any]:
        """Return entries for the summary: at least `warnings`, `own_nodes` and `halo_nodes`."""

    def close(self) -> None:
        """Free all memory. After this, only `close` may be called."""


@runtime_checkable
class Striking(Protocol):
    """A stepper that simulates individual burglaries ("strikes")."""

    def take_strikes(self) -> Ints:
        """Return this rank's burglaries since the last call: a row of steps and a row of sites."""


class Phases:
    """Counts the wall seconds in each phase of a run. A nested phase is not counted twice."""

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
        """Time a `with` block as phase `name`. `contextmanager` would slow small runs by 10%."""
        self._outer.append(self.switch(name))
        return self

    def __enter__(self) -> None:
        pass

    def __exit__(self, *_: object) -> None:
        self.switch(self._outer.pop())

    def so_far(self) -> dict[str, float]:
        self.switch(self._current)
        return dict(self.seconds)
