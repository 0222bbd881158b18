"""A run's page, `report.html`."""

from dataclasses import replace
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from hpccrime.analysis.canvas import Canvas, analysis_grid
from hpccrime.analysis.conclusions import tracked_times
from hpccrime.analysis.stability import NO_HOTSPOTS, theory_in_brief
from hpccrime.analysis.tracks import LASTING, Track, tracks_on
from hpccrime.analysis.units import burglaries_per_crime
from hpccrime.analysis.window import Window
from hpccrime.arrays import Floats
from hpccrime.case.supplied import model_of
from hpccrime.models.outings.equations import RESTING
from hpccrime.report import run_maps
from hpccrime.report.atlas import (
    A_YEAR,
    MOST_MOMENT_BYTES,
    PAGE_COLOURS,
    Atlas,
    MapLayer,
    bytes_of,
    colour_limit,
    moment,
)
from hpccrime.report.districts import district_section, district_sums
from hpccrime.report.document import write_page
from hpccrime.report.facts import key_figures
from hpccrime.report.pages.run_details import run_details
from hpccrime.report.parts import (
    Columns,
    Page,
    PageSection,
    Sortable,
    counted,
    number,
    numbers,
    overview,
    rounded,
)
from hpccrime.report.places import NamedShapes, Places
from hpccrime.report.provenance import grounds, warnings_of_fits, with_lack_of_records
from hpccrime.report.run_maps import OWN_SCALE, plain_time, spread_over
from hpccrime.report.scales import Scale
from hpccrime.storage.directory import RunDirectory
from hpccrime.storage.outputs import guard_page
from hpccrime.storage.results import Results

_MOST_TIMES, _MOST_MARKS, _MOST_LISTED = 61, 1000, 300
_MODELS = {
    "pde": "burglars as a crowd that drifts towards tempting homes",
    "agents": "single burglars who move at random",
    "lattice": "the expected number of burglars at each site of a grid",
}
_LASTING_DIFFERENCES = (
    "Hotspots do not form by themselves here. These come from differences between places that the "
    "simulation was given, or from chance."
)


def write_report(run: Results, places: Places | None = None) -> Path:
    guard_page(path := RunDirectory(run.path).report)
    write_page(path, run_page(run, places or Places()), durable=False)
    return path


def run_page(run: Results, places: Places, *, with_details: bool = True) -> Page:
    """Build a run's page. Without `with_details`, leave out its charts, figures and settings."""
    places.require_on(run.place.frame, run.place.bounds)
    parts = _RunPageParts(run, places)
    atlas = parts.atlas()
    sections = [parts.hotspots(len(atlas.moments) - 1)]
    sections += parts.by_district(places.districts) if places.districts else []
    sections += [parts.hotspot_details(), *run_details(run, parts.theory)] if with_details else []
    warnings = [*run.summary["warnings"], *warnings_of_fits([run])]
    if run.summary["status"] != "finished":
        warnings.append(key_figures(run.summary)["Status"])
    return Page(
        run_maps.title_of(run),
        with_lack_of_records(parts.answer(), [run]),
        overview(parts.asked(), parts.found(), parts.sureness()),
        atlas,
        sections,
        warnings,
    )


class _RunPageParts:
    def __init__(self, run: Results, places: Places) -> None:
        self._run, self._places, self._frame = run, places, run.place.frame
        self._times = spread_over(run.times.tolist(), _MOST_TIMES)
        self._first, self._last = self._times[0], self._times[-1]
        followed = sorted({*self._times, *tracked_times(run)})
        self._tracks = tracks_on(Canvas(run, analysis_grid(run.place)), followed)
        final = (track for track in self._tracks if track.last == self._last)
        self._final = sorted(final, key=lambda track: -track.latest.peak)
        self._span = run_maps.from_to(run.case, self._first, self._last)
        self._canvas = Canvas(run, run_maps.page_grid(run.place))
        self._yearly = run_maps.yearly_rate(run)
        self._fields = (run.table.crime_rate, *run.table.state)
        self._rates = self._images(self._last)[0]
        self._listed = self._final[:_MOST_LISTED]
        self._centres = np.reshape([(t.latest.x, t.latest.y) for t in self._listed], (-1, 2))
        self.theory = run.summary.get("stability") or theory_in_brief(run.case, run.inputs)

    def _lasts(self, track: Track) -> bool:
        """Return whether a hotspot is long-lived, or was seen from the first time to the last."""
        return track.is_lasting or track.first == self._first < self._last == track.last

    def _images(self, time: float) -> list[Floats]:
        rate, *state = (self._canvas.pattern(each.name, time) for each in self._fields)
        return [rate * (self._yearly or 1.0), *state]

    def _moment(self, time: float) -> tuple[dict[str, Any], list[Scale]]:
        """Return the data of the maps at one saved time, and the colour scale that each needs."""
        seen = [(t.sightings[time], self._lasts(t)) for t in self._tracks if time in t.sightings]
        marks = [
            [*(float(f"{each:.6g}") for each in (spot.x, spot.y, spot.diameter / 2)), int(lasts)]
            for spot, lasts in sorted(seen, key=lambda each: -each[0].peak)[:_MOST_MARKS]
        ]
        label = plain_time(self._run.case, time)
        images = self._images(time)
        (rate, rates), *state = zip(self._fields, images, strict=True)
        scales = [Scale(rate, colour_limit(rates, times_mean=2))]
        scales += [Scale.fitting(field, [image]) for field, image in state]
        return moment(f"{label}: {counted(len(seen), 'hotspot')}", images, marks), scales

    def atlas(self) -> Atlas:
        run, moment_at = self._run, cache(self._moment)
        # Estimate from the final maps' bytes how many saved times fit in the page's size limit.
        # The estimate is generous, so drop times until they do fit.
        most = 3 * MOST_MOMENT_BYTES // (2 * bytes_of(moment_at(self._last)[0]))
        times = spread_over(self._times, max(2, most))
        while len(times) > 2 and sum(bytes_of(moment_at(t)[0]) for t in times) > MOST_MOMENT_BYTES:
            times = spread_over(times, len(times) // 2 + 1)
        moments, scales = zip(*map(moment_at, times), strict=True)
        layers = []
        # Scale colours to the run's later half: an early overshoot would make later maps pale.
        for field, *later in zip(self._fields, *scales[len(times) // 2 :], strict=True):
            top, bottom = max(each.top for each in later), min(each.bottom for each in later)
            label = field.label.removesuffix(f" {field.symbol}")
            layers.append(MapLayer(label, OWN_SCALE, PAGE_COLOURS[field.colours], top, bottom))
        if self._yearly:
            layers[0] = replace(layers[0], label="Expected burglaries", unit=A_YEAR)
        note = (
            "Attractiveness is how tempting the homes are to burglars. The colours are the same at "
            "all times. Solid circles mark lasting hotspots, and dashed ones passing hotspots."
        )
        if RESTING.name in run.table.names:
            note += " Resting outings are burglars who will come back to where they struck."
        if run.case.model == "agents":
            note += (
                " Single burglars make a grainy map, so each is the average since the one before."
            )
        grid, places = self._canvas.grid, run_maps.with_own_roads(self._places, run)
        regions = run_maps.intervention_regions(run)
        return Atlas(grid, self._frame, layers, moments, places, regions, note, marks_hotspots=True)

    def _districts_at(self, points: Floats) -> list[str]:
        if not (districts := self._places.districts):
            return [""] * len(points)
        holders = districts.locate(self._frame, points, self._run.place.spacing)
        return [str(districts.names[k]) if k >= 0 else "" for k in holders]

    def _length(self, units: float) -> Sortable:
        metres = self._frame.metres_per_unit
        return number(units * metres, ",.0f", " m") if metres else number(units, ".2f")

    def _hotspot_names(self) -> Columns:
        table: Columns = {"Hotspot": [f"No. {k + 1}" for k in range(len(self._listed))]}
        if self._places.districts:
            table["District"] = self._districts_at(self._centres)
        return table

    def _hotspot_table(self) -> Columns:
        table, tracks, centres = self._hotspot_names(), self._listed, self._centres
        rates = self._rates.flat[self._canvas.grid.cells_of(centres)]
        if not self._yearly:
            rates = rates / (np.nanmean(self._rates) or np.nan)
        table["Burglaries per km² per year" if self._yearly else "Times the average crime"] = [
            Sortable(rounded(rate), rate) if np.isfinite(rate) else number(None, "")
            for rate in rates.tolist()
        ]
        if self._frame.metres_per_unit:
            table["Diameter"] = [self._length(track.latest.diameter) for track in tracks]
        table["Seen since"] = [
            Sortable(plain_time(self._run.case, t.first), t.first) for t in tracks
        ]
        table["Lasting"] = ["yes" if self._lasts(track) else "no" for track in tracks]
        if self._frame.crs and tracks:
            degrees = self._frame.to_degrees(centres)
            table["Longitude"], table["Latitude"] = (numbers(each, ".4f") for each in degrees.T)
        return table

    def hotspot_details(self) -> PageSection:
        table, tracks = self._hotspot_names(), self._listed
        table["x"], table["y"] = (numbers(each, ".2f") for each in self._centres.T)
        table |= {
            "Diameter": [self._length(track.latest.diameter) for track in tracks],
            "Peak A": [number(track.latest.peak, ".3g") for track in tracks],
            "Has moved": [self._length(track.path) for track in tracks],
            "Split off": ["yes" if track.split_from else "no" for track in tracks],
            "On the edge": ["yes" if track.latest.on_wall else "no" for track in tracks],
        }
        told = (
            f"The maps show these fields: {', '.join(each.label for each in self._fields)}. Any "
            "figure without a unit is in model units. A hotspot is a peak of A, and is lasting if "
            f"it is seen for {LASTING:g} units of model time, or throughout."
        )
        title = "The maps and the hotspots"
        return PageSection("hotspot-details", title, [told], table=table, for_specialists=True)

    def hotspots(self, last_moment: int) -> PageSection:
        listed = self._listed
        views = [(t.latest.x, t.latest.y, 4 * t.latest.diameter) for t in listed]
        table, moments = self._hotspot_table(), [last_moment] * len(listed)
        lasting = sum(map(self._lasts, self._final))
        passing = sum(not each.is_lasting and each.last < self._last for each in self._tracks)
        count = f"{counted(len(self._final), 'hotspot')}, {lasting} of them lasting."
        count += f" {passing} more came and went." * bool(passing)
        count += f" The {len(listed)} highest are listed." * (len(listed) < len(self._final))
        count += " The rate is that at the centre." * bool(listed)
        count += f" {_LASTING_DIFFERENCES}" * bool(
            listed and NO_HOTSPOTS in self.theory["sentence"]
        )
        title = f"Hotspots at {plain_time(self._run.case, self._last)}"
        return PageSection("hotspots", title, [count], table=table, views=views, moments=moments)

    def by_district(self, districts: NamedShapes) -> list[PageSection]:
        """Return the table of districts. Amounts in model units get a second, for specialists."""
        run, burglaries = self._run, burglaries_per_crime(self._run)
        values = {"area": run.weights, "crime": Window(run, self._first, self._last).crime()}
        values["rate"] = run.weights * run.average("crime_rate", self._first, self._last)
        sums = district_sums(districts, run, values)
        rates = (self._yearly or 1.0) * sums["rate"] / np.where(sums["area"], sums["area"], np.nan)
        columns: Columns = {}
        if burglaries:
            columns["Expected burglaries"] = numbers(burglaries * sums["crime"], ",.1f")
        else:
            shares = sums["crime"] / (values["crime"].sum() or np.nan)
            columns["Share of all crime"] = numbers(100 * shares, ".1f", "%")
        if self._yearly:
            columns["Per km² per year"] = numbers(rates, ",.1f")
        else:
            average = values["rate"].sum() / run.weights.sum()
            columns["Times the average crime"] = numbers(rates / (average or np.nan), ".2f")
        section = district_section(districts, self._frame, columns, rates, f"{self._span}.")
        if self._yearly:
            return [section]
        columns = {"Crime integral": numbers(sums["crime"], ",.1f")}
        columns["Mean crime rate"] = numbers(rates, ".3g")
        told = "In model units."
        amounts = district_section(districts, self._frame, columns, rates, told, name="amounts")
        return [section, replace(amounts, for_specialists=True)]

    def answer(self) -> str:
        spots = f"gathered in {counted(len(self._final), 'hotspot')}"
        ending = (
            "ends"
            if self._run.summary["status"] == "finished"
            else "is unfinished. So far, it ends"
        )
        if not self._final:
            return f"This simulation {ending} with no hotspots: no place stands out sharply."
        return f"This simulation {ending} with burglary {spots}."

    def asked(self) -> str:
        case = self._run.case
        sentences = [
            f"{self._span}, where do burglaries gather? The simulation follows "
            f"{_MODELS[case.model]}."
        ]
        sentences += model_of(case).sentences(self._first, lambda time: plain_time(case, time))
        if case.variant:
            sentences.append(f"Its equations are those of the variant {case.variant.name}.")
        acting = (k for k, e in enumerate(case.intervention) if e.strength and e.start < self._last)
        plans = (run_maps.describe_intervention(case, k) for k in acting)
        return " ".join([*sentences, *plans])

    def found(self) -> str:
        run, sentences = self._run, []
        if (burglaries := run.summary.get("burglaries")) is not None:
            start = run.summary.get("counted_from", 0.0)
            since = (
                f"since {plain_time(run.case, start)}" if self._first > start else "in that time"
            )
            sentences.append(f"About {rounded(burglaries)} burglaries are expected {since}.")
        if told := run_maps.concentration_sentence(self._rates):
            sentences.append(f"At the end, {told[0].lower()}{told[1:]}")
        if np.nansum(self._rates) > 0:
            peak = np.unravel_index(np.nanargmax(self._rates), self._rates.shape)
            (name,) = self._districts_at(self._canvas.grid.centres(*np.reshape(peak, (2, 1))))
            times = self._rates[peak] / np.nanmean(self._rates)
            rate = f"{times:.1f} times the average"
            if self._yearly:
                rate = f"{rounded(self._rates[peak])} {A_YEAR}"
            stands_out = name and times > 1.1
            sentences.append(f"The highest rate is {rate}{f', in {name}' * bool(stands_out)}.")
        if run.case.model == "agents":
            sentences.append(
                "Chance among single burglars makes the map look more uneven than it is."
            )
        return " ".join(sentences)

    def sureness(self) -> str:
        case = self._run.case
        text = f"This is one simulation, with no range. {grounds([self._run])}"
        if case.model == "agents" or any(each.sigma for _, each in case.initial.noise):
            text += " Chance plays a part, so another try may put the hotspots elsewhere."
        return text
