"""A run's page, `report.html`."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from hpccrime.analysis.canvas import Canvas, analysis_grid
from hpccrime.analysis.comparison import Window
from hpccrime.analysis.conclusions import tracked_times
from hpccrime.analysis.stability import theory_in_brief
from hpccrime.analysis.tracks import LASTING, Track, tracks_on
from hpccrime.analysis.units import burglaries_per_crime
from hpccrime.arrays import Floats
from hpccrime.case.loading import as_toml
from hpccrime.report import charts, run_maps
from hpccrime.report.atlas import (
    A_YEAR,
    MOST_MOMENT_BYTES,
    PAGE_COLOURS,
    Atlas,
    Layer,
    View,
    bytes_of,
    moment,
    nearly_largest,
)
from hpccrime.report.districts import district_section, district_sums
from hpccrime.report.document import write_page
from hpccrime.report.facts import key_figures
from hpccrime.report.parts import Page, Row, Section, Sorted, counted, number, rounded
from hpccrime.report.places import Named, Places
from hpccrime.report.run_maps import MODEL_UNITS, when
from hpccrime.report.scales import Scale
from hpccrime.storage.directory import RunDirectory
from hpccrime.storage.outputs import guard_page
from hpccrime.storage.results import Results

MOST_TIMES = 61
_MOST_MARKS, _MOST_LISTED = 1000, 300
_MODELS = {
    "pde": "equations for attractiveness and burglars",
    "agents": "single burglars who move at random",
    "lattice": "the expected number of burglars at each site",
}


def spread_over(times: list[float], most: int) -> list[float]:
    """At most so many of the times, with the first and the last."""
    return sorted({*times[:: max(1, -(-(len(times) - 1) // (most - 1)))], times[-1]})


def write_report(run: Results, places: Places | None = None) -> Path:
    guard_page(path := RunDirectory(run.path).report)
    write_page(path, run_page(run, places or Places()), durable=False)
    return Path(path)


def run_page(run: Results, places: Places, *, is_whole: bool = True) -> Page:
    """One that is not whole ends before the solver's charts and the settings."""
    places.require_on(run.place.frame, run.place.bounds)
    told = _Telling(run, places)
    atlas = told.atlas()
    sections = [told.hotspots(len(atlas.moments) - 1)]
    sections += [told.by_district(places.districts)] if places.districts else []
    summary, figures = run.summary, key_figures(run.summary)
    return Page(
        run.case.title or run.path.resolve().name,
        *(told.asked(), told.found(), told.sureness()),
        atlas,
        sections + (_workings(run, figures) if is_whole else []),
        summary["warnings"] + [figures["Status"]] * (summary["status"] != "finished"),
    )


class _Telling:
    """A run's fields and hotspots, as maps, tables and sentences."""

    def __init__(self, run: Results, places: Places) -> None:
        self._run, self._places, self._frame = run, places, run.place.frame
        self._times = spread_over(run.times.tolist(), MOST_TIMES)
        self._first, self._last = self._times[0], self._times[-1]
        followed = sorted({*self._times, *tracked_times(run)})
        self._tracks = tracks_on(Canvas(run, analysis_grid(run.place)), followed)
        final = (track for track in self._tracks if track.last == self._last)
        self._final = sorted(final, key=lambda track: -track.latest.peak)
        self._canvas = Canvas(run, run_maps.page_grid(run.place))
        self._yearly = run_maps.yearly_rate(run)
        self._fields = (run.table.crime_rate, *run.table.state)
        self._rates = self._images(self._last)[0]

    def _lasts(self, track: Track) -> bool:
        """A fitted city's year is shorter than LASTING."""
        return track.is_lasting or track.first == self._first < self._last == track.last

    def _images(self, time: float) -> list[Floats]:
        rate, *state = (self._canvas.pattern(each.name, time) for each in self._fields)
        return [rate * (self._yearly or 1.0), *state]

    def _moment(self, time: float, images: list[Floats]) -> dict[str, Any]:
        seen = [(t.sightings[time], self._lasts(t)) for t in self._tracks if time in t.sightings]
        marks = [
            [*(float(f"{each:.6g}") for each in (spot.x, spot.y, spot.diameter / 2)), int(lasts)]
            for spot, lasts in sorted(seen, key=lambda each: -each[0].peak)[:_MOST_MARKS]
        ]
        label = when(self._run.case, time) + f" (t = {time:.5g})" * bool(self._run.case.units.time)
        return moment(f"{label}: {counted(len(seen), 'hotspot')}", images, marks)

    def _scales(self, images: list[Floats]) -> list[Scale]:
        (rate, image), *state = zip(self._fields, images, strict=True)
        first = Scale(rate, nearly_largest(image, times_mean=2))
        return [first, *(Scale.fitting(field, [image]) for field, image in state)]

    def atlas(self) -> Atlas:
        run, times = self._run, self._times
        moments, scales, most = {}, {}, len(times)
        while True:
            # The last comes first, since its size tells about how many will fit.
            for time in (each for each in times[::-1] if each not in moments):
                moments[time] = self._moment(time, images := self._images(time))
                scales[time] = self._scales(images)
                if len(moments) == 1:
                    most = 3 * MOST_MOMENT_BYTES // (2 * bytes_of(moments[time]))
                    if most < len(times):
                        break
            else:
                if len(times) < 3 or sum(bytes_of(moments[t]) for t in times) <= MOST_MOMENT_BYTES:
                    break
                most = len(times) // 2 + 1
            times = spread_over(times, max(2, most))
        # The first overshoot would leave all later times pale.
        later = zip(*(scales[time] for time in times[len(times) // 2 :]), strict=True)
        layers = [
            Layer(
                *(field.label, MODEL_UNITS, PAGE_COLOURS[field.colours]),
                *(max(each.top for each in found), min(each.bottom for each in found)),
            )
            for field, found in zip(self._fields, later, strict=True)
        ]
        if self._yearly:
            layers[0] = replace(layers[0], label="Expected burglaries", unit=A_YEAR)
        note = (
            "The colours are the same at all times. Solid circles mark lasting hotspots, seen for "
            f"{LASTING:g} units of model time or throughout, and dashed ones passing hotspots."
        )
        if run.case.model == "agents":
            note += " Agents are grainy, so each map is the mean since the saved time before it."
        return Atlas(
            *(self._canvas.grid, self._frame, layers, [moments[time] for time in times]),
            *(run_maps.with_own_roads(self._places, run), run_maps.intervention_regions(run), note),
            marks_hotspots=True,
        )

    def _districts_at(self, points: Floats) -> list[str]:
        if not (districts := self._places.districts):
            return [""] * len(points)
        holders = districts.holding(self._frame, points, self._run.place.spacing)
        return [str(districts.names[k]) if k >= 0 else "" for k in holders]

    def _length(self, units: float) -> Sorted:
        metres = self._frame.metres_per_unit
        return number(units * metres, ",.0f", " m") if metres else number(units, ".2f")

    def _cells(self, track: Track, centre: Floats, pixel: int) -> dict[str, str | Sorted]:
        spot, rate = track.latest, float(self._rates.flat[pixel])
        position = zip(("x", "y"), (number(each, ".2f") for each in centre), strict=True)
        if self._frame.crs:
            degrees = (number(each, ".4f") for each in centre)
            position = zip(("Longitude", "Latitude"), degrees, strict=True)
        flags = {"Split off": track.split_from, "Lasting": self._lasts(track)}
        return {
            "Burglaries a km² a year" if self._yearly else "Crime rate": (
                Sorted(rounded(rate), rate) if np.isfinite(rate) else number(None, "")
            ),
            **dict(position),
            "Diameter": self._length(spot.diameter),
            "Peak A": number(spot.peak, ".3g"),
            "Seen since": Sorted(when(self._run.case, track.first), track.first),
            "Has moved": self._length(track.path),
            **{name: "yes" if flag else "no" for name, flag in flags.items()},
            "On the edge": "yes" if spot.on_wall else "no",
        }

    def hotspots(self, last_moment: int) -> Section:
        listed = self._final[:_MOST_LISTED]
        centres = np.reshape([(each.latest.x, each.latest.y) for each in listed], (-1, 2))
        shown = self._frame.to_degrees(centres) if self._frame.crs and listed else centres
        names, pixels = self._districts_at(centres), self._canvas.grid.cells_of(centres)
        rows = [
            Row(
                {"Hotspot": f"No. {k + 1}"}
                | ({"District": names[k]} if self._places.districts else {})
                | self._cells(track, shown[k], pixels[k]),
                View(track.latest.x, track.latest.y, 4 * track.latest.diameter),
                last_moment,
            )
            for k, track in enumerate(listed)
        ]
        lasting = sum(map(self._lasts, self._final))
        passing = sum(not each.is_lasting and each.last < self._last for each in self._tracks)
        count = f"{counted(len(self._final), 'hotspot')}, {lasting} of them lasting."
        count += f" {passing} more came and went."
        count += f" The {len(rows)} highest are listed." * (len(rows) < len(self._final))
        count += " The rate is that at the centre." * bool(rows)
        title = f"Hotspots at {when(self._run.case, self._last)}"
        return Section("hotspots", title, [count], rows=rows)

    def by_district(self, districts: Named) -> Section:
        run, burglaries = self._run, burglaries_per_crime(self._run)
        values = {"area": run.weights, "crime": Window(run, self._first, self._last).crime()}
        values["rate"] = run.weights * run.average("crime_rate", self._first, self._last)
        sums = district_sums(districts, run, values)
        rates = (self._yearly or 1.0) * sums["rate"] / np.where(sums["area"], sums["area"], np.nan)
        columns = {
            "Expected burglaries" if burglaries else "Crime integral": [
                number(each * (burglaries or 1.0), ",.1f") for each in sums["crime"]
            ],
            "A km² a year" if self._yearly else "Mean crime rate": [
                number(each, ",.1f" if self._yearly else ".3g") for each in rates
            ],
        }
        return district_section(districts, self._frame, columns, rates, f"{self._span()}.")

    def _span(self) -> str:
        return "From {} to {}".format(*(when(self._run.case, t) for t in (self._first, self._last)))

    def asked(self) -> str:
        case = self._run.case
        sentences = [
            f"{self._span()}, where do burglaries gather? The simulation follows "
            f"{_MODELS[case.model]}."
        ]
        if police := case.police:
            is_later = police.begin > self._first
            span = f"from {when(case, police.begin)}" if is_later else "all that time"
            sentences.append(f'Police with the strategy "{police.strategy}" act {span}.')
        if case.variant:
            sentences.append(f"Its equations are those of the variant {case.variant.name}.")
        acting = (k for k, e in enumerate(case.intervention) if e.strength and e.start < self._last)
        plans = (run_maps.described(case, k) for k in acting)
        return " ".join([*sentences, *plans])

    def found(self) -> str:
        run, sentences = self._run, []
        if (burglaries := run.summary.get("burglaries")) is not None:
            start = run.summary.get("counted_from", 0.0)
            since = f"since {when(run.case, start)}" if self._first > start else "in that time"
            sentences.append(f"About {rounded(burglaries)} burglaries are expected {since}.")
        count = len(self._final)
        sentences.append(f"It ends with {counted(count, 'hotspot')}.")
        if told := run_maps.concentration(self._rates):
            sentences.append(f"By then, {told[0].lower()}{told[1:]}")
        if np.isfinite(self._rates).any() and (self._yearly or self._places.districts):
            peak = np.unravel_index(np.nanargmax(self._rates), self._rates.shape)
            (name,) = self._districts_at(self._canvas.grid.centres(*np.reshape(peak, (2, 1))))
            rate = f"{rounded(self._rates[peak])} {A_YEAR if self._yearly else MODEL_UNITS}"
            stands_out = name and self._rates[peak] > 1.1 * np.nanmean(self._rates)
            sentences.append(f"The highest rate is {rate}{f', in {name}' * bool(stands_out)}.")
        if run.case.model == "agents":
            sentences.append("Chance among the agents makes the map look more uneven than it is.")
        return " ".join(sentences)

    def sureness(self) -> str:
        case = self._run.case
        text = "This is one simulation, with no range. Its parameters are assumptions, unless they "
        text += "came from a fit."
        if case.model == "agents" or any(each.sigma for _, each in case.initial.noise):
            text += " Chance plays a part, so another seed may put the hotspots elsewhere."
        return text


def _workings(run: Results, figures: dict[str, str]) -> list[Section]:
    theory = run.summary.get("stability") or theory_in_brief(run.case, run.inputs)
    growth = [charts.stability_chart(theory)] if theory["rates"] else []
    spans = run.summary.get("spans") or []
    since = [
        f"These hold from t = {each['start']:.10g}. “The run” says what differed before."
        for each in spans[1:][-1:]
    ]
    versions = ", ".join(f"{name} {each}" for name, each in run.summary["versions"].items())
    return [
        Section("run", "The run", facts=figures, notes=run.inputs.notes),
        Section("history", "Over time", charts=charts.history_charts(run)),
        Section("theory", "What linear stability predicts", [theory["sentence"]], charts=growth),
        Section("settings", "Settings", since, listing=as_toml(run.case), notes=[f"{versions}."]),
    ]
