"""The pages that score maps against recorded burglaries: for a backtest, and for a run."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from hpccrime.analysis.scoring import TOP_PERCENTS, Scoring
from hpccrime.arrays import Floats
from hpccrime.fitting.cells import Cells
from hpccrime.fitting.wording import gain_in_words
from hpccrime.report.atlas import A_YEAR, Atlas, crime_layers, moment
from hpccrime.report.cell_maps import FEWEST_POOLED, FEWEST_SHOWN, Squares
from hpccrime.report.charts import hit_rate_chart
from hpccrime.report.districts import district_section
from hpccrime.report.parts import (
    Columns,
    Page,
    PageSection,
    Sortable,
    counted,
    number,
    numbers,
    overview,
)
from hpccrime.report.places import NamedShapes, Places
from hpccrime.report.run_maps import from_to
from hpccrime.settings import quantities
from hpccrime.storage.results import Results

_CURVES = (
    "Each map ranks the area from its highest rate down. A curve shows the share of the burglaries "
    "that fell in that much of the area, so a higher one is better."
)
_TOO_FEW = f" With fewer than {FEWEST_SHOWN} burglaries, those recorded are not mapped."
_SMALL_DISTRICT_KM2 = 0.5
SCORES = {f"top_{top}": (f"Top {top}%", ".1%") for top in TOP_PERCENTS}
SCORES |= {"log_score": ("Log score", ".4f"), "total_error": ("Error of the total", ".2f")}
#: The scores for which the model's difference from each rival forecast is shown.
GAINS = {key: SCORES[key] for key in ("top_10", "log_score", "total_error")}


@dataclass(frozen=True)
class Backtest:
    """The result of a backtest. `found` is what --json prints.

    `expected` and `recorded` hold the burglaries by kind of zone ("cells", "districts", "city"),
    summed over the `days` of the periods whose records have no gap.
    """

    title: str
    found: dict[str, Any]
    cells: Cells
    expected: dict[str, Floats]
    recorded: dict[str, Floats]
    days: int
    places: Places


def _words(name: str) -> str:
    return name.replace("_", " ")


def _gain(difference: dict[str, Any] | None, form: str) -> Sortable:
    estimate = None if difference is None else difference["estimate"]
    return Sortable(gain_in_words(difference, form), estimate)


def _verdict(found: dict[str, Any]) -> str:
    groups: dict[str, list[str]] = {}
    for name, each in found["differences"].items():
        if (ends := each["log_score"]["interval"]) is None:
            return "There are too few periods to tell the model from its rivals by more than luck."
        side = "better than" if ends[0] > 0 else "worse than" if ends[1] < 0 else "level with"
        groups.setdefault(side, []).append(_words(name))
    told = "; ".join(f"{side} {' and '.join(names)}" for side, names in groups.items())
    return f"By the log score and its 95% interval, the model is {told}."


def _hit_rate_section(curves: dict[str, list[float]], table: Columns, *notes: str) -> PageSection:
    charts = [hit_rate_chart(curves, 100), hit_rate_chart(curves, 20)]
    return PageSection("scores", "Hit rates", [_CURVES], charts=charts, table=table, notes=notes)


def _backtest_sections(found: dict[str, Any]) -> list[PageSection]:
    scores: Columns = {"Forecast": [_words(name) for name in found["scores"]]}
    for key, (heading, form) in SCORES.items():
        scores[heading] = [number(each[key], form) for each in found["scores"].values()]
    gains: Columns = {"Rival": [_words(name) for name in found["differences"]]}
    for key, (heading, form) in GAINS.items():
        gains[heading] = [_gain(each[key], f"+{form}") for each in found["differences"].values()]
    score = "The log score is in nats a burglary over a uniform map, and a higher one is better."
    told = "With 95% intervals. A lower error is better."
    return [
        _hit_rate_section(found["hit_rates"], scores, score),
        PageSection("differences", "The model less each rival", [told], table=gains),
    ]


def _backtest_by_district(test: Backtest, districts: NamedShapes) -> PageSection:
    import shapely

    expected, recorded = test.expected["districts"], test.recorded["districts"]
    is_small = shapely.area(districts.in_frame(test.cells.frame)) < _SMALL_DISTRICT_KM2 * 1e6
    is_withheld = is_small & (recorded < FEWEST_POOLED)
    shown = np.where(is_withheld, np.nan, recorded)
    columns: Columns = {
        "Recorded": numbers(shown, ",.0f"),
        "Forecast": numbers(expected, ",.1f"),
        "Forecast less recorded": numbers(expected - shown, "+,.1f"),
    }
    told = f"Burglaries over {counted(test.days, 'day')}: all periods without a gap in the records."
    if is_withheld.any():
        told += (
            f" Under {FEWEST_POOLED} in a district of under {_SMALL_DISTRICT_KM2:g} km² are not "
            "shown, since they could point to an address."
        )
    return district_section(districts, test.cells.frame, columns, np.fmax(shown, -1), told)


def backtest_page(test: Backtest) -> Page:
    found, cells, squares = test.found, test.cells, Squares.of(test.cells)
    yearly = quantities.YEAR / quantities.DAY / max(1, test.days)
    images = squares.recorded(cells.image(test.recorded["cells"]), yearly)
    note = squares.note + _TOO_FEW * (not images)
    expected = squares.density(cells.image(test.expected["cells"]))
    images["The model's forecasts, added up"] = yearly * expected
    sections = _backtest_sections(found)
    if districts := test.places.districts:
        sections.append(_backtest_by_district(test, districts))
    shares = {_words(name): each["top_10"] for name, each in found["scores"].items()}
    held = ", ".join(f"{k} {each['central_90']:.0%}" for k, each in found["calibration"].items())
    layers = crime_layers(images, A_YEAR)
    shown = [moment("From {start} to {end}".format(**found), list(images.values()))]
    return Page(
        f"{test.title}: a backtest",
        "",
        overview(
            "How well would the model have forecast the {incidents:,} burglaries from {start} to "
            "{end}? It forecast {span} at a time, from the days before alone, and "
            "so did three simpler rivals. All were tuned up to {tuned_up_to}. "
            "{seasons[note]}".format(**found, span=counted(found["days"], "day")),
            f"The tenth of the area that the model ranked highest had {shares.pop('model'):.1%} "
            "of the burglaries. The rivals: "
            f"{', '.join(f'{name} {v:.1%}' for name, v in shares.items())}.",
            _verdict(found)
            + f" Counts within the central 90% of its forecast: {held}." * bool(held),
        ),
        Atlas(squares.grid, cells.frame, layers, shown, test.places, note=note),
        sections,
        found["warnings"],
        is_from_records=True,
    )


def scoring_page(run: Results, scored: Scoring, found: dict[str, Any], places: Places) -> Page:
    """Build the page that compares a run's map with recorded incidents.

    The two may cover different periods, so each map is shown relative to its own mean.
    """
    frame = run.place.frame
    squares = Squares(scored.grid, scored.areas, frame.metres_per_unit or 1.0)
    area, count = float(scored.areas.sum()), float(np.nansum(scored.counts))
    images = squares.recorded(scored.counts, area / max(1, count))
    note = squares.note + _TOO_FEW * (not images)
    crime = scored.maps["model"] * scored.areas
    images["The run's mean crime rate"] = squares.density(crime) * area / (np.nansum(crime) or 1.0)
    scores = found["scores"]
    table: Columns = {"Map": [_words(name) for name in scores]}
    for top in scores["model"]["percent_in_top"]:
        percents = (each["percent_in_top"][top] for each in scores.values())
        table[f"Top {top}%"] = numbers(percents, ".1f", "%")
    table["Correlation"] = [number(each["correlation"], ".3f") for each in scores.values()]
    curves = {name: each for name, each in scored.hit_rates().items() if name != "uniform"}
    shares = {name: each["percent_in_top"]["10"] for name, each in scores.items()}
    result = (
        f"The tenth of the area that the run ranks highest had {shares['model']:.1f}% of them. "
        "Chance would give 10%"
    )
    if "kernel_density" in shares:
        result += f", and a map of earlier incidents gives {shares['kernel_density']:.1f}%"
    span = from_to(run.case, found["start"], found["end"])
    layers, shown = crime_layers(images, "times the city's mean"), list(images.values())
    return Page(
        f"{run.case.title or run.path.resolve().name}: against the records",
        "",
        overview(
            f"Does the run's map of crime match where {count:,.0f} burglaries were recorded?",
            f"{result}.",
            "This is one run against one set of records, with no interval. It flatters a run that "
            "was made from the same records.",
        ),
        Atlas(squares.grid, frame, layers, [moment(span, shown)], places, note=note),
        [_hit_rate_section(curves, table), PageSection("records", "The records", found["notes"])],
        is_from_records=True,
    )
