"""The package works away from its checkout."""

import subprocess
import sys
import sysconfig

import pytest

from tests.support import CHECKOUT, ENVIRONMENT, summary


def output_of(*arguments, cwd):
    done = subprocess.run(arguments, cwd=cwd, env=ENVIRONMENT, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


@pytest.mark.slow
@pytest.mark.parametrize("route", ["wheel", "git"])
def test_chicago_runs_once_installed(route, tmp_path):
    pytest.importorskip("build")
    if route == "wheel":
        output_of(sys.executable, "-m", "build", "--outdir", tmp_path, CHECKOUT, cwd=tmp_path)
        (source,) = tmp_path.glob("*.whl")
    elif (CHECKOUT / ".git").exists():
        source = f"git+{CHECKOUT.as_uri()}"
    else:
        pytest.skip("this is no git checkout")
    output_of(sys.executable, "-m", "venv", "--without-pip", "env", cwd=tmp_path)
    python, (packages,) = (
        tmp_path / "env/bin/python",
        tmp_path.glob("env/lib/python*/site-packages"),
    )
    output_of(
        sys.executable,
        "-m",
        "pip",
        "--python",
        python,
        "install",
        "--no-deps",
        source,
        cwd=tmp_path,
    )
    # The dependencies are borrowed. A plain path does not bring the editable install along.
    (packages / "borrowed.pth").write_text(sysconfig.get_path("purelib"))
    (tmp_path / "env/lib/libmpi.so.12").symlink_to(f"{sys.prefix}/lib/libmpi.so.12")
    assert str(packages) in output_of(
        python, "-c", "import hpccrime; print(hpccrime)", cwd=tmp_path
    )
    output_of("env/bin/hpccrime", "run", "chicago", "--set=time.end=0.1", cwd=tmp_path)
    assert summary(tmp_path / "runs/chicago")["vertices"] > 10_000
    assert "Mark hotspots" in (tmp_path / "runs/chicago/report.html").read_text("utf-8")
