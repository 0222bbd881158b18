"""The police of a lattice. Only `delayed` agents are whole officers; all others are a density."""

from collections.abc import Callable
from typing import Any

import numpy as np

from hpccrime.agents import patrol
from hpccrime.agents.halo import Halo
from hpccrime.agents.patch import Patch
from hpccrime.arrays import Array, Floats
from hpccrime.case.schema import Case
from hpccrime.case.supplied import table_of
from hpccrime.cautions import caution
from hpccrime.equations.table import DELAY, KNOWN_CRIME, POLICE
from hpccrime.errors import InputError
from hpccrime.fields.deployment import deployed, first_fields, preference
from hpccrime.fields.noise import Stream, uniforms
from hpccrime.parallel.collective import Comm, gather_rows, together
from hpccrime.parallel.sums import exact_sums, level_for
from hpccrime.stepper import Spread

#: Each is followed alone, as the burglars are.
MOST_OFFICERS_A_SITE = 1e6
#: Gives A, the A that burglars perceive, and ρ, on a patch.
Scene = Callable[[], tuple[Floats, Floats, Floats]]


class Force:
    """Every method is collective. Arrays cover a patch, and π is `unit` times `officers`."""

    def __init__(
        self, case: Case, patch: Patch, halo: Halo, comm: Comm, dt: float, scene: Scene
    ) -> None:
        assert case.police
        self._case, self._police, self._patch, self._halo = case, case.police, patch, halo
        self._comm, self._dt, self._scene = comm, dt, scene
        self._follows = self._police.strategy == "delayed"
        self._is_whole = self._follows and case.model == "agents"
        self._unit = self._police.officer if self._is_whole else 1.0
        self._own = np.zeros_like(patch.houses)
        self._own[patch.inner] = patch.houses[patch.inner]
        shape, names = patch.houses.shape, list(self._police.fields())
        with together(comm):
            sampled = patch.sample(lambda sampler: list(sampler.police().values()))
            self._given = dict(zip(names, sampled, strict=True))
            self._require_few(self._given["density"])
        self._officers = np.zeros(shape, np.int64 if self._is_whole else float)
        self._spare, self._H = np.zeros_like(self._officers), np.zeros(shape)
        #: e^(−π), and the strikes of the last step.
        self.unguarded, self.strikes = np.ones(shape), np.zeros(shape)
        self._stays = np.zeros((1, shape[1]))
        with np.errstate(divide="ignore"):
            self._pace = -np.expm1(-dt / self._given.get(DELAY, np.ones(1)))
        self._entries = [each for each in table_of(case).state if each.is_added]
        self._sums = {each.integral: np.zeros(patch.block.shape) for each in self._entries}
        self._on_duty, self._budget, self._level = False, 0.0, -np.inf
        self._muster(0.0, anew=True)

    def _require_few(self, density: Floats) -> None:
        if self._is_whole and (most := density.max(initial=0) / self._unit) > MOST_OFFICERS_A_SITE:
            raise InputError(
                f"police.unit = {self._unit:g} puts {most:.2g} officers on one site, and the limit "
                f'is {MOST_OFFICERS_A_SITE:,.0f}. Raise it, or use model = "lattice".'
            )

    def _at_houses(self, values: Array) -> Floats:
        return np.broadcast_to(values, self._own.shape)[self._own]

    def _muster(self, time: float, *, anew: bool = False) -> None:
        """Bring the police in if they are due, or `anew` clear them out."""
        if self._on_duty:
            return
        self._on_duty = time + self._dt / 2 >= self._police.begin
        if self._on_duty or anew:
            A, perceived, rho = map(self._at_houses, self._scene())
            crime, given, pi = rho * perceived, {}, np.zeros_like(A)
            if self._on_duty:
                given = {name: self._at_houses(each) for name, each in self._given.items()}
                pi = deployed(self._police, given, A, crime, None, self._comm)
            fields = first_fields(given, pi, crime)
            for entry in self._entries:
                self._set(entry.name, fields[entry.name])

    def assign(self, name: str, values: Floats) -> None:
        self._set(name, self._at_houses(values))

    def _set(self, name: str, values: Floats) -> None:
        if name == KNOWN_CRIME.name:
            self._H[self._own] = values
            self._halo.exchange(self._H)
            return
        with together(self._comm):
            self._require_few(values)
        self._budget = float(exact_sums(self._comm, values)[0])
        self._officers[self._own] = self._whole(values / self._unit) if self._is_whole else values
        patrol.guard(self._officers, self._unit, self.unguarded)

    def _whole(self, wanted: Floats) -> Floats:
        """Rounded at random, and all nudged alike until the total is the budget's."""
        ids = self._patch.ids()[self._own[self._patch.inner].ravel()]
        drawn = wanted + uniforms(self._case.seed, Stream.OFFICERS, ids)[0]
        total, low, high = round(self._budget / self._unit), -1.0, 1.0
        if abs(total * self._unit - self._budget) > 0.01 * self._budget and self._comm.rank == 0:
            caution(
                f"police.unit = {self._unit:g} is coarse: the budget of "
                f"{self._budget / self._unit:.3g} officers is rounded to {total}. Lower it."
            )
        for _ in range(60):
            found: Floats = np.floor(np.maximum(drawn + (nudge := (low + high) / 2), 0)) * (
                wanted > 0
            )
            if (count := self._comm.allreduce(int(found.sum()))) == total:
                break
            low, high = (nudge, high) if count < total else (low, nudge)
        return found

    @property
    def is_out(self) -> bool:
        """Whether there are police anywhere. Until then, a run has the plain model's bits."""
        return self._budget > 0

    def expect_strikes(self) -> None:
        """For a step of the mean with no police out, whose kernel keeps no strikes by site."""
        if self._follows:
            _, perceived, rho = self._scene()
            self.strikes[:] = rho / self._case.agents.grain * -np.expm1(-perceived * self._dt)

    def before_step(self) -> None:
        for entry in self._entries:
            self._sums[entry.integral] += self._dt * self._values(entry.name)
        if self._follows and self._police.linger:
            _, perceived, rho = self._scene()
            chances = -np.expm1(-perceived * self.unguarded * self._dt)
            self._stays = -np.expm1(-rho / self._case.agents.grain * chances)

    def after_step(self, time: float, keys: tuple[Any, ...]) -> None:
        """`time` is the step's end, and `keys` choose its random numbers."""
        if self._follows:
            self._follow(keys)
            patrol.guard(self._officers, self._unit, self.unguarded)
        self.allocate()
        self._muster(time)

    def allocate(self) -> None:
        """Send `optimal` police to where the crime is now."""
        if self._police.strategy == "optimal" and self._budget:
            _, perceived, rho = self._scene()
            heights = preference(self._at_houses(rho * perceived))
            self._level = level_for(self._comm, heights, None, self._budget, self._level)
            self._officers[self._own] = np.maximum(heights - self._level, 0)
            patrol.guard(self._officers, self._unit, self.unguarded)

    def _follow(self, keys: tuple[Any, ...]) -> None:
        H, houses = self._H, self._patch.houses
        if self._is_whole:
            patrol.walk_officers(self._officers, H, houses, self._stays, self._spare, *keys)
            self._officers, self._spare = self._spare, self._officers
        else:
            patrol.offer(self._officers, H, houses, self._stays, self._spare)
            self._halo.exchange(self._spare)
            patrol.gather(self._officers, H, houses, self._spare)
        patrol.learn(H, self.strikes, self._case.agents.grain / self._dt, self._pace)
        self._halo.exchange(H, self._officers if self._is_whole else None)

    def _values(self, name: str) -> Floats:
        inner = self._patch.inner
        return self._officers[inner] * self._unit if name == POLICE.name else self._H[inner]

    def field(self, name: str) -> Floats:
        """A copy, on the block."""
        return np.array(self._sums[name] if name in self._sums else self._values(name))

    def spreads(self) -> dict[str, Spread]:
        found = {}
        for entry in self._entries:
            values = self._values(entry.name)[self._own[self._patch.inner]]
            mine = [values.min(initial=np.inf), values.max(initial=0), values.sum(), values.size]
            low, high, total, count = gather_rows(self._comm, np.array(mine)).T
            figures = (low.min(), high.max(), total.sum() / count.sum())
            found[entry.name] = Spread(*map(float, figures))
        return found

    def stored(self) -> dict[str, Array]:
        inner = self._patch.inner
        known = {KNOWN_CRIME.name: self._H[inner]} if self._follows else {}
        return {"officers": self._officers[inner], **known, **self._sums}

    def numbers(self) -> dict[str, Any]:
        return {"on_duty": self._on_duty, "budget": self._budget}

    def restore(self, numbers: dict[str, Any], time: float) -> None:
        """Call once the `stored` arrays are filled."""
        self._on_duty, self._budget = bool(numbers.get("on_duty")), numbers.get("budget", 0.0)
        self._halo.exchange(self._H)
        patrol.guard(self._officers, self._unit, self.unguarded)
        self._muster(time, anew=numbers.get("on_duty") is None)
