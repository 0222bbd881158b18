"""The pages that score maps against recorded burglaries: for a backtest, and for a run."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np

from hpccrime.analysis.scoring import TOP_PERCENTS, Scoring
from hpccrime.arrays import Floats
from hpccrime.fitting.cells import Cells
from hpccrime.report.atlas import A_YEAR, Atlas, crime_layers, moment
from hpccrime.report.cell_maps import FEWEST_SHOWN, Squares
from hpccrime.report.charts import hit_rate_chart, lead_charts
from hpccrime.report.districts import district_section
from hpccrime.report.parts import (
    Columns,
    Page,
    PageSection,
    Sortable,
    counted,
    formatted,
    number,
    numbers,
    overview,
)
from hpccrime.report.places import NamedShapes, Places
from hpccrime.report.plain_words import RIVALS, backtest_hits, backtest_standings, backtest_verdict
from hpccrime.report.provenance import uses_no_records, warnings_of_fits
from hpccrime.report.run_maps import from_to, title_of
from hpccrime.report.withholding import WITHHELD, is_withheld
from hpccrime.settings import quantities
from hpccrime.storage.results import Results

_CURVES = (
    "Each map ranks the area from its highest risk down. A curve shows the share of the burglaries "
    "that fell in that much of the area, so a higher one is better."
)
_LEADS = (
    "Suppose that each forecast picks the same amount of the city as most at risk. A curve shows "
    "how many more of every 100 burglaries fell in the model's pick than in the simpler method's. "
    "Above the grey line the model did better, and below it worse. Small gaps may be luck."
)
#: What the pages call the forecasts of a backtest, and the maps that a run is scored beside.
_NAMES = {"model": "The model", "uniform": "A blind guess", "kernel_density": "Earlier map"}
_NAMES |= {key: name for key, (name, _) in RIVALS.items()}
_TOO_FEW = f" With fewer than {FEWEST_SHOWN} burglaries, those recorded are not mapped."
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


def gain_in_words(difference: dict[str, Any] | None, form: str) -> str:
    if difference is None:
        return "not scored"
    ends = " to ".join(formatted(end, form) for end in difference["interval"] or ())
    return f"{formatted(difference['estimate'], form)} ({ends or 'too few periods'})"


def _gain(difference: dict[str, Any] | None, form: str) -> Sortable:
    estimate = None if difference is None else difference["estimate"]
    return Sortable(gain_in_words(difference, form), estimate)


def _rivals_section(found: dict[str, Any]) -> PageSection:
    curves, standings = dict(found["hit_rates"]), backtest_standings(found)
    own = curves.pop("model")
    facts = {
        name: f"{meaning.capitalize()}."
        + (f" The model did {standings[key]} this." if standings else "")
        for key, (name, meaning) in RIVALS.items()
    }
    charts = lead_charts(own, {name: curves[key] for key, (name, _) in RIVALS.items()})
    return PageSection("rivals", "Against three simpler methods", [_LEADS], facts, charts)


def _backtest_details(found: dict[str, Any]) -> list[PageSection]:
    def names(keys: Iterable[str]) -> list[str]:
        return [f"{_NAMES[key]} ({_words(key)})" if key in RIVALS else _NAMES[key] for key in keys]

    scores: Columns = {"Forecast": names(found["scores"])}
    for key, (heading, form) in SCORES.items():
        scores[heading] = [number(each[key], form) for each in found["scores"].values()]
    gains: Columns = {"Rival": names(found["differences"])}
    for key, (heading, form) in GAINS.items():
        gains[heading] = [_gain(each[key], f"+{form}") for each in found["differences"].values()]
    scored = [
        "“Top 10%” is the share of the burglaries that fell in the tenth of the area that a "
        "forecast ranked highest. The log score is in nats a burglary over a uniform map."
    ]
    if held := [f"{k} {each['central_90']:.0%}" for k, each in found["calibration"].items()]:
        scored.append(f"Counts within the central 90% of the model's forecast: {', '.join(held)}.")
    told = [
        "With 95% intervals. A lower error is better. The model counts as better or worse than a "
        "rival if the interval of the log score leaves out 0."
    ]
    return [
        PageSection("scores", "Hit rates and scores", scored, table=scores, for_specialists=True),
        PageSection(
            "differences", "The model minus each rival", told, table=gains, for_specialists=True
        ),
    ]


def _backtest_sureness(found: dict[str, Any]) -> str:
    told = f"It rests on {counted(found['periods'], 'forecast')}."
    if backtest_standings(found):
        told += " “Better” or “worse” is said only where luck is unlikely to explain the gap."
    places = {"districts": "a district's", "city": "the city's"}
    for kind in filter(found["calibration"].get, places):
        share = found["calibration"][kind]["central_90"]
        return (
            f"{told} The likely range for {places[kind]} count, which is meant to hold 90% of the "
            f"time, held {share:.0%} of the time."
        )
    return told


def _backtest_by_district(test: Backtest, districts: NamedShapes) -> PageSection:
    import shapely

    expected, recorded = test.expected["districts"], test.recorded["districts"]
    km2 = shapely.area(districts.in_frame(test.cells.frame)) / 1e6
    is_hidden = is_withheld(km2, recorded, float(test.recorded["cells"].sum()))
    shown = np.where(is_hidden, np.nan, recorded)
    columns: Columns = {
        "Recorded": numbers(shown, ",.0f"),
        "Forecast": numbers(expected, ",.1f"),
        "Forecast less recorded": numbers(expected - shown, "+,.1f"),
    }
    told = f"Burglaries over {counted(test.days, 'day')}: all periods without a gap in the records."
    told += f" {WITHHELD}" * bool(is_hidden.any())
    return district_section(districts, test.cells.frame, columns, np.fmax(shown, -1), told)


def backtest_page(test: Backtest) -> Page:
    found, cells, squares = test.found, test.cells, Squares.of(test.cells)
    yearly = quantities.YEAR / quantities.DAY / max(1, test.days)
    recorded = squares.recorded(cells.image(test.recorded["cells"]), yearly)
    note = squares.note + _TOO_FEW * (not recorded)
    images = squares.beside(recorded, "Forecast", cells.image(test.expected["cells"]), yearly)
    sections = [_rivals_section(found)]
    if districts := test.places.districts:
        sections.append(_backtest_by_district(test, districts))
    layers = crime_layers(images, A_YEAR)
    shown = [moment("From {start} to {end}".format(**found), list(images.values()))]
    return Page(
        f"{test.title}: a backtest",
        backtest_verdict(found),
        overview(
            "How well would the model have forecast the {incidents:,} burglaries from {start} to "
            "{end}? It forecast {span} at a time, from the days before alone, and "
            "so did three simpler methods. All were tuned up to {tuned_up_to}. "
            "{seasons[note]}".format(**found, span=counted(found["days"], "day")),
            backtest_hits(found),
            _backtest_sureness(found),
        ),
        Atlas(squares.grid, cells.frame, layers, shown, test.places, note=note),
        sections + _backtest_details(found),
        found["warnings"],
        is_from_records=True,
    )


def _scoring_sections(scored: Scoring, found: dict[str, Any]) -> list[PageSection]:
    scores = found["scores"]
    table: Columns = {"Map": [_NAMES[key] for key in scores]}
    for top in scores["model"]["percent_in_top"]:
        percents = (each["percent_in_top"][top] for each in scores.values())
        table[f"Top {top}%"] = numbers(percents, ".1f", "%")
    table["Correlation"] = [number(each["correlation"], ".3f") for each in scores.values()]
    curves = {_NAMES[key]: each for key, each in scored.hit_rates().items() if key != "uniform"}
    told, charts = [_CURVES], [hit_rate_chart(curves)]
    if len(curves) > 1:
        told.append("The second chart shows the gap to a simple map of earlier burglaries.")
        charts += lead_charts(curves.pop(_NAMES["model"]), curves)
    return [
        PageSection("hits", "How many burglaries each map catches", told, charts=charts),
        PageSection("scores", "Hit rates and scores", table=table, for_specialists=True),
        PageSection("records", "The records", found["notes"], for_specialists=True),
    ]


def scoring_page(run: Results, scored: Scoring, found: dict[str, Any], places: Places) -> Page:
    """Build the page that compares a run's map with recorded incidents.

    The two may cover different periods, so each map is shown relative to its own mean.
    """
    frame = run.place.frame
    squares = Squares(scored.grid, scored.areas, frame.metres_per_unit or 1.0)
    area, count = float(scored.areas.sum()), max(1.0, float(np.nansum(scored.counts)))
    recorded = squares.recorded(scored.counts, area / count)
    note = squares.note + _TOO_FEW * (not recorded)
    crime = scored.maps["model"] * scored.areas
    expected = crime * count / (np.nansum(crime) or 1.0)
    images = squares.beside(recorded, "Simulated", expected, area / count)
    shares = {name: each["percent_in_top"]["10"] for name, each in found["scores"].items()}
    answer = (
        f"The tenth of the area that the simulation marks as most at risk had "
        f"{shares['model']:.0f}% of the recorded burglaries, where a blind guess would reach 10%."
    )
    rival = "There were no earlier burglaries from which to draw a simple map to compare it with."
    if "kernel_density" in shares:
        rival = f"A simple map of earlier burglaries reached {shares['kernel_density']:.0f}%."
    if uses_no_records([run]):
        answer += " The simulation itself was made without any burglary records."
    span = from_to(run.case, found["start"], found["end"])
    layers, shown = crime_layers(images, "times the city's average"), list(images.values())
    return Page(
        f"{title_of(run)}: against the records",
        answer,
        overview(
            f"Does the simulation's map match where {count:,.0f} burglaries were recorded?",
            f"The simulation's map reached {shares['model']:.0f}%. {rival}",
            "This is one simulation against one set of records, so a small gap may be luck. The "
            "test flatters a simulation that was made from the same records.",
        ),
        Atlas(squares.grid, frame, layers, [moment(span, shown)], places, note=note),
        _scoring_sections(scored, found),
        ["The simulation is unfinished."] * (run.summary["status"] != "finished")
        + warnings_of_fits([run]),
        is_from_records=True,
    )
