"""A real Chromium for pages on disk."""

import os
import re
import shutil
from contextlib import contextmanager

import pytest

NAMES = ("chromium", "chromium-browser", "google-chrome")


@contextmanager
def chromium():
    """The browser found on PATH. Without one the test is skipped, except in CI."""
    sync_playwright = pytest.importorskip("playwright.sync_api").sync_playwright
    program = next(filter(None, map(shutil.which, NAMES)), None)
    if program is None:
        stop = pytest.fail if os.environ.get("CI") else pytest.skip
        stop(f"none of {', '.join(NAMES)} is on PATH")
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(
            executable_path=program,
            chromium_sandbox=not (hasattr(os, "geteuid") and os.geteuid() == 0),
            args=["--disable-background-networking"],
        )
        yield browser
        browser.close()


@contextmanager
def offline_page(browser, width=1280):
    """A page that fails the test if it asks for anything but files, or reports an error."""
    page, faults = browser.new_page(viewport={"width": width, "height": 900}), []

    def refuse(route):
        faults.append(route.request.url)
        route.abort()

    page.route(re.compile(r"^(?!file:|data:)"), refuse)
    page.on("pageerror", lambda error: faults.append(str(error)))
    page.on("console", lambda message: message.type == "error" and faults.append(message.text))
    yield page
    page.close()
    assert not faults
