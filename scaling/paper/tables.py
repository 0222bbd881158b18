"""The tables of docs/verification.md: our runs beside the published figures."""

import math
from pathlib import Path
from typing import Any

import numpy as np

from hpccrime.analysis.canvas import Canvas, analysis_grid
from hpccrime.analysis.comparison import Window, describe
from hpccrime.analysis.tracks import Track, tracks_on
from hpccrime.storage.results import Results
from scaling import exact
from scaling.commands import Rows, summary_of
from scaling.paper import runs

#: Iterations per step in Table 1 of Hao, Mily, Quaini and Zhong. The keys are (cells per side,
#: steps per unit of time). Each value has cases 1 to 3, at the three tolerances.
PUBLISHED = {
    (400, 100): ((1.01, 1.10, 1.14), (1.02, 1.67, 2.65), (1.04, 2.73, 4.88)),
    (200, 50): ((1.01, 1.11, 1.26), (1.04, 1.89, 2.96), (1.08, 3.06, 5.93)),
    (100, 25): ((1.02, 1.13, 1.31), (1.07, 2.11, 3.39), (1.17, 3.16, 6.04)),
    (100, 12.5): ((1.03, 1.15, 1.38), (1.11, 2.34, 4.17), None),
}
#: A hotspot is on a road if its centre is within this many model units of the centre line.
ON_THE_ROAD = 0.5


def published_count(eta: Any) -> Any:
    return 96.82 * np.exp(-16.14 * eta) + 12.33


def published_diameter(eta: Any) -> Any:
    return -5.24 * eta**2 + 8.70 * eta + 0.73


def tracks_of(run: Results) -> list[Track]:
    return tracks_on(Canvas(run, analysis_grid(run.place)), run.times.tolist())


def _lasting_at_the_end(run: Results) -> list[Track]:
    return [each for each in tracks_of(run) if each.is_lasting and each.last == run.times[-1]]


def _mean_iterations(summary: dict[str, Any]) -> str:
    return f"{summary['iterations_mean']:.2f}"


def iterations(folder: Path) -> Rows:
    def ours(wanted: runs.Wanted) -> str:
        if (status := runs.status(folder, wanted)) != "finished":
            return "failed" if status == "failed" else "not run"
        summary = summary_of(folder / wanted.name)
        return _mean_iterations(summary) + "†" * bool(summary["halvings"])

    rows = []
    for (cells, steps), figures in PUBLISHED.items():
        label = f"{cells}², {'2/25' if steps == 12.5 else f'1/{steps}'}"
        theirs, mine = {"cells, Δt": label, "": "published"}, {"cells, Δt": "", "": "ours"}
        for case, each in enumerate(figures, 1):
            theirs[f"case {case}"] = (
                " / ".join(f"{v:.2f}" for v in each) if each else "no convergence"
            )
            mine[f"case {case}"] = " / ".join(
                ours(runs.table_run(case, cells, steps, tolerance)) for tolerance in runs.TOLERANCES
            )
        rows += [theirs, mine]
    return rows


def noise(folder: Path) -> Rows:
    def mean(name: str) -> str:
        return _mean_iterations(summary_of(folder / name))

    rows = []
    for case in (2, 3):
        seeds = [mean(each.name) for each in runs.seed_runs() if each.case == f"case{case}"]
        for cells, steps, noisy, quiet in (
            (200, 50, mean(runs.published_run(f"case{case}").name), mean(f"case{case}-quiet")),
            (100, 25, ", ".join(seeds), None),
        ):
            rows.append(
                {
                    "case": case,
                    "cells, Δt": f"{cells}², 1/{steps}",
                    "published": PUBLISHED[cells, steps][case - 1][2],
                    "ours without noise": quiet,
                    "ours with noise, by seed": noisy,
                }
            )
    return rows


def eta_sweep(folder: Path) -> Rows:
    rows = []
    for eta in runs.ETAS:
        summary, fit = summary_of(folder / runs.eta_run(eta).name), float(published_count(eta))
        every, free = summary["hotspots"], summary["hotspots"] - summary["hotspots_on_wall"]
        agrees = free <= fit <= every or any(
            abs(fit - ours) <= 0.2 * ours for ours in (free, every)
        )
        is_fitted = eta <= 0.45
        rows.append(
            {
                "η": eta,
                "published count": round(fit) if is_fitted else None,
                "all": every,
                "off the wall": free,
                "agrees": agrees if is_fitted else None,
                "published diameter": published_diameter(eta) if is_fitted else None,
                "diameter": summary["hotspot_diameter"],
            }
        )
    return rows


def outcomes(folder: Path) -> Rows:
    rows = []
    for name in ("case1", "case2", "case3", "case2-quiet", "case3-quiet", "chicago"):
        run = Results(folder / runs.published_run(name).name)
        history, summary = run.history, run.summary
        risen = history["time"][history["A_max"] > 1.5 * history["A_mean"]]
        rows.append(
            {
                "case": f"`{name}`",
                "A first 1.5 times its mean at t =": float(risen[0]) if len(risen) else "never",
                "hotspots": summary["hotspots"],
                "lasting": len(_lasting_at_the_end(run)),
                "diameter": summary["hotspot_diameter"],
                "mean A": f"{summary['A']['mean']:.4f}",
                "mean ρ": f"{summary['rho']['mean']:.4f}",
            }
        )
    return rows


def layers(folder: Path) -> Rows:
    run, rows = Results(folder / "layers"), []
    tracks = tracks_of(run)
    for band, eta in enumerate((0.9, 0.3, 0.12, 0.03)):
        mine = [each for each in tracks if each.latest.y // 4 == band]
        final = [each.latest.diameter for each in mine if each.last == run.times[-1]]
        rows.append(
            {
                "band": f"{4 * band} < y < {4 * band + 4}",
                "η": eta,
                "hotspots": len(final),
                "diameter": float(np.mean(final)) if final else None,
                "first seen at t =": min((each.first for each in mine), default=None),
            }
        )
    return rows


def _from_the_road(name: str, x: float, y: float) -> float:
    if name.startswith("chicago"):
        sloped = abs(32.4923 - 16 * x / 13 - y) / math.hypot(1, 16 / 13)
        return abs(20.8 - y) if x < 9.5 else sloped
    return abs(x + y - 16) / math.sqrt(2) if x > y else math.hypot(x - 8, y - 8)


def roads(folder: Path) -> Rows:
    rows = []
    for name in runs.ROADS:
        run = Results(folder / name)
        tracks = tracks_of(run)

        def on_road(times: list[tuple[Track, float]], name: str = name) -> str:
            spots = [track.sightings[time] for track, time in times]
            near = sum(_from_the_road(name, spot.x, spot.y) < ON_THE_ROAD for spot in spots)
            return f"{near} of {len(spots)}"

        near = np.vectorize(_from_the_road)(name, *run.points.T) < ON_THE_ROAD
        early = [(each, 9.0) for each in tracks if 9 in each.sightings]
        rows.append(
            {
                "case": f"`{name}`",
                "road, % of the area": float(100 * run.weights[near].sum() / run.weights.sum()),
                "at t = 9, on the road": on_road(early),
                "lasting at the end, on the road": on_road(
                    [(each, 200) for each in _lasting_at_the_end(run)]
                ),
                "passing": sum(not each.is_lasting for each in tracks),
            }
        )
    return rows


def cities(folder: Path) -> Rows:
    published = {"chicago": 5.46, "chicago-highway": 6.39, "chicago-highway-background": 6.39}
    return [
        {
            "case": f"`{name}`",
            "published": figure,
            "ours": summary_of(folder / name)["iterations_mean"],
        }
        for name, figure in published.items()
    ]


def agents(folder: Path) -> Rows:
    rows = []
    for case in ("case1", "case2", "case3"):
        for wanted in (runs.published_run(case), *runs.agent_runs(case)):
            run = Results(folder / wanted.name)
            found = describe(Window(run, float(run.times[-2]), float(run.times[-1])))
            is_pde = run.case.model == "pde"
            rows.append(
                {
                    "case": case[-1] if is_pde else "",
                    "model": "PDE" if is_pde else f"agents, boost {run.case.agents.grain:.2g}",
                    "mean A": found["A_mean"],
                    "hotspots": found["hotspots"],
                    "lasting": len(_lasting_at_the_end(run)),
                    "diameter": found["hotspot_diameter"],
                    "wavelength": found["wavelength"],
                }
            )
    return rows


def growth(_folder: Path) -> Rows:
    rows = []
    for eta, k in ((0.03, 3.0), (0.3, 1.5), (0.45, 1.3), (0.55, 1.3)):
        ours, theory = exact.growth_rate(eta, k)
        rows.append({"η": eta, "k": k, "theory": f"{theory:.4f}", "ours": f"{ours:.4f}"})
    return rows
