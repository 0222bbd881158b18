"""Notices when a density goes negative, and finds out why, so that the advice names the cause."""

from typing import Any

import numpy as np

from hpccrime.case.advice import Cause
from hpccrime.case.schema import Case
from hpccrime.parallel.collective import largest
from hpccrime.pde.nodal import NodalValues
from hpccrime.pde.solvers.convergence import LEAST_SIZE
from hpccrime.pde.solvers.nonlinear import tolerances_of
from hpccrime.stepper import Spread
from hpccrime.terms import derivative, evaluate, unwrapped

#: A negative value of less than this share of the field's size counts as 0.
_NEGLIGIBLE = 1e-6
#: BDF2 swings through 0 on a decay whose rate, times the step, is above this.
_SWINGS_ABOVE = 0.5


class Negativity:
    """Keeps each density's lowest negative value and its cause. Methods are collective."""

    def __init__(self, case: Case, system: NodalValues) -> None:
        self._case, self._system, self._state = case, system, system.definition.table.state
        self._tolerances = tolerances_of(case, self._state)
        #: By the field's symbol: the lowest value so far with its cause, and the cause of any
        #: negative value in the last accepted step.
        self.lowest: dict[str, tuple[float, Cause]] = {}
        self.present: dict[str, Cause] = {}

    def record(self, before: dict[str, Spread], after: dict[str, Spread], dt: float) -> None:
        """Look for negative values after an accepted step of length `dt`."""
        earlier, self.present = self.present, {}
        # Near 0, the solver's errors are relative to LEAST_SIZE, and not to the field.
        noise = LEAST_SIZE * max(_NEGLIGIBLE, self._case.time.accuracy or 0)
        for field, entry in enumerate(self._state):
            old, new = before[entry.name], after[entry.name]
            if not entry.is_density or new.min >= -max(_NEGLIGIBLE * new.max, noise):
                continue
            # A cause holds while the field stays negative, unless it cannot explain a further fall.
            cause = earlier.get(entry.symbol)
            if self.has_decayed(after):
                cause = "decay"
            elif cause is None and old.min <= new.min:
                cause = "start"
            elif cause is None or (cause in ("start", "tolerance") and new.min < old.min):
                cause = self._cause(field, new, dt, has_halved=new.mean < old.mean / 2)
            self.present[entry.symbol] = cause
            if new.min < self.lowest.get(entry.symbol, (0.0,))[0]:
                self.lowest[entry.symbol] = (new.min, cause)

    def has_decayed(self, spreads: dict[str, Spread]) -> bool:
        """Return whether A, by which the burglars' drift is divided, has all but vanished."""
        return spreads[self._state[0].name].mean < LEAST_SIZE**2

    def _cause(self, field: int, spread: Spread, dt: float, has_halved: bool) -> Cause:
        system, is_bdf2 = self._system, self._case.time.scheme == "bdf2"
        equation, is_negative = system.definition.equations[field], system.arrays[field] < 0
        source, u = unwrapped(equation.source), equation.unknown
        at_zero = {w: v[is_negative] for w, v in system.known.items() if np.ndim(v)} | {u: 0.0}
        with np.errstate(all="ignore"):
            made, slope = evaluate([source, derivative(source, u)], at_zero)
        tests = made < 0, -slope * dt > _SWINGS_ABOVE, system.space.has_skewed_cell_at(is_negative)
        mine = [float(is_negative.any() and np.any(each)) for each in tests]
        is_drained, decays_fast, is_skewed = largest(system.space.comm, mine)
        # The sources of the bundled models drain a density only where another is negative.
        if is_drained and self._case.variant:
            return "sink"
        if self._case.time.scheme == "chebyshev":
            return "skewed" if is_skewed else "overshoot"
        is_galerkin = self._case.solver.discretization != "fitted"
        if is_bdf2 and decays_fast:
            # Burglars also leave fast around a hotspot, but there the whole field does not fall.
            return "coarse or overshoot" if is_galerkin and not has_halved else "overshoot"
        if -spread.min < self._tolerances[field] * max(spread.max, LEAST_SIZE):
            return "tolerance"
        if is_galerkin:
            return "coarse"
        if is_skewed:
            return "skewed"
        return "overshoot" if is_bdf2 else "flux" if self._case.variant else "tolerance"

    def numbers(self) -> dict[str, Any]:
        least = min((value for value, _ in self.lowest.values()), default=0.0)
        return {"lowest_density": least, "negative": [self.lowest, self.present]}

    def restore(self, numbers: dict[str, Any]) -> None:
        # An older checkpoint has only the lowest value of any density, without its cause.
        symbols = " or ".join(each.symbol for each in self._state if each.is_density)
        older = {symbols: (least, "unknown")} if (least := numbers["lowest_density"]) else {}
        self.lowest, self.present = map(dict, numbers.get("negative", (older, {})))
