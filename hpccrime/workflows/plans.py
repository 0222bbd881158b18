"""Reads a plan: the interventions that `scenario` tries on a fitted city, in real units."""

from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

from hpccrime.case.loading import load_case, read_table
from hpccrime.case.schema import Case
from hpccrime.errors import InputError, naming, one_line, suggestion
from hpccrime.settings import quantities
from hpccrime.settings.data_fields import Intervention
from hpccrime.settings.values import is_bare_number

_PLANNED = ("title", "intervention", "time", "output", "solver")
#: The plan's keys that hold a time. They need a unit, as model time differs between parameter sets.
_TIMES = ("start", "end", "step", "every", "at")
#: Deterrence makes its region's edge e^strength times as stiff, so above this, implicit steps win.
_STRONG_DETERRENCE = 4


def _fall(value: object) -> float:
    """Return a fall as a share, from a percentage such as "25%" or a share such as 0.25."""
    share = 0.0
    with suppress(ValueError):
        share = quantities.share(str(value))
    if not share:
        raise InputError(
            f"fall = {one_line(repr(value), 40)} is not a share of the region's burglaries, above "
            '0 and below 100%. For a quarter fewer, write "25%" or 0.25.'
        )
    return share


def _require_real_units(name: str, table: Mapping[str, Any]) -> None:
    region = table["region"] if isinstance(table.get("region"), dict) else {}
    for key in (*filter(table.get, _TIMES), *region.keys() & {"radius"}):
        value = (region | dict(table))[key]
        if any(map(is_bare_number, value if isinstance(value, list) else [value])):
            raise InputError(
                f"{name}.{key} is a bare number, and the model's units differ between the "
                'members. Give a date, or a unit such as "30 days" or "500 m".'
            )
    for key in region.keys() & {"centre", "expression"}:
        raise InputError(
            f"{name}.region.{key} is in model coordinates, which differ between the "
            "members. Give a file, or a longitude, a latitude and a radius."
        )


def _require_one_size(name: str, table: Mapping[str, Any]) -> None:
    known = [*Intervention.model_fields, "fall"]
    if "fall" in table and "strength" in table:
        raise InputError(f"{name} has both a strength and a fall, which sets it. Remove one.")
    if "fall" not in table and "strength" not in table:
        for key in sorted(table.keys() - set(known)):
            raise InputError(f"{name}.{key} is not a setting. {suggestion(key, known)}")
        raise InputError(
            f'{name} needs a strength, such as 0.3, or a fall, such as "25%". Add one.'
        )


class Plan:
    """A plan's `tables`, and the `falls` that stand for strengths, by intervention index."""

    def __init__(self, path: Path) -> None:
        self.name, self.tables = str(path), read_table(path)
        self.falls: dict[int, float] = {}
        with naming(path):
            for key in self.tables.keys() - set(_PLANNED):
                raise InputError(f"{key} is not part of a plan. {suggestion(key, _PLANNED)}")
            if isinstance(listed := self.tables.get("intervention"), dict):
                self.tables["intervention"] = listed = [listed]
            if not (listed and isinstance(listed, list) and all(type(e) is dict for e in listed)):
                raise InputError("it has no [[intervention]]. Add one, as in docs/scenarios.md.")
            for index, table in enumerate(listed):
                self._read_intervention(index, table, path.resolve().parent)
            for name in ("time", "output"):
                if isinstance(self.tables.get(name), dict):
                    _require_real_units(name, self.tables[name])

    @property
    def may_be_explicit(self) -> bool:
        """Whether explicit steps suit the plan. Its `[solver]` would be meant for implicit ones."""
        listed = self.tables["intervention"]
        strengths = (
            e.get("strength") for e in listed if str(e.get("kind")).lower() == "deterrence"
        )
        is_strong = any(
            isinstance(s, int | float) and abs(s) > _STRONG_DETERRENCE for s in strengths
        )
        return not is_strong and "solver" not in self.tables

    def _read_intervention(self, index: int, table: dict[str, Any], folder: Path) -> None:
        _require_real_units(name := f"intervention.{index}", table)
        _require_one_size(name, table)
        if "fall" in table:
            with naming(name):
                self.falls[index] = table["fall"] = _fall(table["fall"])
        region = table["region"] if isinstance(table.get("region"), dict) else {}
        if isinstance(file := region.get("file"), str) and not file.startswith("bundled:"):
            region["file"] = str(folder / Path(file).expanduser())

    def case(self, city: Path, boundary: str, strengths: Mapping[int, float] | None) -> Case:
        """Return the case file `city` with the plan applied to it.

        `strengths` replace those of the plan's interventions, by index. None gives the baseline.
        """
        # The fit, and its boundary, may have moved since the city's case was written.
        changes: dict[str, Any] = {"domain.boundary": boundary}
        for name, value in self.tables.items():
            is_table = isinstance(value, Mapping)
            changes |= {f"{name}.{k}": v for k, v in value.items()} if is_table else {name: value}
        try:
            # Until its strength is found, an intervention's fall stands in for it.
            case = load_case(city, changes | {"intervention": self._interventions(self.falls)})
            # Save fields when interventions start and end, so `compare` can count just those days.
            switches = (time for time in case.switches() if time <= case.time.end)
            changes["output.at"] = sorted({*(case.output.at or ()), *switches})
            del changes["intervention"]
            if strengths is not None:
                changes["intervention"] = self._interventions({**self.falls, **strengths})
            case = load_case(city, changes)
        except InputError as error:
            raise InputError(f"{self.name}: {str(error).removeprefix(f'{city}: ')}") from None
        case._source = self.name
        return case

    def _interventions(self, strengths: Mapping[int, float]) -> list[dict[str, Any]]:
        return [
            {key: value for key, value in table.items() if key != "fall"}
            | ({"strength": strengths[index]} if index in strengths else {})
            for index, table in enumerate(self.tables["intervention"])
        ]
