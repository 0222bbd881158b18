import os
import shutil

import pytest

from tests.support import simulate, square


@pytest.fixture(scope="module")
def browser():
    webdriver = pytest.importorskip("selenium.webdriver")
    chromium, driver = shutil.which("chromium"), shutil.which("chromedriver")
    if not (chromium and driver):
        pytest.skip("chromium and chromedriver are not installed")
    options = webdriver.ChromeOptions()
    options.binary_location = chromium
    quiet = ("gpu", "quic", "background-networking", "component-update", "sync", "dev-shm-usage")
    for flag in ("headless", "no-first-run", *(f"disable-{each}" for each in quiet)):
        options.add_argument(f"--{flag}")
    if os.geteuid() == 0:
        options.add_argument("--no-sandbox")
    options.set_capability("goog:loggingPrefs", {"browser": "ALL"})
    with webdriver.Chrome(options, webdriver.ChromeService(driver)) as opened:
        yield opened


def test_the_slider_shows_each_time_with_its_hotspots(browser, spotted_city):
    browser.get((spotted_city.path / "report.html").as_uri())

    def shown():
        maps = [
            each.get_attribute("src") for each in browser.find_elements("css selector", ".map img")
        ]
        return (
            browser.find_element("id", "when").text,
            maps,
            len(browser.find_elements("tag name", "circle")),
        )

    label, last_maps, circles = shown()
    assert circles == spotted_city.summary["hotspots"] > 10
    assert label == f"t = 50 (2015-01-21): {circles} hotspots"
    assert len(browser.find_elements("css selector", "#hotspots tbody tr")) == circles
    browser.find_element("id", "time").send_keys("\ue011")  # The Home key.
    label, first_maps, circles = shown()
    assert (label, circles) == ("t = 0 (2013-01-01): 0 hotspots", 0)
    assert len({*first_maps, *last_maps}) == 6
    assert browser.execute_script(
        "return [...document.images].every(each => each.naturalWidth > 0)"
    )
    assert browser.execute_script("return performance.getEntriesByType('resource')") == []
    assert browser.get_log("browser") == []


def test_users_text_stays_text(browser, tmp_path):
    text = "</title></script><img src=x onerror=alert(1)> $\\frac$ {{ 1 }}"
    named = {"name": text, "kind": "deterrence", "strength": 1, "region": {"expression": "x<1"}}
    simulate(square({"title": text, "intervention": [named]}), tmp_path, report=True)
    browser.get((tmp_path / "report.html").as_uri())
    assert browser.title == browser.find_element("tag name", "h1").text == text
    assert f"{text}: deterrence" in browser.find_element("tag name", "body").text
    assert browser.find_elements("css selector", "img[onerror]") == []
