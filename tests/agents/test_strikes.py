import json

import numpy as np
import pytest

from hpccrime.errors import holding
from hpccrime.workflows.checking import check
from tests.support import carry_on, city, command, simulate, square, square_options

ON = {"model": "agents", "output.strikes": True}


def test_each_site_has_a_row_for_each_of_its_strikes(tmp_path):
    run = simulate(square(ON | {"agents.boost": 0.2}), tmp_path)
    rows = np.loadtxt(tmp_path / "strikes.csv", delimiter=",", skiprows=1, usecols=(3, 4))
    counts = [np.isclose(rows, point).all(axis=1).sum() for point in run.points]
    assert len(rows) == run.summary["burglars"]["strikes"] > 1000
    assert counts == pytest.approx(run.field("crime_integral") / 0.2)


@pytest.mark.slow
def test_the_file_is_the_same_on_any_ranks_and_after_a_kill(tmp_path):
    whole = simulate(square(ON), tmp_path / "whole").path / "strikes.csv"
    parted = tmp_path / "parted"
    command("run", *square_options(ON | {"time.end": 0.5}), "-n2", "-o", parted, "--no-report")
    with (parted / "strikes.csv").open("a") as stream:
        stream.write("51,0.505,burglary,1,1\n52,0.5")  # What a kill leaves beyond a checkpoint.
    command("resume", parted, "--set=time.end=1", "-n3", "--no-report")
    assert (parted / "strikes.csv").read_bytes() == whole.read_bytes()


def test_on_a_map_it_is_an_incident_file(tmp_path, hpccrime_says):
    units = {"units.time": "10 days", "units.start": "2020-02-25"}
    run = simulate(city(ON | units), tmp_path)
    read = json.loads(hpccrime_says("incidents", tmp_path / "strikes.csv", "--json"))
    assert read["used"] == run.summary["burglars"]["strikes"]
    assert (read["first_date"], read["last_date"]) == ("2020-02-25", "2020-03-05")


def test_a_users_file_of_that_name_is_kept(tmp_path):
    (tmp_path / "strikes.csv").write_text("mine")
    simulate(square({"model": "agents"}), tmp_path)
    assert (tmp_path / "strikes.csv").read_text() == "mine"
    carry_on(tmp_path, {"time.end": 2, "output.strikes": True})
    assert (tmp_path / "strikes.csv.kept").read_text() == "mine"


def test_other_models_warn_that_they_write_none():
    with holding() as cautions:
        check(square({"output.strikes": True}), None, 1)
    assert any("output.strikes has no effect" in each for each in cautions)
