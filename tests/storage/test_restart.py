import json
import os
import shutil
import subprocess
from pathlib import Path

import h5py
import numpy as np
import pytest

import hpccrime
from hpccrime import InputError
from hpccrime.settings.values import BUNDLED
from scaling import kills
from tests.support import (
    ENVIRONMENT,
    PROGRAM,
    carry_on,
    city,
    command,
    contents,
    difference,
    simulate,
    square,
    square_options,
)

OFTEN = {"checkpoint.every": 0.2, "output.every": 0.1}


@pytest.fixture(scope="module")
def whole(tmp_path_factory):
    return simulate(square(OFTEN | {"time.end": 2}), tmp_path_factory.mktemp("whole"))


@pytest.fixture
def half(tmp_path):
    return simulate(square(OFTEN), tmp_path / "half").path


def assert_same(run, whole):
    assert difference(run, whole) == 0
    assert run.times.tolist() == whole.times.tolist()
    for name in ("history.csv", "fields.xdmf"):
        assert (run.path / name).read_text() == (whole.path / name).read_text()


def newest(folder):
    return max((folder / "checkpoints").iterdir())


def flip(path):
    data = bytearray(path.read_bytes())
    data[len(data) // 2] ^= 1
    path.write_bytes(data)


def truncate(path):
    os.truncate(path, path.stat().st_size // 2)


def test_checkpoints_rotate_and_a_finished_run_can_be_extended(half, whole):
    assert sorted(path.name[-2:] for path in (half / "checkpoints").iterdir()) == ["30", "40", "50"]
    assert_same(carry_on(half, {"time.end": 2}), whole)


@pytest.mark.parametrize("harm", [flip, truncate, Path.unlink])
@pytest.mark.parametrize("pattern", ["manifest.json", "*.bp/data.0", "*.bp/md.idx"])
def test_a_damaged_checkpoint_is_passed_over(harm, pattern, half, whole):
    harm(min(newest(half).glob(pattern)))
    run = carry_on(half, {"time.end": 2})
    assert_same(run, whole)
    assert run.summary["restarts"] == [0.8]
    assert "step-000000050 is damaged" in (half / "run.log").read_text("utf-8")


@pytest.mark.parametrize("harm", [truncate, Path.unlink])
@pytest.mark.parametrize("name", ["summary.json", "domain.h5", "fields.xdmf", "run.lock"])
def test_other_damage_is_mended(harm, name, half, whole):
    harm(half / name)
    assert_same(carry_on(half, {"time.end": 2}), whole)


def test_with_no_intact_checkpoint_nothing_is_touched(half):
    for path in half.glob("checkpoints/*/manifest.json"):
        flip(path)
    before = contents(half)
    with pytest.raises(InputError, match=r"every checkpoint in .* is damaged"):
        carry_on(half)
    assert contents(half) == before


@pytest.mark.parametrize("key", ["parameters.eta", "seed", "domain.refine", "solver.degree"])
def test_a_changed_problem_is_refused_by_its_key(key, half):
    before = contents(half)
    with pytest.raises(InputError, match=f"{key} was"):
        carry_on(half, {key: 2})
    with pytest.raises(InputError, match=f"{key} was"):
        simulate(square(OFTEN | {key: 2}), half, resume=True)
    assert contents(half) == before


def test_a_newer_format_is_refused_by_its_version(half):
    manifest = newest(half) / "manifest.json"
    manifest.write_text(json.dumps(json.loads(manifest.read_text()) | {"format_version": 7}))
    with pytest.raises(InputError, match="format version 7"):
        carry_on(half)


@pytest.mark.slow
@pytest.mark.parametrize("changes", [{"model": "agents"}, {"domain.refine": 2}], ids=str)
def test_a_checkpoint_has_the_same_few_files_on_one_rank_and_on_eight(changes, tmp_path):
    def files_on(ranks):
        options = square_options(changes | {"time.end": 0.06})
        command("run", *options, f"-n{ranks}", "-o", folder := tmp_path / str(ranks), "--no-report")
        return sorted(path.relative_to(folder) for path in newest(folder).rglob("*"))

    assert (few := files_on(1)) == files_on(8)
    assert len(few) <= 20


def test_a_moved_run_needs_no_boundary_file(tmp_path):
    boundary = shutil.copy(BUNDLED / "chicago.geojson", tmp_path)
    simulate(city({"domain.boundary": boundary, "time.end": 0.5}), tmp_path / "here")
    os.remove(boundary)
    moved = carry_on((tmp_path / "here").rename(tmp_path / "there"), {"time.end": 1})
    assert difference(moved, simulate(city(), tmp_path / "whole")) == 0


def test_adaptive_steps_restart_exactly(tmp_path):
    adaptive = {"time.scheme": "bdf2", "time.accuracy": 1e-4, "time.end": 6, "output.every": 1}
    whole = simulate(square(adaptive), tmp_path / "whole")
    simulate(square(adaptive), tmp_path / "broken", wall_time=0)
    assert hpccrime.open_run(tmp_path / "broken").summary["status"] == "stopped"
    for _ in range(5):
        carry_on(tmp_path / "broken", wall_time=0)
    assert_same(carry_on(tmp_path / "broken"), whole)


def test_results_are_never_replaced_unasked(half, tmp_path):
    before = contents(half)
    with pytest.raises(InputError, match="--overwrite"):
        simulate(square(), half)
    with pytest.raises(InputError, match=r"parameters\.eta"):
        simulate(square({"parameters.eta": 2}), half, overwrite=True)
    assert contents(half) == before
    (tmp_path / "case.toml").write_text("the user's own")
    with pytest.raises(InputError, match="not written by a run"):
        simulate(square(), tmp_path, overwrite=True)


def test_fields_open_with_h5py_alone(whole):
    with h5py.File(whole.path / "fields/000020.h5") as file:
        assert (file.attrs["time"], file.attrs["format_version"]) == (2, 1)
        assert np.array_equal(file["A"], whole.field("A"))


@pytest.mark.parametrize("ranks", [1, 2])
def test_a_full_disk_loses_nothing(ranks, half, whole, tmp_path):
    """The run goes on in a small file system of its own, until that is full."""
    small, rescued = tmp_path / "small", tmp_path / "rescued"
    small.mkdir()
    if subprocess.run(["unshare", "-m", "mount", "-t", "tmpfs", "none", small]).returncode:
        pytest.skip("mounting a small file system needs root")
    used = int(subprocess.check_output(["du", "-sk", half]).split()[0])
    script = """mount -t tmpfs -o size="$1" none "$2" && cp -r "$3" "$2/run" || exit 9
        "${@:5}"; code=$?; cp -r "$2/run" "$4"; exit $code"""
    resume = [*PROGRAM, "resume", small / "run", f"-n{ranks}", "--set=time.end=200"]
    arguments = [f"{used + 150}k", small, half, rescued, *resume]
    done = subprocess.run(
        ["unshare", "-m", "bash", "-c", script, "-", *arguments],
        capture_output=True, text=True, env=ENVIRONMENT,
    )  # fmt: skip
    assert done.returncode == 1, done.stderr
    assert "No space left" in done.stderr.splitlines()[-1]
    run = carry_on(rescued, {"time.end": 2})
    assert difference(run, whole) < 1e-7
    assert run.times.tolist() == whole.times.tolist()
    assert "damaged" not in (rescued / "run.log").read_text("utf-8")


@pytest.mark.slow
def test_kills_at_random_moments_change_nothing(tmp_path):
    # Growing hotspots magnify what another number of ranks changes, which is the tolerance.
    assert kills.study(tmp_path, 6, tolerance=1e-11)["largest difference"] < 1e-6
