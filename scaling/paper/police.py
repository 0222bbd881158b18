"""The tables and pictures of docs/police.md: stability, and the strategies side by side."""

import csv
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure

import hpccrime
from hpccrime.analysis.canvas import Canvas, picture_grid
from hpccrime.arrays import Floats
from hpccrime.equations.uniform import NEUTRAL
from hpccrime.models.police.theory import PoliceTheory, wavenumbers_of
from hpccrime.report.pictures import Scale, draw_field, figure_of
from hpccrime.storage.results import Results
from scaling.commands import Rows, call
from scaling.fitting import CITIES, DATA
from scaling.paper.runs import Wanted, complete

STRATEGIES = ("fixed", "hotspots", "optimal", "delayed")
PUBLISHED = (1, 2, 3, 8, 9)
_DISTRICTS = DATA / "chicago_community_areas.geojson"
_BLOCKS_A_SIDE = 5


def _rivals(place: str, case: str, settings: dict[str, Any], source: str = "") -> list[Wanted]:
    each = {name: {"police.strategy": name} for name in STRATEGIES}
    each = {"none": {"police.strategy": "fixed", "police.density": 0}} | each
    return [Wanted(f"police/{place}-{k}", case, settings | v, source) for k, v in each.items()]


def run_all(folder: Path) -> bool:
    """Run all the police cases. Return False if Chicago's were skipped for lack of its files."""
    before = Wanted("police/before", "police-case3", {"police.density": 0, "time.end": 200})
    complete(folder, [before, *(Wanted(f"police/case{n}", f"police-case{n}") for n in PUBLISHED)])
    later = {"police.start": 200, "time.scheme": "bdf2", "time.step": 0.1, "solver.tolerance": 1e-5}
    complete(folder, _rivals("square", "police-case3", later, before.name))
    if not _DISTRICTS.exists():
        return False
    boundary, incidents, year = CITIES["Chicago"]
    fit = folder / "police/fit"
    call(
        "fit", DATA / boundary, DATA / incidents, "-o", fit, f"--end={year - 1}-12-31", "--classic"
    )
    with hpccrime.Simulation(fit / "case.toml") as city:
        A = float(np.average(city.field("A"), weights=city.weights))
    settings = {
        **{"police.density": 0.5, "police.delay": 5},
        # Scale both by the city's mean A, so that they act as they do on the square.
        **{"police.threshold": round(A, 5), "police.sharpness": round(7.5 / A, 1)},
        **{"time.end": "20 years", "time.step": "10 days", "output.every": "1 year"},
    }
    complete(folder, _rivals("chicago", str(fit / "case.toml"), settings))
    return True


def _late(run: Results) -> float:
    return float(run.times[len(run.times) // 2])


def _by_district(run: Results) -> tuple[Floats, Floats]:
    """Return each district's area, and its mean police density in the second half of the run."""
    if run.case.domain.rectangle:
        pi = Canvas(run, picture_grid(run.place, 200)).average("police", _late(run), run.times[-1])
        blocks = pi.reshape(_BLOCKS_A_SIDE, -1, _BLOCKS_A_SIDE, len(pi) // _BLOCKS_A_SIDE)
        return np.ones(_BLOCKS_A_SIDE**2), blocks.mean(axis=(1, 3)).ravel()
    table = run.path / "districts.csv"
    call("export", run.path, table, "--districts", _DISTRICTS, "--average-from", _late(run))
    rows = list(csv.DictReader(table.read_text("utf-8-sig").splitlines()))
    areas, pi = np.array([(row["area_km2"], row["police_mean"]) for row in rows], float).T
    return areas, pi


def strategies(folder: Path, place: str) -> Rows:
    rows = []
    for name in ("none", *STRATEGIES):
        run = Results(folder / f"police/{place}-{name}")
        total = run.weights @ run.average("crime_rate", _late(run))
        peak = np.mean([run.field("crime_rate", t).max() for t in run.times if t >= _late(run)])
        if name == "none":
            unguarded = (total, peak)
        areas, pi = _by_district(run)
        gaps = areas @ np.abs(pi[:, None] - pi) @ areas
        rows.append(
            {
                "police": name,
                "total crime": f"{total / unguarded[0]:.1%}",
                "peak crime": f"{peak / unguarded[1]:.1%}",
                "Gini of police": f"{gaps / (2 * areas.sum() * (areas @ pi)):.2f}"
                if pi.any()
                else "",
                "most in a district": f"{pi.max():.2f}" if pi.any() else "",
            }
        )
    return rows


def cases(folder: Path) -> Rows:
    from hpccrime.workflows.checking import check

    rows = []
    for number in PUBLISHED:
        run = Results(folder / f"police/case{number}")
        theory, seen, motion = check(run.case)["stability"], run.summary, run.summary["motion"]
        period = seen["period"] and f"{seen['period']:.3g}" + ", irregular" * (
            not seen["period_is_regular"]
        )
        rows.append(
            {
                "case": f"`police-case{number}`",
                "`check` expects": theory["regime"],
                "critical delay": theory["critical_delay"] and f"{theory['critical_delay']:.6f}",
                "its period": theory["period"],
                "measured period": period,
                "hotspots at the end": seen["hotspots"],
                "splits, merges": f"{motion['splits']}, {motion['merges']}",
            }
        )
    return rows


def _fastest(eta: Any, pi: Any, delay: Any) -> Floats:
    """Return the largest linear growth rate with `delayed` police, on the published square."""
    eta, pi, delay = np.broadcast_arrays(eta, pi, delay)
    given = {"eta": eta.ravel(), "delay": delay.ravel(), "damping": np.ones(())}
    given |= {"static_attractiveness": np.array(0.02), "generation": np.array(1.5)}
    theory = PoliceTheory(hpccrime.load_case("police-case3").police)
    uniform = theory.uniform(given | {"police": pi.ravel()})
    waves = wavenumbers_of((10, 10), np.zeros(0))
    rates: Floats = uniform.growth_rates(waves[waves < 5]).max(axis=1).reshape(eta.shape)
    return rates


def stability() -> Figure:
    figure = Figure((11, 3.8), layout="constrained")
    delays = np.geomspace(0.3, 100, 90)[:, None]
    cases = {n: hpccrime.load_case(f"police-case{n}") for n in PUBLISHED}
    panels = (
        ("η", "π = 0.5", np.linspace(0.05, 1, 90)),
        ("π", "η = 0.15", np.linspace(0.02, 1.5, 90)),
    )
    for axes, (label, title, along) in zip(figure.subplots(1, 2), panels, strict=True):
        eta, pi = (along, 0.5) if label == "η" else (0.15, along)
        grows, at_once = (_fastest(eta, pi, each) > NEUTRAL for each in (delays, [[1e-3]]))
        regimes = grows * (1 + at_once)
        axes.pcolormesh(along, delays[:, 0], regimes, cmap="Blues", vmin=-0.2, vmax=3.5)
        for regime, name in enumerate(("calm", "oscillation", "steady pattern")):
            if (places := np.nonzero(regimes == regime))[0].size:
                j, i = (int(np.median(each)) for each in places)
                axes.text(
                    along[i],
                    delays[j + 22 * (regime == 2), 0],
                    name,
                    ha="center",
                    va="center",
                    rotation=90 * (regime == 2),
                )
        for number, case in cases.items():
            own, other = (
                case.settings()[k]
                for k in ("parameters.eta", "police.density")[:: 1 if label == "η" else -1]
            )
            if other == (0.5 if label == "η" else 0.15):
                axes.plot(own, case.settings()["police.delay"], "ko", markersize=4)
                axes.annotate(f" {number}", (own, case.settings()["police.delay"]))
        axes.set(xlabel=label, ylabel="Delay τ", yscale="log", title=title)
    return figure


def maps(folder: Path, place: str) -> Figure:
    """Draw maps of the final crime rate and police density under each strategy."""
    runs = [Results(folder / f"police/{place}-{name}") for name in STRATEGIES]
    grid = picture_grid(runs[0].place, 300)
    figure, axes = figure_of(len(runs), grid, rows=2, width=3.1)
    for row, name in zip(axes, ("crime_rate", "police"), strict=True):
        images = [Canvas(run, grid).image(name) for run in runs]
        scale = Scale(runs[0].table[name], float(f"{np.nanquantile(images, 0.995):.2g}"))
        for each, image, title in zip(row, images, STRATEGIES, strict=True):
            draw_field(each, image, grid, runs[0].place.frame, title, scale)
    return figure
