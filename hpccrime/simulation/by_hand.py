"""`Simulation`, which lets a Python script advance a case, and read and change its fields."""

import atexit
import os
import zlib
from collections.abc import Mapping
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any, Self

import numpy as np

from hpccrime import stack
from hpccrime.arrays import Floats
from hpccrime.case.loading import load_case
from hpccrime.case.schema import Case
from hpccrime.case.supplied import classified, plain, table_of
from hpccrime.driver.clock import Clock, Progress
from hpccrime.driver.stepping import attempt
from hpccrime.driver.stopping import deferring_ctrl_c
from hpccrime.errors import (
    InputError,
    Interrupted,
    RunFailed,
    caution,
    holding,
    naming,
    take_cautions,
)
from hpccrime.fields.coefficients import Sampler, starting_inputs
from hpccrime.fields.nodes import Nodes, NodeValues, warn_unless_pointwise
from hpccrime.parallel.collective import (
    answer_calls_at_exit,
    on_root,
    or_abort,
    require_same_call,
    summed,
    together,
)
from hpccrime.parallel.memory import job_bytes
from hpccrime.settings.data_fields import ARRAY, OF_TIME
from hpccrime.settings.values import formula, model_time
from hpccrime.simulation.building import build_stepper, communicator
from hpccrime.simulation.view import View, detach_stepper
from hpccrime.stepper import Phases, StepFailed


class Simulation(View):
    """A case that runs in memory, whose fields you can read and change. It writes no file.

    It takes the same time steps as `run`. Under MPI, every rank must make the same calls.

    Args:
        case: A `Case`, or anything that `load_case` takes.
        comm: The mpi4py communicator to run on; all ranks if not given.

    Example:
        with hpccrime.Simulation("case2") as simulation:
            simulation.advance(to=5)
            simulation.set_field("rho", 0.5 * simulation.field("rho"))
            simulation.advance(to=10)
    """

    def __init__(
        self, case: Case | str | os.PathLike[str] | Mapping[str, Any], *, comm: Any = None
    ) -> None:
        self._comm = comm = communicator(comm)
        self._lifeline = comm.Dup()
        try:
            with or_abort(self._lifeline), holding():
                with together(comm):
                    self._case = load_case(case if isinstance(case, Case | Mapping) else Path(case))
                with naming(self._case.source):
                    read = partial(starting_inputs, self._case, to_store=False)
                    self._inputs = on_root(comm, read, job_bytes(comm))
                    stepper = build_stepper(self._case, self._inputs, comm, Phases())
                cautions = take_cautions()
        except BaseException:
            self._lifeline.Free()
            raise
        super().__init__(stepper, Progress(), lambda: self._inputs.place)
        self._clock = Clock(self._case, stepper.fixed_step, self._progress)
        self._warned: set[str] = set()
        self._warn_once(cautions)
        self._at_exit = partial(answer_calls_at_exit, comm, stack.mpi().Is_finalized)
        if comm.size > 1:
            atexit.register(self._at_exit)

    def _warn_once(self, warnings: list[str]) -> None:
        for text in warnings:
            if self._comm.rank == 0 and (kind := text.partition("(")[0]) not in self._warned:
                self._warned.add(kind)
                caution(text)

    def advance(self, to: Any = None) -> None:
        """Step up to a time. If a step fails, raise RunFailed and stay at the last good time.

        Ctrl-C waits for the current step, so you can go on. A second Ctrl-C ends the simulation.

        Args:
            to: A model time, or with `[units]` a duration from time 0 or a date. The default is
                `time.end`, and later times are allowed. A lattice stops at its nearest step.

        Example:
            `simulation.advance(to=simulation.time + 1)`
        """
        stepper, clock = self._stepper, self._clock
        units = self._case.units.model_dump(exclude_none=True)
        try:
            end = self._case.time.end if to is None else model_time(plain(to, {}), units)
        except ValueError as error:
            raise InputError(f"the time to advance to {error}") from None
        if end < self.time - (stepper.fixed_step or 0) / 2 - 1e-9 * max(1, self.time):
            raise InputError(
                f"t = {end:g} is before the simulation's {self.time:g}. Give a later time."
            )
        with or_abort(self._lifeline):
            require_same_call(self._comm, f"advance(to={end!r})")
            clock.aim_at(end)
            try:
                is_interrupted = self._step_to_target()
            except StepFailed as failure:
                raise RunFailed(str(failure)) from None
            except Interrupted as interruption:
                cause = interruption.__cause__ or RunFailed(str(interruption))
                raise cause from cause.__cause__
            except KeyboardInterrupt:
                detach_stepper(self)  # A second Ctrl-C left a step half done, so the state is bad.
                raise
            self._warn_once(stepper.facts()["warnings"])
        if is_interrupted:
            raise KeyboardInterrupt

    def _step_to_target(self) -> bool:
        """Take steps until the clock's target time or Ctrl-C, and return whether Ctrl-C came."""
        with deferring_ctrl_c() as pressed:
            while not self._clock.finished:
                self._clock.advance(*attempt(self._stepper, self._clock))
                if summed(self._comm, [len(pressed)])[0]:
                    return True
            return bool(pressed)

    def set_field(self, name: str, values: Any) -> None:
        """Replace a field at the present time. If the values are refused, nothing changes.

        Args:
            name: "A", "rho", "police", "known_crime", "resting" or a field that a variant adds.
                The agents round ρ and R to whole burglars.
            values: A number, an expression, a function of (x, y) or (x, y, t), or an array with
                a value for each of `points`.

        Example:
            `simulation.set_field("rho", lambda x, y: 1 + 0.1 * np.cos(x))`
        """
        stepper, table = self._stepper, table_of(self._case)
        if (entry := table[name]) not in table.state:
            raise InputError(f"{name} follows from the other fields. Set one of those.")
        with or_abort(self._lifeline):
            require_same_call(self._comm, f"set_field({entry.name!r})")
            with together(self._comm):
                kind, given = self._parse_values(name, values)
            fingerprint = zlib.crc32(given.values) if kind == ARRAY else kind or given
            if len(set(self._comm.allgather(fingerprint))) > 1:
                raise InputError(
                    f"{name} is given other values on some ranks. Give all the same: seed a random "
                    "generator, or broadcast the values from one rank."
                )
            # The solver can leave a density slightly negative, so accept twice its present minimum.
            lowest = 2 * min(0.0, stepper.statistics().spreads[name].min)

            def checked(nodes: Nodes) -> Floats:
                sampler = Sampler(self._case, self._inputs, nodes)
                found = sampler.evaluate(name, kind, given, self.time)
                if entry.positive:
                    sampler.require(found > 0, name, found, "It must be positive.")
                elif entry.is_density:
                    sampler.require(found >= lowest, name, found, "It must not be negative.")
                if entry.limit:
                    most, advice = entry.limit
                    sampler.require(found <= most, name, found, advice)
                return found

            stepper.assign(name, checked)

    def _parse_values(self, name: str, values: Any) -> tuple[str, Any]:
        if callable(values) or isinstance(values, list | tuple) or np.ndim(values):
            kind, given = classified(name, values)
            if kind != ARRAY and self._comm.rank == 0:
                warn_unless_pointwise(name, given, self._place, [(self.time,) * (kind == OF_TIME)])
            return kind, NodeValues.fitting(name, given, self._place) if kind == ARRAY else given
        try:
            return "", formula(np.asarray(values).item())
        except ValueError as error:
            raise InputError(f"{name} {error}") from None

    def close(self) -> None:
        """Free the simulation's memory, as leaving `with` does. `time` and `points` still work."""
        if self._open_stepper is not None:
            require_same_call(self._comm, "the end of the simulation")
            atexit.unregister(self._at_exit)
            self._stepper.close()
            self._lifeline.Free()
            detach_stepper(self)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, _kind: object, error: BaseException | None, _trace: object) -> None:
        if error is not None and self._open_stepper is not None:
            # Abort the MPI job if only some ranks raised, or the others would wait for ever.
            with suppress(type(error)), or_abort(self._lifeline):
                raise error
        self.close()
