"""`hpccrime.fit` and `hpccrime.scenario`."""

import datetime
import json

import pytest

import hpccrime
from hpccrime import stack
from tests.fitting.test_models_fitted import FILES
from tests.support import command
from tests.workflows.scenario_support import TOWN, intervention


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"giving_up": 50}, "--giving-up .* not a share below 1"),
        ({"size": 250}, "--size .* not a length"),
        ({"end": "last year"}, "--end .* not a date"),
        ({"covariate": {"kind": "polygon", "file": FILES[0]}}, "--covariate .*polygons"),
        ({"comm": 4}, "comm is no mpi4py communicator"),
    ],
)
def test_a_bad_fit_is_refused_before_anything_is_written(tmp_path, given, message):
    with pytest.raises(hpccrime.InputError, match=message):
        hpccrime.fit(*FILES, tmp_path / "fit", **given)
    assert not list(tmp_path.iterdir())


def test_a_scenario_needs_two_members(tmp_path):
    with pytest.raises(hpccrime.InputError, match=r"--members is 1\. .* from 2 to 1,000"):
        hpccrime.scenario(TOWN, "plan.toml", tmp_path, members=1)


@pytest.mark.slow
@pytest.mark.long
def test_a_fit_that_python_stopped_and_resumed_is_the_commands(tmp_path, capfd):
    options = {"end": datetime.date(2020, 5, 15), "giving_up": 0.2, "comm": stack.mpi().COMM_SELF}
    assert hpccrime.fit(*FILES, tmp_path / "a", wall_time=0.1, **options) == {"status": "stopped"}
    found = hpccrime.fit(*map(str, FILES), output=tmp_path / "a", **options)
    assert capfd.readouterr().out == ""
    assert found["last_day"] == "2020-05-15"
    typed = ("--end=2020-05-15", "--giving-up=20%", "--json")
    printed = json.loads(command("fit", *FILES, "-o", tmp_path / "b", *typed)[0])
    # `versions` lists the libraries that a process happens to have loaded.
    assert found | {"versions": None} == printed | {"versions": None}


@pytest.mark.slow
@pytest.mark.long
def test_a_scenario_from_python_is_the_commands(tmp_path):
    (plan := tmp_path / "plan.toml").write_text(f'time.end = "20 days"\n{intervention()}')
    asked = (TOWN, plan, tmp_path / "a")
    assert hpccrime.scenario(*asked, members=2, wall_time=0)["status"] == "stopped"
    study = hpccrime.scenario(*asked, members=2)
    said, _ = command("scenario", TOWN, plan, "-o", tmp_path / "b", "--members=2")
    assert said.splitlines()[: len(study["notes"])] == study["notes"]
    found = hpccrime.compare(study["scenario"], study["baseline"], ring="500 m")
    sides = (tmp_path / "b/scenario", tmp_path / "b/baseline")
    typed = json.loads(command("compare", *sides, "--ring=500 m", "--json")[0])
    assert found["ranges"] == typed["ranges"]
    assert found["ranges"]["region"]["change"]["median"] < 0
