"""Measure how often the Knox test finds near repeats, where there are none and where there are.

shuffled  the cities of ../shared/data, as recorded and with their dates shuffled within each year
calm      invented towns without contagion, whose areas have trends of their own
power     invented towns with diffuse contagion: 5,000 burglaries a year for 2 years, 7 km across
"""

import datetime
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np
from shapely.geometry.base import BaseGeometry

from hpccrime.case.loading import load_case
from hpccrime.errors import holding
from hpccrime.fields.placing import incidents_in
from hpccrime.fitting.near_repeats import knox_test
from hpccrime.fitting.records import Records
from hpccrime.geometry.frame import Frame
from hpccrime.geometry.outline import read_outline
from hpccrime.settings.data_fields import IncidentChoice
from scaling import commands
from scaling.branching import Offspring, as_records, invent, shuffled_within_years
from scaling.commands import Rows
from scaling.fitting import CITIES, DATA

_TRIALS = 100
_CONTAGIONS = [
    (Offspring(0.15, 200, 20), Offspring(0.3, 500, 10)),
    (Offspring(0.15, 200, 20), Offspring(0.5, 1000, 20)),
    (Offspring(0.15, 300, 40), Offspring(0.5, 1000, 20)),
    (Offspring(0.15, 300, 40), Offspring(0.3, 1000, 20)),
    (Offspring(0.15, 450, 60), Offspring(0.5, 2000, 30)),
    (Offspring(0.15, 200, 20),),
    (Offspring(0.15, 450, 20),),
]


def city_outline(boundary: Path) -> tuple[BaseGeometry, Frame]:
    case = load_case("chicago", {"domain.boundary": str(boundary), "units.length": "1 m"})
    return read_outline(case.domain, case.units)


def city_records(boundary: Path, incidents: Path) -> Records:
    with holding():
        choice = IncidentChoice(end=datetime.date.max)
        found = incidents_in(*city_outline(boundary), incidents, choice)
    days = (found.days - found.days.min()).astype(int)
    return as_records(days, found.points, int(days.max()) + 1, found.days.min().item())


def _finds(trials: Iterable[Records]) -> dict[str, Any]:
    tests = [knox_test(each) for each in trials]
    return {
        "trials": len(tests),
        "found": sum(each["found"] for each in tests),
        "median p": float(np.median([each["p_value"] for each in tests])),
    }


def shuffled(folder: Path) -> Rows:
    rows = []
    for name, files in CITIES.items():
        whole = city_records(*(DATA / each for each in files[:2]))
        for records in (whole.between(0, whole.length - 365), whole):
            test = knox_test(records)
            about = {"city": name, "up to": str(records.date(records.length - 1))}
            about |= {"ratio as recorded": f"{test['ratio']}", "p": f"{test['p_value']}"}
            rows.append(about | _finds(shuffled_within_years(records, k) for k in range(_TRIALS)))
    return rows


def calm(folder: Path) -> Rows:
    return [
        {"trend a year": trend} | _finds(invent(k, trend=trend) for k in range(2 * _TRIALS))
        for trend in (0.0, 0.5, 1.0)
    ]


def power(folder: Path) -> Rows:
    return [
        {"offspring": "; ".join("{:.0%} at {:g} m, {:g} days".format(*each) for each in kinds)}
        | _finds(invent(k, *kinds) for k in range(_TRIALS // 2))
        for kinds in _CONTAGIONS
    ]


if __name__ == "__main__":
    commands.run_parts(__doc__, {"shuffled": shuffled, "calm": calm, "power": power})
