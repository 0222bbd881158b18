"""The table of fields. Solvers, statistics, files and pictures all follow it."""

from collections.abc import Iterable
from dataclasses import dataclass
from itertools import cycle

from hpccrime.errors import InputError, suggestion


@dataclass(frozen=True)
class FieldEntry:
    """A field that a run saves and shows.

    `unknown` is what is solved for, and differs from the field by a parameter at most. `initial`
    is the key of its first value, and `solver` its name in `solver.tolerance` and `solver.petsc`.
    A step fails if a `positive` field is not. A density below 0 gets a warning.
    """

    name: str
    symbol: str
    label: str
    colours: str
    unknown: str = ""
    initial: str = ""
    solver: str = ""
    positive: bool = False
    is_density: bool = False
    is_added: bool = False

    @property
    def integral(self) -> str:
        """The name of its integral over time, from 0."""
        return f"{self.name.removesuffix('_rate')}_integral"


ATTRACTIVENESS = FieldEntry(
    *("A", "A", "Attractiveness A", "inferno"),
    *("B", "dynamic_attractiveness", "attractiveness"),
    positive=True,
)
DENSITY = FieldEntry(
    *("rho", "ρ", "Burglar density ρ", "viridis"), *("rho", "density", "density"), is_density=True
)
POLICE = FieldEntry("police", "π", "Police π", "cividis", "police", is_density=True, is_added=True)
KNOWN_CRIME = FieldEntry(
    *("known_crime", "H", "Known crime H", "plasma", "known_crime"), positive=True, is_added=True
)
CRIME_RATE = FieldEntry("crime_rate", "ρA", "Crime rate ρA", "magma")
#: What `[parameters]` holds in every case.
PARAMETERS = ("eta", "static_attractiveness", "generation")
#: The share of A that burglars perceive. Deterrence lowers it.
DAMPING = "damping"
#: The police's τ, and 1 once there are any police.
DELAY, ON_DUTY = "delay", "on_duty"
#: A at one node, in a run's history. Extremes would repeat twice in a period.
PROBE = "A_probe"
SPREAD = ("min", "max", "mean")


@dataclass(frozen=True)
class FieldTable:
    """`state` has the fields with an equation."""

    state: tuple[FieldEntry, ...] = (ATTRACTIVENESS, DENSITY)
    crime_rate: FieldEntry = CRIME_RATE
    has_probe: bool = False

    @property
    def sweep(self) -> list[int]:
        """The order of solving. With ρ last, the burglars balance even after a single pass."""
        return sorted(range(len(self.state)), key=lambda field: self.state[field] == DENSITY)

    @property
    def shown(self) -> tuple[FieldEntry, ...]:
        return (*self.state, self.crime_rate)

    @property
    def names(self) -> list[str]:
        return [each.name for each in self.shown]

    @property
    def integrals(self) -> list[str]:
        return [each.integral for each in self.shown]

    @property
    def saved(self) -> list[str]:
        return self.names + self.integrals

    @property
    def statistics(self) -> list[str]:
        """The columns of the history that follow those of the step."""
        spreads = [f"{each.name}_{part}" for each in self.state for part in SPREAD]
        return [*spreads, self.crime_rate.integral, *[PROBE] * self.has_probe]

    def __getitem__(self, name: str) -> FieldEntry:
        require_field(name, self.names)
        return self.shown[self.names.index(name)]


PLAIN = FieldTable()


def require_field(name: str, known: list[str]) -> None:
    if name not in known:
        raise InputError(f"{name} is not a field. {suggestion(str(name), known)}")


def with_police(strategy: str) -> FieldTable:
    state = (*PLAIN.state, *[KNOWN_CRIME] * (strategy == "delayed"), POLICE)
    return FieldTable(state, FieldEntry("crime_rate", "S", "Crime rate S", "magma"), has_probe=True)


def with_fields(added: Iterable[tuple[str, str, bool]]) -> FieldTable:
    """A variant's table, from the name, label and positivity of each field that it adds."""
    entries = (
        FieldEntry(
            name, name, label or name, colours, name, name.lower(), "", positive, is_added=True
        )
        for (name, label, positive), colours in zip(added, cycle(("cividis", "plasma")))
    )
    return FieldTable(
        (*PLAIN.state, *entries), FieldEntry("crime_rate", "S", "Crime rate", "magma")
    )
