"""Measure how closely the baselines of a scenario keep to the fitted map, and how long it takes.

cities  hardens the homes around the busiest cell of each city of ../shared/data
"""

import json
import time
from pathlib import Path

import numpy as np

from hpccrime.analysis.units import burglaries_per_crime
from hpccrime.fitting.directory import Fit
from hpccrime.report.districts import district_sums
from hpccrime.storage.results import Results
from hpccrime.verbs import options
from scaling import commands
from scaling.commands import Rows
from scaling.fitting import CITIES, DATA, fit_city

_PLAN = """[[intervention]]
kind = "investment"
target = "static_attractiveness"
strength = 0.2
region = {{ longitude = {}, latitude = {}, radius = "1 km" }}
"""


def _errors(fit: Fit, districts_file: Path, baselines: list[Results]) -> dict[str, str]:
    """Return the largest errors of the baselines' totals: in the city, and in a district with over
    50 burglaries a year."""
    unset = dict.fromkeys((*options.PLACES, *options.LAYER))
    districts, cells = options.places(unset | {"districts": districts_file}).districts, fit.cells
    assert districts
    fitted = fit.background * cells.areas * fit.summary["burglaries_per_year"] / cells.areas.sum()
    wanted = cells.shares_in(districts.in_frame(cells.frame)) @ fitted
    errors = []
    for run in baselines:
        crime = run.weights * run.field("crime_integral") * (burglaries_per_crime(run) or 0.0)
        found = district_sums(districts, run, {"crime": crime})["crime"]
        by_district = np.abs(found / wanted - 1)[wanted > 50]
        errors.append([abs(crime.sum() / fitted.sum() - 1), by_district.max()])
    city, district = np.max(errors, axis=0)
    return {"error of the city": f"{city:.1%}", "of a district": f"{district:.1%}"}


def cities(folder: Path) -> Rows:
    rows = []
    for name, (boundary, _, _) in CITIES.items():
        fit_city(name, folder / name, "-n2")
        fit, study, plan = Fit(folder / name), folder / f"{name}-study", folder / "plan.toml"
        busiest = fit.cells.centres[[fit.background.argmax()]]
        plan.write_text(_PLAN.format(*fit.cells.frame.to_degrees(busiest)[0]))
        began = time.perf_counter()
        commands.call("scenario", fit.path, plan, "-o", study, "-n2")
        seconds = time.perf_counter() - began
        sides = study / "scenario", study / "baseline"
        found = json.loads(commands.call("compare", *sides, "--json"))
        baselines = [Results(sides[1] / str(member)) for member in found["kept"]]
        districts = "chicago_community_areas.geojson" if name == "Chicago" else boundary
        region = found["ranges"]["region"]
        rows.append(
            {"city": name, "seconds on 2 ranks": seconds, "dropped": found["dropped"]}
            | _errors(fit, DATA / districts, baselines)
            | {"region's baseline": region["baseline"]["low"], "lowest": region["change"]["low"]}
        )
    return rows


if __name__ == "__main__":
    commands.run_parts(__doc__, {"cities": cities})
