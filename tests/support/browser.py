"""A report, as a reader meets it in Chromium."""

import re
from pathlib import Path


class Reader:
    """An open report of the 48 × 24 pixels between 10–12°E and 0–1°N."""

    def __init__(self, browser, path, view="", **options):
        self.page, self.faults, url = browser.new_page(offline=True, **options), [], Path(path).as_uri()
        self.page.on("console", lambda message: self.faults.append(message.text))
        self.page.on("pageerror", self.faults.append)
        self.page.on("request", lambda request: request.url.split("#")[0] == url or self.faults.append(request.url))
        self.page.goto(url + view)
        self.settle()

    def settle(self):
        self.page.wait_for_selector("body[data-state=ready] #map[data-state=drawn]")

    def choose(self, **menus):
        for menu, value in menus.items():
            self.page.select_option(f"#{menu}", str(value))
            self.settle()

    def position(self, lon, lat):
        box = self.page.locator("#map").bounding_box()
        degree = 0.95 * min(box["width"] / 2, box["height"])
        return {"x": box["width"] / 2 + (lon - 11) * degree, "y": box["height"] / 2 - (lat - 0.5) * degree}

    def tip(self, lon, lat):
        self.page.hover("#map", position=self.position(lon, lat))
        # Hovering may scroll the page, which hides the tip a frame later. The second hover scrolls nothing.
        self.page.evaluate("new Promise((done) => requestAnimationFrame(() => requestAnimationFrame(done)))")
        self.page.hover("#map", position=self.position(lon, lat))
        return self.page.inner_text("#tip")

    def pixel(self, lon, lat):
        return numbers(self.tip(lon, lat).split("Here")[1])[0]

    def colour(self, lon, lat):
        script = """(map, { x, y }) => {
            const ratio = map.width / map.clientWidth;
            const probe = new OffscreenCanvas(1, 1).getContext("2d");
            probe.drawImage(map, -Math.round(x * ratio), -Math.round(y * ratio));
            return [...probe.getImageData(0, 0, 1, 1).data];
        }"""
        *colour, opacity = self.page.locator("#map").evaluate(script, self.position(lon, lat))
        return "#" + bytes(colour).hex() if opacity else None

    def column(self, title):
        position = self.page.locator("#ranking th").all_inner_texts().index(title)
        return self.page.locator(f"#ranking td:nth-child({position + 1})").all_inner_texts()


def numbers(text):
    return [float(found) for found in re.findall(r"-?\d+\.?\d*", text.replace(",", "").replace("−", "-"))]
