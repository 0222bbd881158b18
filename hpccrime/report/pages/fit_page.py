"""A fit's page. It is made from the fit's directory, which stores no individual incident."""

import datetime
from typing import Any

import numpy as np

from hpccrime.arrays import Array, Floats
from hpccrime.fitting.cells import Cells
from hpccrime.fitting.city import City
from hpccrime.fitting.daily_totals import DailyTotals
from hpccrime.fitting.records import WEEK
from hpccrime.fitting.wording import findings, fit_sureness, fit_warnings, parameter_rows
from hpccrime.report.atlas import A_YEAR, Atlas, crime_layers, moment
from hpccrime.report.cell_maps import Squares
from hpccrime.report.districts import district_section
from hpccrime.report.pages.knox_table import knox_section
from hpccrime.report.parts import Chart, Columns, Curve, Page, PageSection, numbers, overview
from hpccrime.report.places import Places
from hpccrime.report.plain_words import listed, near_repeats_verdict, roughly
from hpccrime.report.run_maps import concentration_sentence

_RECENT_DAYS = 365


def page_data(city: City, yearly: float) -> dict[str, Array]:
    """Reduce the records to what the page shows: a blurred map of the last year, scaled to `yearly`
    burglaries, and the city's recorded and expected weekly totals."""
    cells, records = city.cells, city.records
    counts = records.counts(records.length - _RECENT_DAYS, records.length, len(cells))
    recorded = Squares.of(cells).recorded(cells.image(counts), yearly / float(counts.sum() or 1))
    totals = DailyTotals(records, records.length, WEEK)
    weeks = [
        (day, records.totals[day : day + WEEK].sum(), totals.ahead(day, WEEK).sum())
        for day in range(records.length % WEEK + WEEK, records.length, WEEK)
    ]
    found: dict[str, Array] = {"weeks": np.array(weeks).reshape(-1, 3)}
    for title, image in recorded.items():
        found |= {"recorded": image.astype(np.float16), "recorded_title": np.array(title)}
    return found


def _weeks_section(first_day: str, weeks: Floats) -> PageSection:
    days, came, expected = weeks.T.tolist()
    dates = [str(datetime.date.fromisoformat(first_day) + datetime.timedelta(d)) for d in days]
    curves = [Curve("recorded", dates, came, "points")]
    curves += [Curve("expected from the weeks before", dates, expected)]
    chart = Chart("Week", "Burglaries a week", curves, x_type="date")
    return PageSection("weeks", "The city's total", charts=[chart])


def _specialists_sections(summary: dict[str, Any]) -> list[PageSection]:
    said, names = findings(summary), ("What", "Value", "How sure")
    table: Columns = dict(zip(names, zip(*parameter_rows(summary), strict=True), strict=True))
    told = [said.contagion, said.assumptions, said.residuals, said.hotspots]
    records = [said.records, summary["account"]]
    return [
        PageSection(
            "parameters", "What the data determine", told, table=table, for_specialists=True
        ),
        *([knox_section(summary["near_repeats"])] if "near_repeats" in summary else []),
        PageSection("records", "The records", records, for_specialists=True),
    ]


def _atlas(
    summary: dict[str, Any], cells: Cells, yearly: Floats, data: dict[str, Array], places: Places
) -> Atlas:
    squares = Squares.of(cells)
    recorded, note = {}, squares.note
    if "recorded" in data:
        recorded[str(data["recorded_title"])] = data["recorded"].astype(float)
        note += f" The recorded map is of the last {_RECENT_DAYS} days at most, scaled to a year."
    # The recorded map is of all the incidents if they span less than a year.
    years = min(1.0, summary["incidents"] / summary["burglaries_per_year"])
    title = "Fitted: the lasting map of risk"
    images = squares.beside(recorded, title, cells.image(years * yearly), 1 / years)
    shown = [moment(f"Up to {summary['last_day']}", list(images.values()))]
    return Atlas(squares.grid, cells.frame, crime_layers(images, A_YEAR), shown, places, note=note)


def fit_page(
    summary: dict[str, Any], cells: Cells, rate: Floats, data: dict[str, Array], places: Places
) -> Page:
    """Build a fit's page. `rate` is its risk map with mean 1, and `data` comes from `page_data`."""
    places.require_on(cells.frame, cells.grid.bounds)
    yearly = rate * cells.areas * (summary["burglaries_per_year"] / cells.areas.sum())
    found = f"The city records about {roughly(summary['burglaries_per_year'])} burglaries a year."
    sections = []
    if districts := places.districts:
        shares = cells.shares_in(districts.in_frame(cells.frame))
        totals, areas = shares @ yearly, shares @ cells.areas
        rates = totals / np.where(areas > 0, areas, np.nan)
        columns: Columns = {
            "Burglaries a year": numbers(totals, ",.0f"),
            "Per km² per year": numbers(rates, ",.1f"),
        }
        told = "By the lasting map of risk. The district with the most for its size comes first."
        sections += [district_section(districts, cells.frame, columns, rates, told)]
        highest = [str(name) for name in sections[0].table["District"][:3]]
        found += f" For their size, the most are in {listed(highest)}." * (len(totals) > 3)
    if "weeks" in data:
        sections += [_weeks_section(summary["first_day"], data["weeks"])]
    return Page(
        summary["title"],
        f"{concentration_sentence(rate)} {near_repeats_verdict(summary)}",
        overview(
            "Where is the lasting risk of burglary, and are there near repeats: does one burglary "
            "make another nearby more likely? A model was fitted, which means tuned, to "
            "{incidents:,} burglaries from {first_day} to {last_day}.".format(**summary),
            found,
            f"{fit_sureness(summary)} Only a backtest shows how well it forecasts.",
        ),
        _atlas(summary, cells, yearly, data, places),
        sections + _specialists_sections(summary),
        fit_warnings(summary),
        is_from_records=True,
    )
