"""The docs say what is true. Their `sh` and `python` blocks are run; `bash` ones need a cluster."""

import re
import runpy
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from tests.support import CHECKOUT, ENVIRONMENT, shared

PAGES = [CHECKOUT / "README.md", *sorted(CHECKOUT.glob("[dm]*/*.md"))]


def blocks(page, language):
    return re.findall(f"^```{language}\n(.*?)^```", page.read_text("utf-8"), re.S | re.M)


def test_the_case_file_page_is_up_to_date():
    generator = runpy.run_path(str(CHECKOUT / "docs/case_reference.py"))
    assert generator["page"]() == generator["PAGE"].read_text("utf-8")


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\(([^)#:]*)#?([^)]*)\)", page.read_text("utf-8")):
        path = page.parent / target if target else page
        assert path.exists()
        if anchor:
            headings = re.findall("^#+ (.*)", path.read_text("utf-8").lower(), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", each).replace(" ", "-") for each in headings]


@pytest.mark.slow
@pytest.mark.parametrize(
    "page", [each for each in PAGES if blocks(each, "sh")], ids=lambda page: page.name
)
def test_the_commands_run(page, tmp_path):
    script = "".join(blocks(page, "sh"))
    if "chicago_city_limits.zip" in script:
        for path in shared("data").glob("chicago*"):
            (tmp_path / path.name).symlink_to(path)
        shutil.copytree(CHECKOUT / "docs/examples", tmp_path, dirs_exist_ok=True)
    for number, case in enumerate(blocks(page, "toml")):
        (tmp_path / f"{number}.toml").write_text(case)
        script += f"hpccrime check {number}.toml\n"
    path = f"{Path(sys.executable).parent}:{ENVIRONMENT['PATH']}"
    for command in (
        ["bash", "-exc", script],
        [sys.executable, "-c", "".join(blocks(page, "python"))],
    ):
        done = subprocess.run(
            command, cwd=tmp_path, env=ENVIRONMENT | {"PATH": path}, capture_output=True, text=True
        )
        assert done.returncode == 0, done.stderr
