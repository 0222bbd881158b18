"""The page that compares two runs: a map of each, their difference, and tables."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from hpccrime.analysis.canvas import Canvas
from hpccrime.analysis.causes import own_interventions
from hpccrime.analysis.units import burglaries_per_crime, when
from hpccrime.analysis.window import Window
from hpccrime.arrays import Floats
from hpccrime.errors import caution
from hpccrime.geometry.frame import Frame
from hpccrime.geometry.grid import Grid
from hpccrime.report import run_maps
from hpccrime.report.atlas import A_YEAR, Atlas, change_layer, crime_layers, moment
from hpccrime.report.districts import district_section, district_sums
from hpccrime.report.facts import ZONES, cell_text, differing_key, subject_of
from hpccrime.report.parts import (
    Columns,
    Page,
    PageSection,
    counted,
    number,
    numbers,
    overview,
    rounded,
)
from hpccrime.report.places import NamedShapes, Places

#: The two runs to compare: the baseline and the scenario, or the first run and the second.
Pair = tuple[Window, Window]


def span(window: Window) -> str:
    start, end = (when(window.run.case, each) for each in (window.start, window.end))
    return f"From {start} to {end}" if window.start < window.end else f"At {end}"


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
        note = "The runs lie on different maps, so each is drawn in its own model coordinates."
        return Atlas(grid, Frame(), layers, [moment(label, shown)], note=note)
    shown.append(shown[1] - shown[0])
    layers.append(change_layer("Difference", unit, shown[2]))
    regions = run_maps.intervention_regions(after)
    first, second = map(str.lower, names)
    note = f"The maps show the crime rate. The difference is the {second} minus the {first}: blue "
    note += "is less crime, and red more." + " A black line marks an intervention." * bool(regions)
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


def _district_section(districts: NamedShapes, pair: Pair, names: Sequence[str]) -> PageSection:
    (before, after), unit = by_district(districts, pair)
    form, changes = ",.1f" if "burglaries" in unit else ".4g", after - before
    # The change is the first column, so that it is visible on a narrow screen.
    columns: Columns = {"Change": numbers(changes, f"+{form}")}
    columns["Percent"] = numbers(100 * changes / np.where(before > 0, before, np.nan), "+.1f", "%")
    columns |= {names[0]: numbers(before, form), names[1]: numbers(after, form)}
    told = f"{span(pair[1])}, in {unit}. The largest change comes first."
    return district_section(districts, pair[0].run.place.frame, columns, abs(changes), told)


def _zone_section(found: dict[str, Any], frame: Frame) -> PageSection:
    effect = found["intervention"]
    form = ",.1f" if effect["unit"] == "burglaries" else ".4g"
    table: Columns = {"Where": list(ZONES.values())}
    table["Change"] = [number(effect[zone]["change"], f"+{form}") for zone in ZONES]
    table["Percent"] = [number(effect[zone]["percent"], "+.1f", "%") for zone in ZONES]
    table["Baseline"] = [number(effect[zone]["baseline"], form) for zone in ZONES]
    table["Scenario"] = [number(effect[zone]["scenario"], form) for zone in ZONES]
    width, metres = effect["ring_width"], frame.metres_per_unit
    ring = f"{width * metres:,.0f} m" if metres else f"{width:g} in model units"
    told = f"In {effect['unit']}. The ring reaches {ring} around the region."
    implied = [effect["implication"]] if effect["attributable"] and effect["implication"] else []
    return PageSection("zones", "In and around the region", [told], table=table, notes=implied)


def runs_sections(found: dict[str, Any]) -> list[PageSection]:
    (first, second), differences = found["runs"], found["differences"]
    figures: Columns = {
        "Figure": [key.replace("_", " ") for key in first | second],
        "First run": [cell_text(first.get(key), "–") for key in first | second],
        "Second run": [cell_text(second.get(key), "–") for key in first | second],
    }
    settings: Columns = {
        "Key": [differing_key(each) for each in differences],
        "First run": [cell_text(each["first"], "–") for each in differences],
        "Second run": [cell_text(each["second"], "–") for each in differences],
        "Affects the results": ["yes" if each["affects_results"] else "no" for each in differences],
    }
    same = [] if differences else ["The cases are the same."]
    return [
        PageSection("runs", "The two runs, in model units", table=figures),
        PageSection("differences", "How the cases differ", same, table=settings),
    ]


def changes_sentence(effect: dict[str, Any]) -> str:
    unit = "burglaries" if effect["unit"] == "burglaries" else "units of crime"

    def change(zone: str) -> str:
        amount, percent = effect[zone]["change"], effect[zone]["percent"]
        size = f"{abs(amount):,.1f}" if unit == "burglaries" else rounded(abs(amount))
        told = f"{size} {'fewer' if amount < 0 else 'more'} {unit}"
        return told + ("" if percent is None else f" ({percent:+.1f}%)")

    return (
        f"The region has {change('region')}, the ring around it {change('ring')}, and the whole "
        f"city {change('city')}."
    )


def _effect_sentences(found: dict[str, Any], pair: Pair) -> tuple[str, str, str]:
    result = changes_sentence(effect := found["intervention"])
    sureness = "This is one pair of simulations, with no range. A scenario of a fit gives one."
    if not effect["attributable"]:
        result = f"{subject_of(effect)}. {result}"
    before, after = (each.run for each in pair)
    plans = (
        run_maps.describe_intervention(after.case, k) for k in own_interventions(after, before)
    )
    return f"{span(pair[1])}, what would this change? {' '.join(plans)}", result, sureness


def _plain_sentences(found: dict[str, Any], pair: Pair) -> tuple[str, str, str]:
    first, second = found["runs"]
    result = f"The first has {counted(first['hotspots'], 'hotspot')}, "
    result += f"and the second {second['hotspots']}."
    if (share := found["relative_difference"]["crime_rate_mean"]) is not None:
        result += f" The second's mean crime rate differs by {share:+.1%}."
    count = sum(each["affects_results"] for each in found["differences"])
    return (
        f"{span(pair[1])}, how does the run {second['run']} differ from the run {first['run']}?",
        result,
        f"These are two single simulations, with no range. Settings that differ and affect the "
        f"results: {count}.",
    )


def comparison_page(found: dict[str, Any], pair: Pair, places: Places) -> Page:
    after, has_effect = pair[1], "intervention" in found
    names = ("Baseline", "Scenario") if has_effect else ("First run", "Second run")
    sections = [_zone_section(found, after.run.place.frame)] if has_effect else []
    if places.districts:
        sections.append(_district_section(places.districts, pair, names))
    return Page(
        f"{after.run.case.title or after.run.path.resolve().name}: a comparison",
        "",
        overview(*(_effect_sentences if has_effect else _plain_sentences)(found, pair)),
        pair_atlas(pair, names, places),
        sections + runs_sections(found),
        found["notes"],
    )
