"""Keeps adaptive steps from passing over an instability that is still smaller than the accuracy.

An implicit step that is much longer than 1/rate damps a growing wave, and a loose solve leaves the
wave still or buries it in noise. An error that is relative to the fields shows neither fault. So
steps follow the growth rate that linear theory gives for nearly uniform fields, and on any other
fields they keep their error small relative to the change in a step, however small that is.
"""

from functools import lru_cache

import numpy as np

from hpccrime.arrays import Floats
from hpccrime.equations.balance import LEVEL
from hpccrime.equations.uniform import NEUTRAL, Uniform
from hpccrime.parallel.collective import largest, summed
from hpccrime.pde.nodal import NodalValues
from hpccrime.pde.solvers.convergence import LEAST_SIZE, relative
from hpccrime.pde.tally import Tally
from hpccrime.terms import leaves, unwrapped

#: The largest product of a step and a wave's growth rate. BDF2 then has that rate right to 3%.
_MOST_GROWTH_PER_STEP = 0.3
#: A step's error may be this share of the step's change. BDF2 then has a rate right to 7%.
_SHARE_OF_CHANGE = 0.05
#: The least relative error that is asked of a step, or of a unit of time in a longer step. It
#: keeps the solves clear of rounding.
_LEAST_ERROR = 3e-12
#: Linear theory is trusted while every field varies in space by less than this share of its size.
_NEARLY_UNIFORM = 0.01


class SmallChanges:
    """Gives the limits that small changes set on an adaptive step. Methods are collective."""

    def __init__(self, system: NodalValues, tally: Tally, ignored: list[int]) -> None:
        self._system, self._tally, self._ignored = system, tally, ignored
        definition, nodes = system.definition, system.space.nodes
        read = leaves(*map(unwrapped, (*definition.leaves, *definition.fields)))
        self._parameters = [each for each in read if each not in {*definition.unknowns, LEVEL}]
        diameter = np.hypot(*np.diff(self._ranges([nodes.x, nodes.y])).ravel())
        spacing = np.sqrt(system.area / system.space.layout.total)
        # These are the wavenumbers that fit into the domain, and that the mesh can represent.
        self._waves = np.append(0, np.geomspace(np.pi / diameter, 5 / spacing, 48))
        self._cached_rate = lru_cache(1)(self._growth_rate)

    def _ranges(self, arrays: list[Floats]) -> Floats:
        """Return a row for each array, with its least and its largest value on any rank."""
        mine = [float(each.max(initial=-np.inf)) for a in arrays for each in (-a, a)]
        return largest(self._system.space.comm, mine).reshape(-1, 2) * [-1, 1]

    def unevenness(self, values: Floats) -> float:
        """Return the largest L² distance of a row of `values` from its mean, relative to the size
        of that row's field. Without the mean, a change of the whole city hides no small wave."""
        system, comm = self._system, self._system.space.comm
        own = values[:, : system.space.owned]
        # The mean is subtracted before squaring, or rounding would swallow a small variation.
        means = summed(comm, own @ system.weights) / system.area
        squares = summed(comm, np.square(own - means[:, None]) @ system.weights)
        squares[self._ignored] = 0
        return float(relative(squares, self._tally.sizes).max())

    def allowed_error(self, rates: Floats, dt: float) -> float:
        """Return the relative error that still resolves a step of fields with these `rates`."""
        return max(_SHARE_OF_CHANGE * dt * self.unevenness(rates), _LEAST_ERROR * max(1.0, dt))

    def longest_step_by_theory(self) -> float | None:
        """Return the longest step that follows the fastest wave on the last accepted fields, even
        if that wave is not there yet. It is ∞ if none grows, and None if they are not uniform."""
        for spread in self._tally.spreads.values():
            if spread.max - spread.min > _NEARLY_UNIFORM * max(abs(spread.mean), LEAST_SIZE):
                return None
        means = [spread.mean for spread in self._tally.spreads.values()]
        ranges = self._ranges([self._system.known[each] for each in self._parameters])
        # With rounded inputs, the rate is computed again only when they have changed notably.
        rate = self._cached_rate(_rounded(means), tuple(map(_rounded, ranges.tolist())))
        return _MOST_GROWTH_PER_STEP / rate if rate > NEUTRAL else np.inf

    def _growth_rate(
        self, means: tuple[float, ...], ranges: tuple[tuple[float, ...], ...]
    ) -> float:
        """Return the largest growth rate on uniform fields with these `means`, or on the steady
        state that they approach, with the parameters at their extremes."""
        definition, (lows, highs) = self._system.definition, np.transpose(ranges)
        # All are low or all are high, but for at most one: every combination would be too many.
        is_odd = np.eye(len(lows) + 1, len(lows), dtype=bool)
        corners = np.unique(np.where(np.vstack([is_odd, ~is_odd]), highs, lows), axis=0)
        given = {str(w.parts[0]): v for w, v in zip(self._parameters, corners.T, strict=True)}
        pairs = zip(means, definition.table.state, strict=True)
        state = [mean - given.get(entry.offset, 0.0) for mean, entry in pairs]
        theories = (Uniform(definition, given, state, settle=each) for each in (False, True))
        return max(float(each.growth_rates(self._waves).max()) for each in theories)


def _rounded(values: list[float]) -> tuple[float, ...]:
    return tuple(float(f"{each:.3g}") for each in values)
