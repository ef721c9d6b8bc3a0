import shutil

import pytest
from playwright.sync_api import sync_playwright

from tests.support import missing


@pytest.fixture(scope="module")
def browser():
    path = next(filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome", "chrome"))), None)
    if not path:
        missing("no Chromium on the PATH")
    with sync_playwright() as driver:
        yield driver.chromium.launch(executable_path=path)
