"""Measure the accuracy and the speed of fits and forecasts. Run this on an idle machine.

recovery  fits 30 invented towns of three kinds, and counts the 90% intervals that hold the truth
calm      fits 10 towns whose burglaries cause no others
shuffled  fits the cities of ../shared/data with their dates shuffled within each year
cities    fits those cities by default and with --classic, and backtests a year of each
speed     Chicago's fit on one core and on two, against the latest release
one_core  the same on one core only, which takes less than half as long
"""

import csv
import json
import os
import time
from collections.abc import Iterable
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path
from typing import Any

import numpy as np

from hpccrime import stack
from hpccrime.fitting.parameters import Values
from hpccrime.parallel.launch import cores
from scaling import commands, towns
from scaling.commands import Rows
from scaling.regression import LATEST
from scaling.released import released

DATA = Path(__file__).parents[2] / "shared" / "data"
#: Each city's boundary, its incidents, with dates in the first column, and the year that is scored.
CITIES = {
    "Chicago": ("chicago_city_limits.zip", "chicago_burglaries_2011_2013.csv", 2013),
    "Minneapolis": (
        "minneapolis_neighbourhoods.geojson",
        "minneapolis_burglaries_2011_2015.csv",
        2015,
    ),
    "Cincinnati": (
        "cincinnati_neighbourhoods.geojson",
        "cincinnati_burglaries_2016_2018.csv",
        2018,
    ),
}
_RECOVERED = ("journey", "returning_share", "rest", "near_repeat_share", "fading", "reach")
_SEEDS = range(1, 11)


def _timed(*arguments: object) -> tuple[dict[str, Any], float]:
    began = time.perf_counter()
    return json.loads(commands.call(*arguments, "--json")), time.perf_counter() - began


def fit_town(
    folder: Path, truth: Values, seed: int, *, is_classic: bool = False
) -> tuple[dict[str, Any], Values]:
    """Invent a town and fit it. Return the fit's summary, and the true values of its parameters."""
    from hpccrime.settings.data_fields import IncidentChoice
    from hpccrime.workflows.fit_request import Request
    from hpccrime.workflows.fitting import FitJob

    share = towns.make_town(folder := folder / str(seed), seed, truth)
    files = str(folder / "town.geojson"), [folder / "run/strikes.csv"]
    request = Request(*files, IncidentChoice(), 250.0, is_classic=is_classic)
    summary = FitJob(request, folder / "fit", stack.mpi().COMM_SELF, None).run(overwrite=False)
    assert summary
    return summary, {**truth, "near_repeat_share": share}


def _fit_towns(folder: Path, kind: str) -> list[tuple[dict[str, Any], Values]]:
    stack.limit_threads()
    with ProcessPoolExecutor(cores(), get_context("spawn")) as pool:
        fits = [pool.submit(fit_town, folder / kind, towns.OUTINGS[kind], seed) for seed in _SEEDS]
        return [each.result() for each in fits]


def recovery(folder: Path) -> Rows:
    rows = []
    for kind in (each for each, truth in towns.OUTINGS.items() if truth["strength"]):
        fits = _fit_towns(folder, kind)
        for name in _RECOVERED:
            found = [summary["parameters"][name] for summary, _ in fits]
            truths = np.array([truth[name] for _, truth in fits])
            low, high = np.array([each["interval"] or [np.nan] * 2 for each in found]).T
            holds = (low <= truths) & (truths <= high)
            rows.append(
                {
                    "towns": kind,
                    "parameter": name,
                    "truth": float(truths.mean()),
                    "median estimate": float(np.median([each["estimate"] for each in found])),
                    "median high / low": float(np.nanmedian(high / low)),
                    "determined": sum(each["determined"] for each in found),
                    "intervals that hold the truth": int(holds.sum()),
                    "contagion found": sum(each["contagion"]["found"] for each, _ in fits),
                    "residual tests passed": sum(each["residuals"]["passes"] for each, _ in fits),
                }
            )
    return rows


def _claims(fits: Iterable[tuple[object, dict[str, Any]]]) -> Rows:
    return [
        {
            "records": name,
            "contagion found": summary["contagion"]["found"],
            "p of the Knox test": summary["near_repeats"]["p_value"],
            "nats gained": summary["contagion"]["gain_nats"],
            "residual test passed": summary["residuals"]["passes"],
        }
        for name, summary in fits
    ]


def calm(folder: Path) -> Rows:
    return _claims(zip(_SEEDS, (summary for summary, _ in _fit_towns(folder, "calm")), strict=True))


def fit_city(
    name: str, path: Path, *more: object, incidents: Path | None = None
) -> tuple[dict[str, Any], float]:
    boundary, own, year = CITIES[name]
    files = (DATA / boundary, incidents or DATA / own)
    return _timed("fit", *files, "-o", path, f"--end={year - 1}-12-31", *more)


def _shuffled_copy(name: str, path: Path) -> Path:
    _, incidents, _ = CITIES[name]
    headings, *rows = csv.reader((DATA / incidents).read_text("utf-8").splitlines())
    table = np.array(rows)
    dates = table[:, 0]
    years = dates.astype("U4")
    at_random = np.lexsort((np.random.default_rng(0).random(len(rows)), years))
    dates[np.argsort(years)] = dates[at_random]
    with path.open("w", encoding="utf-8", newline="") as stream:
        csv.writer(stream).writerows([headings, *table])
    return path


def shuffled(folder: Path) -> Rows:
    copies = {name: _shuffled_copy(name, folder / f"{name}.csv") for name in CITIES}
    return _claims((k, fit_city(k, folder / k, incidents=v)[0]) for k, v in copies.items())


def cities(folder: Path) -> Rows:
    rows = []
    for name, (_, incidents, year) in CITIES.items():
        for model, options in (("classic", ["--classic"]), ("default", [])):
            fit, _ = fit_city(name, path := folder / name / model, *options)
            span = (f"--start={year}-01-01", f"--end={year}-12-31")
            found, _ = _timed("backtest", path, DATA / incidents, *span)
            covered = found["calibration"]["city"]["central_90"]
            journey = fit["parameters"].get("journey", {}).get("estimate")
            for forecast in ["model"] if options else found["scores"]:
                scores = found["scores"][forecast]
                gain = found["differences"].get(forecast, {}).get("log_score")
                rows.append(
                    {
                        "city": name,
                        "forecast": forecast if gain else model,
                        "top 10%": f"{scores['top_10']:.1%}",
                        "log score": f"{scores['log_score']:.4f}",
                        "the default's gain": gain
                        and "{:.4f} ({:.4f} to {:.4f})".format(gain["estimate"], *gain["interval"]),
                        "daily totals in their 90%": None if gain else f"{covered:.1%}",
                        "journey (m)": None if gain else journey,
                    }
                )
    return rows


def _processor_seconds() -> float:
    """Return the processor time of finished commands, which a busy machine disturbs less."""
    times = os.times()
    return times.children_user + times.children_system


def speed(folder: Path, rank_counts: Iterable[int] = (1, 2)) -> Rows:
    rows, searches = [], []
    for ranks in rank_counts:
        with released(folder, LATEST):
            began = _processor_seconds()
            _, before = fit_city("Chicago", folder / f"released-{ranks}", f"-n{ranks}")
        between = _processor_seconds()
        fit, now = fit_city("Chicago", folder / str(ranks), f"-n{ranks}")
        searches.append(fit["search"])
        rows.append(
            {"ranks": ranks, f"{LATEST} (s)": before, "now (s)": now, "ratio": now / before}
            | {"ratio of processor time": (_processor_seconds() - between) / (between - began)}
            | {"as on one rank": searches[0] == searches[-1]}
        )
    return rows


def one_core(folder: Path) -> Rows:
    return speed(folder, [1])


if __name__ == "__main__":
    parts = (recovery, calm, shuffled, cities, speed, one_core)
    commands.run_parts(__doc__, {each.__name__: each for each in parts})
