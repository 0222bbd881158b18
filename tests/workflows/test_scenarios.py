"""Scenarios of the stored fit of a small town, which are stopped, moved and continued."""

import json
import math
import shutil

import pytest
import shapely

from hpccrime import open_run
from tests.support import CHECKOUT, command, contents, difference, write_geojson

PLAN = """
time.end = "5 days"
[[intervention]]
kind = "investment"
strength = 0.3
region.file = "zone.geojson"
"""
SCENARIO = ("scenario", "fit", "plan.toml", "--members=2", "-o")


def write_zone(folder, east=10.01):
    write_geojson(folder / "zone.geojson", [(shapely.box(9.99, 49.99, east, 50.01), {})])


@pytest.fixture(scope="module")
def stopped(tmp_path_factory):
    """A folder with a fit, a plan and a stopped `study`, which has since moved; and the log."""
    home = tmp_path_factory.mktemp("scenario") / "home"
    shutil.copytree(CHECKOUT / "tests/fitting/format-1", home / "fit")
    (home / "plan.toml").write_text(PLAN)
    write_zone(home)
    _, said = command(*SCENARIO, "study", "--wall-time=0.1s", cwd=home, code=75)
    return home.rename(home.with_name("moved")), said


@pytest.fixture
def folder(stopped, tmp_path):
    return shutil.copytree(stopped[0], tmp_path / "copy")


def test_a_stopped_scenario_says_how_to_go_on(stopped):
    assert "stopped by wall time. The same command goes on from here." in stopped[1]
    assert "give its own command again" in command("resume", stopped[0] / "study", code=2)[1]


@pytest.mark.slow
def test_a_scenario_goes_on_after_it_and_its_inputs_have_moved_apart(folder, tmp_path):
    study = (folder / "study").rename(tmp_path / "elsewhere")
    for listed in study.glob("*/ensemble.json"):  # Another machine may round the draws otherwise.
        stored = json.loads(listed.read_text())
        stored["values"][1]["eta"] = math.nextafter(stored["values"][1]["eta"], 1)
        listed.write_text(json.dumps(stored))
    assert "resumed at" in command(*SCENARIO, study, cwd=folder)[1]
    command(*SCENARIO, "unbroken", cwd=folder)
    for run in ("scenario/0", "baseline/0", "scenario/2"):
        assert difference(open_run(study / run), open_run(folder / "unbroken" / run)) < 1e-6


@pytest.mark.parametrize("changed", ["region", "strength"])
def test_a_moved_scenario_with_another_plan_is_refused(folder, changed):
    if changed == "region":
        write_zone(folder, east=10.02)
    else:
        (folder / "plan.toml").write_text(PLAN.replace("0.3", "0.3001"))
    before = contents(folder)
    assert "holds another scenario" in command(*SCENARIO, "study", cwd=folder, code=2)[1]
    assert contents(folder) == before
