"""A page in a real browser, used as a reader uses it."""

import re
import time
from itertools import product

import numpy as np

from tests.support import wait_for

HOME, RIGHT, ENTER = "\ue011", "\ue014", "\ue007"
MARKUP = "</title></script><img src=x onerror=alert(1)><a href='x'>$\\frac$ {{ 1 }}&lt;</a>"


class Reader:
    def __init__(self, browser):
        self.browser, self.run = browser, browser.execute_script
        self.command = browser.execute_cdp_cmd

    def open(self, path, width=1400, touch=False):
        size = {"width": width, "height": 900, "deviceScaleFactor": 1, "mobile": touch}
        self.browser.get("about:blank")
        self.command("Emulation.setDeviceMetricsOverride", size)
        self.command("Emulation.setTouchEmulationEnabled", {"enabled": touch, "maxTouchPoints": 5})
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
        self.command("Browser.setDownloadBehavior", where)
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

    def pixel(self, point, which=0):
        """Scroll a map into view, and return the pixel of a point in model coordinates."""
        left, top, width, height = self.run(
            "const map = document.querySelectorAll('.map')[arguments[0]];"
            "map.scrollIntoView({block: 'center'});"
            "const {left, top} = map.getBoundingClientRect(), {l, t, w, h} = map._fullLayout._size;"
            "return [left + l, top + t, w, h]",
            which,
        )
        self.next_frames()
        (west, east), (south, north) = self.ranges()[which]
        x = left + width * (point[0] - west) / (east - west)
        return np.array([x, top + height * (north - point[1]) / (north - south)])

    def next_frames(self):
        """Wait until the screen shows the page as it is, because input is aimed by the screen."""
        self.run("return new Promise(f => requestAnimationFrame(() => requestAnimationFrame(f)))")

    def _mouse(self, kind, point, which=0, **more):
        x, y = self.pixel(point, which)
        self.command("Input.dispatchMouseEvent", {"type": kind, "x": x, "y": y, **more})

    def scroll(self, point, pixels=-100, ctrl=True):
        self._mouse("mouseWheel", point, deltaX=0, deltaY=pixels, modifiers=2 * ctrl)

    def drag(self, start, end):
        self._mouse("mousePressed", start, button="left", clickCount=1)
        self._mouse("mouseMoved", end, button="left", buttons=1)
        self._mouse("mouseReleased", start, button="left", clickCount=1)

    def double_click(self, point, which):
        for count, kind in product((1, 2), ("mousePressed", "mouseReleased")):
            self._mouse(kind, point, which, button="left", clickCount=count)

    def _touch(self, kind, pixels, **more):
        fingers = [{"x": x, "y": y, "id": k} for k, (x, y) in enumerate(pixels)]
        self.command("Input.dispatchTouchEvent", {"type": kind, "touchPoints": fingers, **more})

    def slide(self, starts, ends):
        """Move one or more fingers between pixels, and rest them so that nothing is flung."""
        self._touch("touchStart", starts)
        for pixels in np.linspace(starts, ends, 5)[1:]:
            self._touch("touchMove", pixels)
        self._touch("touchEnd", [], timestamp=time.time() + 0.2)

    def tap(self, pixel, times=1):
        """The events carry their own times, so that a busy machine cannot draw them apart."""
        began = time.time()
        for k in range(times):
            self._touch("touchStart", [pixel], timestamp=began + 0.1 * k)
            self._touch("touchEnd", [], timestamp=began + 0.1 * k + 0.02)

    def middle(self, element):
        """Scroll an element into view, and return the pixel at its middle."""
        self.run("arguments[0].scrollIntoView({block: 'center'})", element)
        self.next_frames()
        box = self.run("return arguments[0].getBoundingClientRect()", element)
        return np.array([box["left"] + box["width"] / 2, box["top"] + box["height"] / 2])

    def cut_off(self):
        """The texts of the tables' cells that are not whole within their box and the window."""
        return self.run("""
            return [...document.querySelectorAll('td, th')].filter((cell) => {
              const text = document.createRange();
              text.selectNodeContents(cell);
              const box = cell.closest('.scroll') ?? document.body;
              const edge = Math.min(box.getBoundingClientRect().right, visualViewport.width);
              return text.getBoundingClientRect().right > edge + 0.5;
            }).map((cell) => cell.textContent)""")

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
        assert self.cut_off() == []
        root = "document.documentElement"
        assert self.run(f"return {root}.scrollWidth <= {root}.clientWidth")


def numbers(text):
    return [
        float(each.replace(",", "")) for each in re.findall(r"-?\d[\d,]*\.?\d*(?:e-?\d+)?", text)
    ]


def column(table, heading):
    """The first number in each cell."""
    return [numbers(each)[0] for each in table[heading]]
