"""Whatever is accepted and has no effect gets a warning, and nothing else does."""

import sys

import pytest

from hpccrime.cli import main
from tests.support import city, command, simulate, square, square_options

SHORT = {"time.end": 0.04}
#: It lies between the nodes of the mesh, and between the houses of the lattice.
SPECK = {"kind": "deterrence", "strength": 1, "region": {"centre": [2.05, 2.05], "radius": 0.01}}
#: On several ranks, only one has nodes in it.
CORNER = SPECK | {"region": {"centre": [4, 4], "radius": 0.3}}


@pytest.fixture
def warnings_of(monkeypatch, capsys):
    def of(*arguments):
        monkeypatch.setattr(sys, "argv", ["hpccrime", *map(str, arguments)])
        capsys.readouterr()
        with pytest.raises(SystemExit) as ended:
            main()
        err = capsys.readouterr().err
        assert ended.value.code == 0, err
        return [line.removeprefix("warning: ") for line in err.splitlines()]

    return of


@pytest.mark.parametrize(
    ("changes", "start"),
    [
        ({"model": "lattice", "solver.degree": 2}, "solver.degree has no effect"),
        ({"model": "agents", "time.step": 0.1}, "time.step has no effect"),
        ({"agents.boost": 1}, "agents.boost has no effect"),
        ({"initial.noise": {}, "seed": 2}, "seed has no effect"),
        ({"initial.noise.density": {"fraction": 1}}, "initial.noise.density.fraction has no"),
        ({"solver.petsc.options_file": "a"}, "solver.petsc.options_file = 'a' is dropped"),
        ({"intervention": [CORNER, SPECK]}, "intervention.1.region holds no node"),
        ({"intervention": [CORNER | {"start": 2}]}, "intervention.0.start = 2 is not before"),
        (
            {"model": "lattice", "intervention": [CORNER | {"start": 0.506, "end": 0.514}]},
            "intervention.0 has no effect: it covers the middle of no step",
        ),
        ({"output.at": [0.3, 7]}, "output.at = 7 is after time.end"),
    ],
)
def test_check_warns(changes, start, warnings_of):
    assert warnings_of("check", *square_options(changes))[0].startswith(start)


@pytest.mark.parametrize(
    "arguments",
    [
        ["case2", "--set=model=lattice", "--set=seed=2"],
        [
            "case2-agents",
            "--set=model=pde",
            "--set=agents.gamma=0.02",
            "--set=solver.tolerance=1e-6",
        ],
        ["case2", "--set=model=agents", "--set=agents.boost=1"],
        square_options(
            {"model": "lattice", "intervention": [CORNER | {"start": 0.504, "end": 0.506}]}
        ),
        ["case2", "--set=domain.boundary=bundled:chicago", "--set=domain.size=2 km"],
        ["case2", "--set=initial.noise.density={sigma=0.1}"],
    ],
)
def test_what_has_its_effect_gets_no_warning(arguments, warnings_of):
    assert warnings_of("check", *arguments) == []


def test_an_override_names_what_it_drops(warnings_of, tmp_path):
    (path := tmp_path / "a.toml").write_text(
        "model = 'agents'\ndomain = { rectangle = [4, 4], cells = [8, 8] }\nparameters.eta = 0.3\n"
        "time = { end = 1, step = 0.5 }\nagents = { gamma = 4, theta = 2, omega = 2 }"
    )
    (warning,) = warnings_of("check", path, "--set=agents.boost=1")
    assert "drops agents.gamma" in warning
    assert "Γθ/ω² = 2." in warning
    (warning,) = warnings_of("check", path, "--set=time={end=2}")
    assert warning.startswith("time is replaced as a whole, which drops its step.")


@pytest.mark.parametrize("model", ["pde", "agents", "lattice"])
def test_a_run_warns_of_a_region_with_no_node(model, tmp_path, warnings_of):
    run = simulate(
        square(SHORT | {"model": model, "intervention": [CORNER, SPECK]}), tmp_path / "a"
    )
    log = (run.path / "run.log").read_text()
    assert log.count("holds no node") == log.count("intervention.1.region holds no node") == 1
    assert warnings_of("export", run.path, tmp_path / "a.csv") == []


@pytest.mark.slow
@pytest.mark.parametrize("model", ["pde", "lattice"])
def test_a_region_on_one_rank_is_not_empty(model, tmp_path):
    opposite = SPECK | {"region": {"centre": [0, 0], "radius": 0.3}}
    changes = SHORT | {"model": model, "intervention": [CORNER, SPECK, opposite]}
    _, err = command("run", *square_options(changes), "-o", tmp_path, "-n", 3, "--no-report")
    assert err.count("holds no node") == err.count("intervention.1.region holds no node") == 1


def test_options_that_a_command_ignores(tmp_path, warnings_of):
    def named(*arguments):
        return [each.split()[0] for each in warnings_of(*arguments) if "has no effect" in each]

    run, picture = simulate(square(SHORT), tmp_path / "run").path, f"-o{tmp_path}/a.png"
    filters = ["--name-column", "--layer", "--where", "--crs"]
    assert named("export", run, tmp_path / "a.csv", *(f"{each}=a" for each in filters)) == filters
    ignored = ["--cell=1", "--offence=theft", "--ring=1"]
    assert named("compare", run, run, picture, *ignored) == ["--cell", "--offence", "--ring"]
    (table := tmp_path / "incidents.csv").write_text("lon,lat\n-87.65,41.8\n-87.7,41.9\n")
    ignored = ["--ring=1", "--width=1", "--cell=1"]
    run = simulate(city(SHORT | {"domain.size": "2 km"}), tmp_path / "city").path
    assert named("compare", run, table, picture, *ignored) == ["--ring", "--width"]
