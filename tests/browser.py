"""Open a file in headless Chromium, with no network."""

import re
from contextlib import contextmanager
from typing import NamedTuple

from playwright.sync_api import Page, sync_playwright


class Visit(NamedTuple):
    page: Page
    errors: list
    requests: list  # those that would have left the machine


@contextmanager
def visited(path, chromium, leaflet=None):
    with sync_playwright() as driver:
        browser = driver.chromium.launch(executable_path=chromium, args=["--host-resolver-rules=MAP * ~NOTFOUND"])
        visit = Visit(browser.new_page(viewport={"width": 1100, "height": 800}), [], [])

        def serve(route):
            if leaflet and (match := re.search(r"/leaflet@[\d.]+/(dist/[\w/.-]+)$", route.request.url)):
                route.fulfill(path=leaflet / match[1])
            else:
                visit.requests.append(route.request.url)
                route.abort()

        visit.page.route(re.compile("^https?:"), serve)
        visit.page.on("console", lambda message: message.type == "error" and visit.errors.append(message.text))
        visit.page.on("pageerror", lambda error: visit.errors.append(str(error)))
        visit.page.goto(path.as_uri(), wait_until="load")
        yield visit
        browser.close()
