"""Decides which parameters must be evaluated again as time goes on."""

import math
from collections.abc import Callable
from contextlib import nullcontext
from typing import TypeVar

from hpccrime.case.schema import Case, model_tables
from hpccrime.case.supplied import varying
from hpccrime.errors import InputError, Interrupted, naming
from hpccrime.fields.coefficients import acting
from hpccrime.parallel.collective import Comm, together

T = TypeVar("T")


class Schedule:
    """Tracks the time at which parameters were last evaluated, and the interventions in force."""

    def __init__(self, case: Case, comm: Comm) -> None:
        self._case, self._comm = case, comm
        self.varying = varying(case)
        self.middle = self.time = 0.0
        # No intervention changed the crime before time 0. So if a model's fields start from that,
        # an intervention that starts at 0 is switched on only by the first step.
        waits = any(keys.starts_from_earlier_crime for keys in model_tables(case).values())
        self.interventions = [] if waits else acting(case, 0.0)

    def move(
        self, middle: float, time: float, sample: Callable[[list[int], float, list[str]], T]
    ) -> T | None:
        """Move to the parameters at `time` and the interventions at mid-step, `middle`. Collective.

        If any parameters change, return `sample(interventions, time, their names)`; else None.
        """
        if math.isclose(time, self._case.time.end):  # A user's function may fail past `time.end`.
            time = self._case.time.end
        interventions, found = acting(self._case, middle), None
        names = list(self.varying) if time != self.time else []
        for index in sorted(set(interventions) ^ set(self.interventions)):
            names.append(self._case.intervention[index].parameter)
        if names:
            try:
                with (
                    together(self._comm) if self.varying else nullcontext(),
                    naming(self._case.source),
                ):
                    found = sample(interventions, time, list(dict.fromkeys(names)))
            except InputError as error:
                raise Interrupted(str(error)) from error
        self.middle, self.time, self.interventions = middle, time, interventions
        return found
