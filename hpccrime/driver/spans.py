"""Records which settings produced which span of a run's time.

A span is `{"start": …, "end": …, "settings": {dotted key: value}}`. Its settings are None if the
release that ran it kept no such record.
"""

import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from hpccrime.case.schema import Case
from hpccrime.case.supplied import python_kinds

Span = dict[str, Any]
#: The recorded setting that names the file of saved fields from which a run began, if any.
INITIAL_STATE = "initial.state"
#: Prefixes of the settings that do not change how the fields evolve, and so are not recorded.
_LABELS = (
    *("title", "format_version", "time.end", "checkpoint."),
    *("units.start", "units.houses_per_km2", "units.burglaries_per_year"),
)
#: Prefixes of the output, time-step and solver settings, which may change when a run is resumed.
#: Only the first applies to a lattice model.
_STEPPING = ("output.", "time.", "solver.")


def settings_of(case: Case, digests: Mapping[str, str | None]) -> dict[str, Any]:
    """Return the settings that affect results. Files appear as name and hash, without a folder."""
    unused = _LABELS + (() if case.model == "pde" else _STEPPING[1:])
    unused += ("variant.name", "variant.fields", "variant.parameters", "variant.defaults")
    found = {key: value for key, value in case.settings().items() if not key.startswith(unused)}
    for key in case.files():
        found[key] = Path(found[key]).name + (f" ({d[:8]})" if (d := digests.get(key)) else "")
    for key in (f"{each}.python" for each in python_kinds(case)):
        found[key] += f" ({d[:8]})" if (d := digests.get(key)) else ""
    plain: dict[str, Any] = json.loads(json.dumps(found, default=str))
    return plain


def stepping_changes(before: Case, case: Case) -> dict[str, Any]:
    """Return the output, time-step and solver settings that a resume changes (None if removed)."""
    old, new = settings_of(before, {}), settings_of(case, {})
    keys = (key for key in old | new if key.startswith(_STEPPING))
    return {key: new.get(key) for key in keys if old.get(key) != new.get(key)}


def continued(spans: list[Span], time: float, settings: dict[str, Any]) -> list[Span]:
    """Return the periods already run, plus a new one from `time` if `settings` have changed."""
    past = [span for span in spans if span["end"] > span["start"]]
    if past and INITIAL_STATE in (last := past[-1]["settings"] or {}):
        # Carry over the name of the file that the run began from, which the case does not hold.
        settings = settings | {INITIAL_STATE: last[INITIAL_STATE]}
    if past and past[-1]["settings"] == settings:
        return past
    return [*past, {"start": time, "end": time, "settings": settings}]


def until(spans: list[Span], time: float) -> list[Span]:
    return [*spans[:-1], spans[-1] | {"end": time}]
