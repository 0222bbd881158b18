"""Measure the accuracy and the speed of fits and forecasts. Run this on an idle machine.

recovery  fits 20 invented towns, and counts the 90% intervals that hold the true parameters
calm      fits 10 towns whose burglaries cause no others
cities    Chicago and Cincinnati, from ../shared/data: the fit and a year's backtest, on one core
ranks     Cincinnati's fit on one rank and on two
"""

import json
import time
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from multiprocessing import get_context
from pathlib import Path
from typing import Any

import numpy as np

from hpccrime import stack
from hpccrime.parallel.launch import cores
from scaling import commands, towns
from scaling.commands import Rows

DATA = Path(__file__).parents[2] / "shared" / "data"
CITIES = {
    "Chicago": ("chicago_city_limits.zip", "chicago_burglaries_2011_2013.csv", 2013),
    "Cincinnati": (
        "cincinnati_neighbourhoods.geojson",
        "cincinnati_burglaries_2016_2018.csv",
        2018,
    ),
}
_RECOVERED = ("near_repeat_share", "fading", "reach")


def _timed(*arguments: object) -> tuple[dict[str, Any], float]:
    began = time.perf_counter()
    return json.loads(commands.call(*arguments, "--json")), time.perf_counter() - began


def fit_town(folder: Path, truth: dict[str, float], seed: int) -> tuple[dict[str, Any], float]:
    from hpccrime.settings.data_fields import IncidentChoice
    from hpccrime.workflows.fitting import FitJob, Request

    share = towns.make_town(folder := folder / str(seed), seed, truth)
    strikes = [folder / "run/strikes.csv"]
    request = Request(str(folder / "town.geojson"), strikes, IncidentChoice(), 250.0)
    summary = FitJob(request, folder / "fit", stack.mpi().COMM_SELF, None).run(overwrite=False)
    assert summary
    return summary, share


def _fit_towns(folder: Path, truth: dict[str, float], count: int) -> list[Any]:
    stack.limit_threads()
    with ProcessPoolExecutor(cores(), get_context("spawn")) as pool:
        return list(pool.map(partial(fit_town, folder, truth), range(1, count + 1)))


def recovery(folder: Path) -> Rows:
    fits, rows = _fit_towns(folder, towns.TRUTH, 20), []
    for name in _RECOVERED:
        found = [summary["parameters"][name] for summary, _ in fits]
        truths = np.array([towns.TRUTH.get(name, share) for _, share in fits])
        low, high = np.array([each["interval"] or [np.nan] * 2 for each in found]).T
        rows.append(
            {
                "parameter": name,
                "truth": float(truths.mean()),
                "median estimate": float(np.median([each["estimate"] for each in found])),
                "median high / low": float(np.nanmedian(high / low)),
                "determined": sum(each["determined"] for each in found),
                "intervals that hold the truth": int(((low <= truths) & (truths <= high)).sum()),
                "residual tests passed": sum(each["residuals"]["passes"] for each, _ in fits),
            }
        )
    return rows


def calm(folder: Path) -> Rows:
    return [
        {
            "contagion found": summary["contagion"]["found"],
            "nats gained": summary["contagion"]["gain_nats"],
            "share is below": summary["parameters"]["near_repeat_share"]["interval"][1],
            "residual test passed": summary["residuals"]["passes"],
        }
        for summary, _ in _fit_towns(folder, towns.TRUTH | {"strength": 0.0}, 10)
    ]


def _fit_city(name: str, path: Path, *more: object) -> tuple[dict[str, Any], float]:
    boundary, incidents, year = CITIES[name]
    files = (DATA / boundary, DATA / incidents)
    return _timed("fit", *files, "-o", path, f"--end={year - 1}-12-31", *more)


def cities(folder: Path) -> Rows:
    rows = []
    for name, (_, incidents, year) in CITIES.items():
        _, fitting = _fit_city(name, folder / name)
        span = (f"--start={year}-01-01", f"--end={year}-12-31")
        found, testing = _timed("backtest", folder / name, DATA / incidents, *span)
        for rival, scores in found["scores"].items():
            gain = found["differences"].get(rival, {}).get("log_score")
            rows.append(
                {
                    "city": name,
                    "forecast": rival,
                    "top 10%": f"{scores['top_10']:.1%}",
                    "log score": f"{scores['log_score']:.4f}",
                    "the model's gain": gain
                    and "{:.4f} ({:.4f} to {:.4f})".format(gain["estimate"], *gain["interval"]),
                    "error of a day's total": scores["total_error"],
                    "fit, backtest (s)": None if gain else f"{fitting:.0f}, {testing:.0f}",
                }
            )
    return rows


def ranks(folder: Path) -> Rows:
    fits = [_fit_city("Cincinnati", folder / str(n), f"-n{n}") for n in (1, 2)]
    return [
        {"ranks": n, "seconds": seconds, "as on one rank": each["search"] == fits[0][0]["search"]}
        for n, (each, seconds) in enumerate(fits, 1)
    ]


if __name__ == "__main__":
    commands.run_parts(
        __doc__, {"recovery": recovery, "calm": calm, "cities": cities, "ranks": ranks}
    )
