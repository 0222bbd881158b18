"""The package works away from its checkout."""

import shutil
import subprocess
import sys

import pytest

from tests.support import CHECKOUT, ENVIRONMENT, summary


def output_of(*arguments, cwd):
    done = subprocess.run(arguments, cwd=cwd, env=ENVIRONMENT, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def test_the_installer_leaves_another_environment_alone(tmp_path):
    (tmp_path / "conda-meta").mkdir()
    done = subprocess.run(
        [CHECKOUT / ".ci/install", "conda-forge", tmp_path], capture_output=True, text=True
    )
    assert done.returncode == 2
    assert "another installation" in done.stderr
    assert [each.name for each in tmp_path.rglob("*")] == ["conda-meta"]


@pytest.mark.slow
def test_chicago_runs_from_a_wheel_and_from_a_git_url(tmp_path):
    """In an environment of its own, with only the dependencies that the package declares."""
    pytest.importorskip("build")
    output_of(sys.executable, "-m", "build", "--outdir", tmp_path, CHECKOUT, cwd=tmp_path)
    output_of(CHECKOUT / ".ci/install", "conda-forge", "env", "--no-compile", cwd=tmp_path)
    asking = "import site; print(site.ENABLE_USER_SITE)"  # Packages in ~/.local must not win.
    assert output_of("env/bin/python", "-Ec", asking, cwd=tmp_path).strip() == "False"
    routes = {"wheel": [next(tmp_path.glob("*.whl"))]}
    if (CHECKOUT / ".git").exists():
        routes["git"] = ["--force-reinstall", "--no-deps", f"git+{CHECKOUT.as_uri()}"]
    for name, source in routes.items():
        output_of("env/bin/pip", "install", "--no-compile", *source, cwd=tmp_path)
        settings = ("--set=time.end=0.1", "--set=solver.preconditioner=hypre")
        output_of("env/bin/hpccrime", "run", "chicago", "-n2", "-o", name, *settings, cwd=tmp_path)
        assert summary(tmp_path / name)["vertices"] > 10_000
        assert "Mark hotspots" in (tmp_path / name / "report.html").read_text("utf-8")
    shutil.rmtree(tmp_path / "env")
