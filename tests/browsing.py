"""A page in a real browser, used as a reader uses it."""

import re

import numpy as np

from tests.support import wait_for

HOME, RIGHT, ENTER = "\ue011", "\ue014", "\ue007"
MARKUP = "</title></script><img src=x onerror=alert(1)><a href='x'>$\\frac$ {{ 1 }}&lt;</a>"


class Reader:
    def __init__(self, browser):
        self.browser, self.run = browser, browser.execute_script

    def open(self, path, width=1400):
        size = {"width": width, "height": 900, "deviceScaleFactor": 1, "mobile": False}
        self.browser.get("about:blank")
        self.browser.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", size)
        self.browser.get(path.as_uri())
        if frames := self.all("iframe"):
            self.browser.switch_to.frame(frames[0])
        wait_for(lambda: self.run("return document.body?.dataset.ready"), 60)
        return self

    def all(self, selector):
        return self.browser.find_elements("css selector", selector)

    def one(self, selector):
        return self.browser.find_element("css selector", selector)

    def texts(self, selector):
        find = "return [...document.querySelectorAll(arguments[0])].map(each => each.textContent)"
        return self.run(find, selector)

    def table(self, name):
        """Its columns of text, by their headings."""
        headings, cells = self.texts(f"#{name} thead th"), self.texts(f"#{name} tbody td")
        return {each: cells[k :: len(headings)] for k, each in enumerate(headings)}

    def sort(self, name, heading):
        self.all(f"#{name} thead button")[list(self.table(name)).index(heading)].send_keys(ENTER)
        return self.table(name)

    def save(self, name, folder):
        """Click the link under a table, and return the bytes of the file that arrives."""
        where = {"behavior": "allow", "downloadPath": str(folder)}
        self.browser.execute_cdp_cmd("Browser.setDownloadBehavior", where)
        self.one(f"#{name} a[download]").click()
        path = folder / f"{name}.csv"
        wait_for(lambda: path.exists() and path.stat().st_size, 20)
        return path.read_bytes()

    def ranges(self):
        """For each map, its (west, east) and (south, north)."""
        axes = "[each.layout.xaxis.range, each.layout.yaxis.range]"
        return np.array(
            self.run(f"return [...document.querySelectorAll('.map')].map(each => {axes})")
        )

    def _mouse(self, kind, point, **more):
        """At a point in model coordinates, on the first map."""
        box = self.run(
            "document.querySelector('.map').scrollIntoView({block: 'center'});"
            "return document.querySelector('.map .nsewdrag').getBoundingClientRect()"
        )
        (west, east), (south, north) = self.ranges()[0]
        x = box["left"] + box["width"] * (point[0] - west) / (east - west)
        y = box["top"] + box["height"] * (north - point[1]) / (north - south)
        event = {"type": kind, "x": x, "y": y, **more}
        self.browser.execute_cdp_cmd("Input.dispatchMouseEvent", event)

    def scroll(self, point):
        self._mouse("mouseWheel", point, deltaX=0, deltaY=-100)

    def drag(self, start, end):
        self._mouse("mousePressed", start, button="left", clickCount=1)
        self._mouse("mouseMoved", end, button="left", buttons=1)
        self._mouse("mouseReleased", start, button="left", clickCount=1)

    def hover(self, point):
        self._mouse("mouseMoved", point)
        return self.readout()

    def readout(self):
        """The values by their labels, the `district`, and the `position`."""
        wait_for(lambda: self.texts("#readout .position"), 20)
        values = (each.rpartition(": ") for each in self.texts("#readout .value"))
        return {label: numbers(value)[0] for label, _, value in values} | {
            "district": "".join(self.texts("#readout .district")),
            "position": numbers(self.texts("#readout .position")[0]),
        }

    def assert_sound(self):
        """It has fetched nothing, logged nothing, run no user's markup, and fits its window."""
        assert self.run("return performance.getEntriesByType('resource')") == []
        assert self.browser.get_log("browser") == []
        assert self.all("body img, body a:not(.save > [download])") == []
        root = "document.documentElement"
        assert self.run(f"return {root}.scrollWidth <= {root}.clientWidth")


def numbers(text):
    return [
        float(each.replace(",", "")) for each in re.findall(r"-?\d[\d,]*\.?\d*(?:e-?\d+)?", text)
    ]


def column(table, heading):
    """The first number in each cell."""
    return [numbers(each)[0] for each in table[heading]]
