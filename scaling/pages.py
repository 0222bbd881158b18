"""Measure the size of a run's report.html, and the time to write it and to open it in a browser.

    python -m scaling.pages [RUN...]

Without arguments, it first runs the bundled Chicago and a noisy lattice of a million sites.
"""

import os
import shutil
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import Any

from scaling.commands import run, summary_of

_REPEATS = 3
#: A script that times the report. As in a real run, the analysis modules are loaded beforehand.
_WRITE = """
import sys, time
from hpccrime.analysis.conclusions import conclusions
from hpccrime.storage.results import Results
conclusions(Results(sys.argv[1]))
began = time.perf_counter()
from hpccrime.report.pages.run_page import write_report
write_report(Results(sys.argv[1]))
print(time.perf_counter() - began)
"""
_MILLION = {
    "model": "lattice",
    "domain.rectangle": [200, 200],
    "domain.cells": [1000, 1000],
    "time.end": 0.6,
    "output.every": 0.01,
}


def offline_browser() -> Any:
    """Start headless Chromium with its network turned off, and return its Selenium driver."""
    from selenium import webdriver

    options = webdriver.ChromeOptions()
    options.binary_location = shutil.which("chromium")
    quiet = ("gpu", "quic", "background-networking", "component-update", "sync", "dev-shm-usage")
    for flag in ("headless", "no-first-run", *(f"disable-{each}" for each in quiet)):
        options.add_argument(f"--{flag}")
    if os.geteuid() == 0:
        options.add_argument("--no-sandbox")
    options.add_argument("--window-size=1400,900")
    options.set_capability("goog:loggingPrefs", {"browser": "ALL"})
    browser = webdriver.Chrome(options, webdriver.ChromeService(shutil.which("chromedriver")))
    browser.set_network_conditions(offline=True, latency=0, throughput=0)
    return browser


def seconds_to_write(directory: Path) -> float:
    return float(subprocess.check_output([sys.executable, "-c", _WRITE, directory]))


def seconds_to_draw(page: Path) -> float:
    """Return the seconds until the page's maps are drawn and respond, in a new browser."""
    with offline_browser() as browser:
        time.sleep(2)  # Let the browser finish starting, so that this is not timed.
        browser.get(page.resolve().as_uri())
        while not (ready := browser.execute_script("return document.body.dataset.usable")):
            time.sleep(0.1)
    return float(ready) / 1000


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        if not (directories := [Path(each) for each in sys.argv[1:]]):
            directories = [Path(folder, name) for name in ("chicago", "million")]
            run("chicago", directories[0], {})
            run("case3", directories[1], _MILLION)
        for directory in directories:
            page = directory / "report.html"
            written = statistics.median(seconds_to_write(directory) for _ in range(_REPEATS))
            drawn = statistics.median(seconds_to_draw(page) for _ in range(_REPEATS))
            print(
                f"{directory.name}: {summary_of(directory)['vertices']:,} nodes, "
                f"{page.stat().st_size / 1e6:.1f} MB, written in {written:.2f} s, "
                f"usable in {drawn:.2f} s"
            )


if __name__ == "__main__":
    main()
