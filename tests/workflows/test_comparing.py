import json

import numpy as np
import pytest

from hpccrime.storage.results import Results
from tests.support import city, shared, simulate, square


@pytest.mark.slow
def test_two_models_side_by_side(tmp_path, hpccrime_says):
    settings = {"domain.rectangle": [8, 8], "domain.cells": [64, 64], "parameters.eta": 0.12}
    settings |= {"time.end": 30, "output.every": 5, "time.step": 0.05, "agents.boost": 0.05}
    runs = [simulate(square(settings | {"model": m}), tmp_path / m).path for m in ("pde", "agents")]
    found = json.loads(hpccrime_says("compare", *runs, "--json"))
    assert [(each["model"], each["start"]) for each in found["runs"]] == [
        ("pde", 25),
        ("agents", 25),
    ]
    assert abs(found["relative_difference"]["wavelength"]) < 0.25
    assert abs(found["relative_difference"]["crime_rate_mean"]) < 0.03
    assert "hotspot diameter" in hpccrime_says("compare", *runs)


def test_incidents_drawn_from_a_run_score_as_its_own_map(spotted_city, tmp_path, hpccrime_says):
    run, dice = Results(spotted_city.path), np.random.default_rng(0)
    crime = np.maximum(run.weights * run.average("crime_rate", 40), 0)
    places = run.place.frame.to_degrees(
        run.points[dice.choice(len(crime), 20000, p=crime / crime.sum())]
    )
    years = dice.choice([2012, 2013], len(places))
    np.savetxt(
        path := tmp_path / "a.csv",
        np.column_stack([places, years]),
        "%f,%f,%d-06-01",
        header="lon,lat,date",
    )
    options = ("--start=2013-01-01", "--average-from=40", "--cell=750 m", f"-o{tmp_path}/a.png")
    found = json.loads(hpccrime_says("compare", run.path, path, *options, "--json"))
    scores = {name: each["percent_in_top"]["10"] for name, each in found["scores"].items()}
    assert scores["uniform"] == pytest.approx(10)
    assert scores["model"] > 30
    assert scores["model"] == pytest.approx(scores["kernel_density"], rel=0.15)
    assert found["earlier_incidents"]["chosen"] == (years == 2012).sum()
    assert "kernel density" in hpccrime_says("compare", run.path, path, *options)


def test_the_kernel_density_of_chicago_scores_its_known_figure(tmp_path, hpccrime_says):
    boundary = {
        "domain.boundary": str(shared("data/chicago_city_limits.zip")),
        "domain.size": "250 m",
    }
    run = simulate(city(boundary | {"time.end": 0.02}), tmp_path)
    incidents = shared("data/chicago_burglaries_2011_2013.csv")
    found = json.loads(
        hpccrime_says("compare", run.path, incidents, "--start=2013-01-01", "--json")
    )
    assert found["scores"]["kernel_density"]["percent_in_top"]["10"] == pytest.approx(32.1, abs=1)
