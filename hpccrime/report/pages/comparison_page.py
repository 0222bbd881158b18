"""The page that compares two runs: a map of each, their difference, and tables."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from hpccrime.analysis.canvas import Canvas
from hpccrime.analysis.causes import own_interventions
from hpccrime.analysis.units import burglaries_per_crime
from hpccrime.analysis.window import Window
from hpccrime.arrays import Floats
from hpccrime.errors import caution
from hpccrime.geometry.frame import Frame
from hpccrime.geometry.grid import Grid
from hpccrime.report import run_maps
from hpccrime.report.atlas import A_YEAR, Atlas, change_layer, crime_layers, moment
from hpccrime.report.district_changes import LEAST_BURGLARIES, change_section
from hpccrime.report.districts import district_section, district_sums
from hpccrime.report.facts import ZONES, cell_text, differing_key, subject_of
from hpccrime.report.parts import (
    Columns,
    Page,
    PageSection,
    counted,
    numbers,
    overview,
)
from hpccrime.report.places import NamedShapes, Places
from hpccrime.report.plain_words import fewer_or_more
from hpccrime.report.provenance import grounds, warnings_of_fits, with_lack_of_records

#: The two runs to compare: the baseline and the scenario, or the first run and the second.
Pair = tuple[Window, Window]


#: The names of the runs of a pair, where the second has a plan that the first lacks.
SIDES = ("Baseline", "Scenario")
_RUNS = ("First run", "Second run")
SIDES_MEANING = "The baseline is without the plan, and the scenario is with it."


def span(window: Window) -> str:
    return run_maps.from_to(window.run.case, window.start, window.end)


def pair_atlas(pair: Pair, names: Sequence[str], places: Places) -> Atlas:
    before, after = runs = [each.run for each in pair]
    frame, own = before.place.frame, [run_maps.page_grid(each.place) for each in runs]
    corners = np.reshape([each.bounds for each in own], (4, 2))
    bounds = np.r_[corners.min(axis=0), corners.max(axis=0)]
    finest = float(np.ptp(corners, axis=0).max()) / run_maps.MOST_PIXELS
    grid = Grid.covering(bounds, max(finest, min(each.spacing for each in own)))
    unit, factors = run_maps.rate_scale(runs)
    images = {
        name: factor * Canvas(each.run, grid).average("crime_rate", each.start, each.end)
        for name, each, factor in zip(names, pair, factors, strict=True)
    }
    layers, shown, label = crime_layers(images, unit), list(images.values()), span(pair[1])
    if frame != after.place.frame:
        if places.files():
            caution("the runs lie on different maps, so no districts or roads are drawn.")
        note = "The runs lie on different maps, so the two pictures do not line up."
        return Atlas(grid, Frame(), layers, [moment(label, shown)], note=note)
    shown.append(shown[1] - shown[0])
    layers.append(change_layer("Difference", unit, shown[2]))
    regions = run_maps.intervention_regions(after)
    first, second = map(str.lower, names)
    note = f"{SIDES_MEANING} " * (names == SIDES)
    note += f"The maps show the crime rate. The difference is the {second} minus the {first}: blue "
    note += "is less crime, and red more." + " A black line marks the plan's area." * bool(regions)
    places = run_maps.with_own_roads(places, after)
    return Atlas(grid, frame, layers, [moment(label, shown)], places, regions, note, main=2)


def by_district(districts: NamedShapes, pair: Pair) -> tuple[Floats, str]:
    """Return each run's total crime by district, or for an instant its mean rate, and the unit."""
    is_span, rows = pair[0].start < pair[0].end, []
    scale = burglaries_per_crime if is_span else run_maps.yearly_rate
    runs = [each.run for each in pair]
    is_real = all(factors := run_maps.on_one_scale(runs, [scale(run) or 0.0 for run in runs]))
    for window, factor in zip(pair, factors, strict=True):
        run = window.run
        crime = window.crime() if is_span else run.weights * run.field("crime_rate", window.end)
        sums = district_sums(districts, run, {"crime": crime, "area": run.weights})
        divisor = np.where(sums["area"] > 0, 1.0 if is_span else sums["area"], np.nan)
        rows.append((factor if is_real else 1.0) * sums["crime"] / divisor)
    real, plain = ("burglaries", "the crime integral") if is_span else (A_YEAR, "the crime rate")
    return np.array(rows), real if is_real else plain


def _percent_words(percent: float | None) -> str:
    if percent is None or percent != percent:
        return "a change from no crime at all"
    if abs(percent) < 0.05:
        return "next to no change"
    return f"{abs(percent):.1f}% {'less' if percent < 0 else 'more'} burglary"


def _change_columns(before: Floats, after: Floats, names: Sequence[str], form: str) -> Columns:
    # The change is the first column, so that it is visible on a narrow screen.
    return {
        "Change": numbers(after - before, f"+{form}"),
        "Percent": numbers(100 * (after / np.where(before > 0, before, np.nan) - 1), "+.1f", "%"),
        names[0]: numbers(before, form),
        names[1]: numbers(after, form),
    }


def _district_sections(
    districts: NamedShapes, pair: Pair, names: Sequence[str]
) -> list[PageSection]:
    """Return the table of districts. Amounts in model units get a second one, for specialists."""
    (before, after), unit = by_district(districts, pair)
    changes, frame, is_real = after - before, pair[0].run.place.frame, "burglaries" in unit
    columns = _change_columns(before, after, names, ",.1f" if is_real else ".4g")
    percents = 100 * changes / np.where(before > 0, before, np.nan)

    def amount(k: int) -> str:
        if unit == "burglaries":
            return fewer_or_more(changes[k])
        return _percent_words(percents[k]).removesuffix(" burglary")

    plain = columns if is_real else {"Percent": columns["Percent"]}
    told = span(pair[1]) + f", in {unit}" * is_real
    told += f": the {names[1].lower()} against the {names[0].lower()}."
    section = change_section(
        districts,
        frame,
        plain,
        told,
        changes=changes,
        before=before,
        amount=amount,
        least=LEAST_BURGLARIES * is_real,
    )
    if is_real:
        return [section]
    told = f"The figures are {unit}, in model units."
    amounts = district_section(districts, frame, columns, abs(changes), told, name="amounts")
    return [section, replace(amounts, for_specialists=True)]


def _zone_sections(effect: dict[str, Any], frame: Frame) -> list[PageSection]:
    """Return the table of zones. Amounts in model units get a second one, for specialists."""
    is_real, title = effect["unit"] == "burglaries", "In and around the plan's area"
    before, after = (np.array([effect[z][key] for z in ZONES]) for key in ("baseline", "scenario"))
    table: Columns = {"Where": list(ZONES.values())}
    table |= _change_columns(before, after, SIDES, ",.1f" if is_real else ".4g")
    width, metres = effect["ring_width"], frame.metres_per_unit
    told = "In burglaries. " * is_real + zones_meaning(metres and width * metres)
    plain = table if is_real else {key: table[key] for key in ("Where", "Percent")}
    implied = [effect["implication"]] if effect["attributable"] and effect["implication"] else []
    details = [f"The ring is {width:g} wide, in model units.", *implied]
    details += ["The table has the crime integral."] * (not is_real)
    return [
        PageSection("zones", title, [told], table=plain),
        PageSection(
            "zone-details", title, details, table={} if is_real else table, for_specialists=True
        ),
    ]


def zones_meaning(ring_metres: float | None) -> str:
    band = f"the {ring_metres:,.0f} m" if ring_metres else "a band"
    return f"The region is the plan's area, and the ring is {band} around it."


def runs_sections(found: dict[str, Any]) -> list[PageSection]:
    """Tabulate the two runs and how their cases differ. A plan's baseline always comes first."""
    effect, differences = found.get("intervention"), found["differences"]
    sides = list(zip(found["runs"], ("first", "second"), strict=True))
    sides.sort(key=lambda side: bool(effect and side[0]["run"] != effect["baseline"]))
    keys = [key for key in sides[0][0] | sides[1][0] if key != "run"]
    figures: Columns = {"Figure": [key.replace("_", " ") for key in keys]}
    settings: Columns = {"Key": [differing_key(each) for each in differences]}
    for name, (run, which) in zip(SIDES if effect else _RUNS, sides, strict=True):
        figures[name] = [cell_text(run.get(key), "–") for key in keys]
        settings[name] = [cell_text(each[which], "–") for each in differences]
    settings["Affects the results"] = ["yes" if e["affects_results"] else "no" for e in differences]
    same = [] if differences else ["The cases are the same."]
    return [
        PageSection("runs", "The two runs, in model units", table=figures, for_specialists=True),
        PageSection(
            "differences", "How the cases differ", same, table=settings, for_specialists=True
        ),
    ]


def _effect_texts(found: dict[str, Any], pair: Pair) -> tuple[str, dict[str, str]]:
    effect, (before, after) = found["intervention"], (each.run for each in pair)
    region, ring, city = (_percent_words(effect[z]["percent"]) for z in ("region", "ring", "city"))
    cause = "the plan means" if effect["attributable"] else "the plan and other changes mean"
    answer = f"In this simulation, {cause} {region} in the plan's area, and {city} overall."
    result = f"Just around the plan's area, there is {ring}."
    if effect["unit"] == "burglaries":
        region, ring, city = (
            fewer_or_more(effect[z]["change"]) for z in ("region", "ring", "city")
        )
        result = (
            f"In burglaries, that is {region} in the plan's area, {ring} just around it, and "
            f"{city} in the whole city."
        )
    if not effect["attributable"]:
        result = f"{subject_of(effect)}. {result}"
    plans = (
        run_maps.describe_intervention(after.case, k) for k in own_interventions(after, before)
    )
    return answer, overview(
        f"{span(pair[1])}, what would this plan change? {' '.join(plans)}",
        result,
        f"This is one pair of simulations, with no range. {grounds([before, after])}",
    )


def _difference_texts(found: dict[str, Any], pair: Pair) -> tuple[str, dict[str, str]]:
    (first, second), runs = found["runs"], [each.run for each in pair]
    share = found["relative_difference"]["crime_rate_mean"]
    answer = "The first simulation has no burglary to compare the second with."
    if share is not None:
        amount = (
            "about as much burglary as"
            if abs(share) < 5e-4
            else f"{_percent_words(100 * share)} than"
        )
        answer = f"The second simulation has {amount} the first."
    names = [run.path.resolve().name for run in runs]
    count = sum(each["affects_results"] for each in found["differences"])
    return answer, overview(
        f"{span(pair[1])}, how do two simulations differ?"
        + " The first is “{}”, and the second “{}”.".format(*names) * (names[0] != names[1])
        + f" They differ in {counted(count, 'setting')} that can affect the results.",
        f"The first has {counted(first['hotspots'], 'hotspot')}, and the second "
        f"{second['hotspots']}.",
        f"These are two single simulations, with no range. {grounds(runs)}",
    )


def comparison_page(found: dict[str, Any], pair: Pair, places: Places) -> Page:
    effect, runs = found.get("intervention"), [each.run for each in pair]
    names = SIDES if effect else _RUNS
    answer, summary = (_effect_texts if effect else _difference_texts)(found, pair)
    sections = _zone_sections(effect, runs[1].place.frame) if effect else []
    if places.districts:
        sections += _district_sections(places.districts, pair, names)
    return Page(
        f"{run_maps.title_of(runs[1])}: a comparison",
        with_lack_of_records(answer, runs),
        summary,
        pair_atlas(pair, names, places),
        sections + runs_sections(found),
        [*found["notes"], *warnings_of_fits(runs)],
    )
