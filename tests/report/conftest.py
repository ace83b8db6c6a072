import os
import shutil

import pytest
from playwright.sync_api import sync_playwright

from support.browser import Reader

FLAGS = ["--no-sandbox", "--disable-gpu", "--disable-background-networking", "--disable-component-update"]


@pytest.fixture(scope="module")
def browser():
    if not (chromium := shutil.which("chromium") or shutil.which("chromium-browser")):
        (pytest.fail if os.environ.get("CI") else pytest.skip)("chromium is not installed")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=chromium, args=FLAGS)


@pytest.fixture
def read(browser, release):
    """Every test also holds the page to no request, and no word on the console."""
    readers = []
    yield lambda path=release.report, **options: readers.append(Reader(browser, path, **options)) or readers[-1]
    for reader in readers:
        reader.page.close()
        assert not reader.faults
