"""No command removes or changes a file that the program did not write."""

import json
import os
import random
import shutil
import sys
from contextlib import suppress
from pathlib import Path

import h5py
import pytest

import hpccrime
from hpccrime import InputError
from hpccrime.cli import main
from hpccrime.settings.values import BUNDLED
from hpccrime.storage.checkpoints import _manifest_checksum
from hpccrime.workflows.sweep import Sweep
from tests.support import carry_on, contents, difference, simulate

TINY = {
    "model": "lattice",
    "domain.rectangle": [2, 2],
    "domain.cells": [4, 4],
    "time.end": 1,
    "output.every": 0.5,
    "checkpoint.every": 0.25,
    "checkpoint.keep": 2,
}
MESH = ("mesh", BUNDLED / "chicago.geojson", "--size", "3 km", "-o")
RUN_FILES = ("case.toml", "summary.json", "history.csv", "domain.h5", "fields.xdmf", "run.log")
NAMES = (
    *RUN_FILES,
    *("report.html", "run.lock", "STOP", "compare.png", "notes.txt", "city.h5", "city.frame.json"),
    *("sweep.csv", "sweep.png", "seed=1.error", ".old.partial.notes", ".7.partial.thesis.tex"),
    *("checkpoints.partial/notes.txt", "case.toml.kept", "fields/landuse.tif", "fields/2020.h5"),
    *("fields/000001.h5", "fields/000004.h5", "fields/202001.h5", "fields/download.partial"),
    *("checkpoints/README", "checkpoints/step-1/notes.txt", "checkpoints/best.partial/model.pt"),
    *("checkpoints/step-000000016/notes.txt", "checkpoints/step-000000024/manifest.json"),
    *("checkpoints/step-000000012/arrays.bp/notes.txt", "checkpoints/step-000000020"),
    *("checkpoints/discarded.partial/notes.txt", "checkpoints/step-000000032.partial/notes.txt"),
)


def tiny(changes=None):
    return hpccrime.load_case("case2", TINY | (changes or {}))


def plant(path):
    """Write a user's own file, in the format of its suffix. Return {path: content}."""
    path.parent.mkdir(parents=True, exist_ok=True)
    if path.suffix == ".h5":
        with h5py.File(path, "w") as file:
            file["landuse"] = [1, 2, 3]
    else:
        path.write_text('{"mine": 1}\n' if path.suffix == ".json" else f"# my {path.name}\n")
    return {path: path.read_bytes()}


def assert_unchanged(planted, story=""):
    now = {path: path.read_bytes() if path.is_file() else None for path in planted}
    assert now == planted, story


@pytest.fixture
def run(tmp_path):
    return simulate(tiny(), tmp_path / "run").path


def test_a_mesh_does_not_make_a_folder_a_run(tmp_path, hpccrime_says):
    plant(tmp_path / "fields/landuse.tif")
    hpccrime_says(*MESH, tmp_path / "domain.xdmf")
    before = contents(tmp_path)
    with pytest.raises(InputError, match=r"domain\.h5 was not written by a run"):
        simulate(tiny(), tmp_path)
    assert contents(tmp_path) == before


@pytest.mark.parametrize("name", [*RUN_FILES, "report.html"])
def test_a_lone_lock_does_not_make_a_folder_a_run(name, tmp_path):
    (tmp_path / "run.lock").touch()
    planted = plant(tmp_path / name)
    with pytest.raises(InputError, match="not written by a run"):
        simulate(tiny(), tmp_path, overwrite=True)
    assert_unchanged(planted)


def test_a_run_goes_on_among_foreign_files_and_is_replaced_among_them(run, tmp_path):
    whole = simulate(tiny({"time.end": 3}), tmp_path / "whole")
    planted = {}
    for name in NAMES:
        if not (run / name).exists():
            planted |= plant(run / name)
    for again in (
        lambda: carry_on(run, {"time.end": 3}, report=True),
        lambda: simulate(tiny({"time.end": 3}), run, overwrite=True),
        lambda: carry_on(run),
    ):
        result = again()
        assert_unchanged(planted)
        assert result.times.tolist() == whole.times.tolist()
        assert difference(result, whole) == 0
        assert len(list(run.glob("checkpoints/*/arrays.bp/data.0"))) == 2
    assert "missing or damaged" not in (run / "run.log").read_text("utf-8")


def test_a_replaced_case_file_is_kept(run):
    mine = plant(run / "case.toml")[run / "case.toml"]
    simulate(tiny(), run, overwrite=True)
    assert (run / "case.toml.kept").read_bytes() == mine
    assert "case.toml.kept" in (run / "run.log").read_text("utf-8")


@pytest.mark.parametrize("link", [os.symlink, os.link])
@pytest.mark.parametrize("name", ["run.log", "history.csv", "run.lock"])
def test_nothing_is_written_through_a_link(name, link, run, tmp_path):
    planted = plant(tmp_path / "thesis.tex")
    (run / name).unlink()
    link(tmp_path / "thesis.tex", run / name)
    with suppress(InputError):
        carry_on(run, {"time.end": 2})
    assert_unchanged(planted)


def test_a_backup_made_of_hard_links_stays_as_it_was(run, tmp_path):
    before = contents(backup := shutil.copytree(run, tmp_path / "backup", copy_function=os.link))
    assert carry_on(run, {"time.end": 2}).history["step"].tolist() == list(range(1, 33))
    assert contents(backup) == before


@pytest.mark.parametrize("name", ["fields", "checkpoints"])
def test_a_linked_folder_must_be_the_runs_own(name, run, tmp_path):
    other = simulate(tiny({"time.end": 2}), tmp_path / "other").path
    before = contents(other)
    (run / name).rename(tmp_path / "scratch")
    (run / name).symlink_to(other / name)
    with pytest.raises(InputError, match="not this run's own folder"):
        carry_on(run, {"time.end": 3})
    assert contents(other) == before
    (run / name).unlink()
    (run / name).symlink_to(tmp_path / "scratch")
    assert carry_on(run, {"time.end": 3}).summary["restarts"] == [1]


def test_a_manifest_that_points_outside_counts_as_damaged(run):
    manifest = max(run.glob("checkpoints/*/manifest.json"))
    stored = json.loads(manifest.read_text())
    (run / "outside").touch()
    stored["files"]["../../outside"] = "0:00000000"
    manifest.write_text(json.dumps(stored | {"checksum": _manifest_checksum(stored)}))
    assert carry_on(run).summary["restarts"] == [0.75]
    assert (run / "outside").exists()


def test_outputs_replace_no_part_of_a_run_and_no_input(run, tmp_path, hpccrime_says):
    boundary = shutil.copy(BUNDLED / "chicago.geojson", tmp_path)
    coarse = {"domain.boundary": boundary, "domain.size": "3 km", "time.end": 0.1}
    city = simulate(hpccrime.load_case("chicago", coarse | {"model": "lattice"}), tmp_path / "city")
    for name in ("city.h5", "town.frame.json", "run/compare.png", "run/report.html"):
        plant(tmp_path / name)
    moved = shutil.copy(boundary, tmp_path / "moved.geojson")
    hpccrime_says(*MESH, tmp_path / "twin.xdmf")
    before = contents(tmp_path)
    for arguments, reason in (
        ((*MESH, tmp_path / "twin.msh", "--unit", "2 km"), "would put twin.xdmf in another"),
        (("export", city.path, moved), "is an input"),
        ((*MESH, run / "domain.xdmf"), "domain.h5 belongs to the run"),
        ((*MESH, run / "fields.xdmf"), "fields.xdmf belongs to the run"),
        ((*MESH, tmp_path / "city.xdmf"), "city.h5 was not written by hpccrime"),
        ((*MESH, tmp_path / "town.msh"), "town.frame.json was not written by hpccrime"),
        (("export", city.path, run / "history.csv"), "belongs to the run"),
        (("export", city.path, boundary), "is an input"),
        (("compare", run, run), "compare.png was not written by hpccrime"),
        (("report", run), "report.html was not written by hpccrime"),
    ):
        assert reason in hpccrime_says(*arguments, code=2)
        assert contents(tmp_path) == before
    for _ in range(2):
        hpccrime_says(*MESH, tmp_path / "again.xdmf")
    hpccrime_says(*MESH, tmp_path / "again.msh")


def sweep(folder, members=slice(None), changes=None):
    settings = [f"{key}={value}" for key, value in (TINY | (changes or {})).items()]
    study = Sweep("case2", settings, ["seed=1"], folder)
    study.run(study.members[members], 1, ["--no-report"], None)
    return study.write_results()


@pytest.mark.parametrize("name", ["sweep.csv", "sweep.png", "sweep.html"])
def test_a_sweep_replaces_only_its_own_results(name, tmp_path):
    for _ in range(2):
        sweep(tmp_path / "ours", slice(0))
    planted = plant(tmp_path / name)
    with pytest.raises(InputError, match=f"{name} was not written by hpccrime"):
        sweep(tmp_path, slice(0))
    assert_unchanged(planted)


def test_a_sweep_leaves_a_foreign_error_file_and_a_finished_copy(tmp_path):
    shutil.rmtree(simulate(tiny(), tmp_path / "seed=1").path / "checkpoints")
    plant(tmp_path / "seed=1.error")
    before = contents(tmp_path)
    assert [row["status"] for row in sweep(tmp_path)] == ["finished"]
    with pytest.raises(InputError, match="checkpoints is gone or empty"):
        sweep(tmp_path, changes={"time.end": 2})
    assert_unchanged(before)


def says(monkeypatch, *arguments):
    monkeypatch.setattr(sys, "argv", ["hpccrime", *map(str, arguments)])
    with pytest.raises(SystemExit) as ended:
        main()
    assert ended.value.code in (0, 2), arguments


def play(seed, root, monkeypatch, *, turns, slow):
    """Run random commands among a user's files. Return how many finished a simulation."""
    chance, run, planted, story = random.Random(seed), root / "run", {}, []

    def case():
        return tiny({"time.end": chance.choice([1, 2, 3])})

    def report():
        return slow and chance.random() < 0.3

    def mesh():
        name = chance.choice(["domain.xdmf", "city.xdmf", "city.msh"])
        says(monkeypatch, *MESH, chance.choice([root, run]) / name)

    commands = {
        "run": lambda: simulate(case(), run, report=report()),
        "run --overwrite": lambda: simulate(case(), run, overwrite=True, report=report()),
        "run --resume": lambda: simulate(case(), run, resume=True, report=report()),
        "resume": lambda: carry_on(run, {"time.end": chance.choice([2, 3])}),
        "run around": lambda: simulate(case(), root, overwrite=True),
        "mesh": mesh,
        "export": lambda: says(monkeypatch, "export", run, run / "out.csv"),
        "info": lambda: says(monkeypatch, "info", run),
        "report": lambda: says(monkeypatch, "report", run),
        "compare": lambda: says(monkeypatch, "compare", run, run),
        "sweep": lambda: sweep(root, slice(int(slow))),
    }
    # Choose commands that draw pictures rarely: they take a hundred times as long as a run.
    weights = [
        1 if slow or name not in ("report", "compare", "sweep") else 0.08 for name in commands
    ]
    finished = 0
    for turn in range(turns):
        # Usually run first and plant later, since a planted file can make every run be refused.
        for name in chance.sample(NAMES, 2 if turn or seed % 4 == 0 else 0):
            path = chance.choice([root, run, run]) / name
            if not os.path.lexists(path) and not any(map(Path.is_file, path.parents)):
                planted |= plant(path)
                story.append(f"plant {path.relative_to(root)}")
        story.append(name := chance.choices(list(commands), weights)[0] if turn else "run")
        with suppress(InputError):
            finished += isinstance(commands[name](), hpccrime.Run)
        assert_unchanged(planted, "\n".join(story))
    return finished


def test_random_commands_change_no_foreign_file(tmp_path, monkeypatch):
    stories = (play(k, tmp_path / str(k), monkeypatch, turns=12, slow=False) for k in range(5))
    assert sum(stories) >= 12


@pytest.mark.slow
@pytest.mark.long
def test_many_more_random_commands_change_no_foreign_file(tmp_path, monkeypatch):
    stories = (play(k, tmp_path / str(k), monkeypatch, turns=25, slow=True) for k in range(6, 18))
    assert sum(stories) >= 40
