"""Run directories that released versions wrote. Never make them again: add one for a new format."""

import json
import shutil
from pathlib import Path

import pytest

import hpccrime
from tests.support import carry_on, command, difference, simulate

STORED = sorted(Path(__file__).parent.glob("format-*/*"))


@pytest.mark.parametrize("stored", STORED, ids=lambda path: f"{path.parent.name}/{path.name}")
def test_it_opens_whole_and_resumes(stored, tmp_path, hpccrime_says):
    old = hpccrime.open_run(shutil.copytree(stored, tmp_path / "old"))
    assert old.times.tolist() == pytest.approx([0, 0.5, 1], abs=0.13)
    assert old.history["step"][-1] == old.summary["steps"]
    assert old.field("A").max() == old.summary["A"]["max"]
    hpccrime_says("report", old.path)
    extended = carry_on(old.path, {"time.end": 2})
    assert len(extended.summary["restarts"]) == 1
    fresh = simulate(hpccrime.load_case(stored / "case.toml", {"time.end": 2}), tmp_path / "fresh")
    assert difference(extended, fresh, [*fresh.summary["fields"], "crime_integral"]) < 1e-6


@pytest.mark.slow
@pytest.mark.parametrize(
    "name", ["format-1/f6ddffb-wheels-agents", "format-1/f6ddffb-system-refined", "format-2/police"]
)
def test_three_ranks_resume_what_two_wrote(name, tmp_path):
    stored = Path(__file__).parent / name
    old = shutil.copytree(stored, tmp_path / "old")
    command("resume", old, "-n3", "--set=time.end=2", "--no-report")
    fresh = simulate(hpccrime.load_case(stored / "case.toml", {"time.end": 2}), tmp_path / "fresh")
    assert difference(hpccrime.open_run(old), fresh) < 1e-6


def test_every_layout_has_one():
    def layout(manifest):
        stored = json.loads(manifest.read_text())
        return stored["format_version"], *map(stored["blocks"].get, ("writer", "parallel"))

    found = {layout(path) for run in STORED for path in run.glob("checkpoints/*/manifest.json")}
    assert found == {
        *((1, "adios2", None), (1, "adios4dolfinx", None)),
        *((2, "adios2", True), (2, "adios2", False)),
    }
