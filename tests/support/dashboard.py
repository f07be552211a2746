"""A real dashboard process, and a real Chromium to drive it."""

import os
import re
import shutil
import subprocess
import time
from contextlib import closing, contextmanager
from dataclasses import dataclass
from http.client import HTTPConnection
from pathlib import Path
from urllib.parse import urlparse

from playwright.sync_api import expect, sync_playwright

from eacop.app.web.navigation import MENU
from support.commands import EACOP

PATIENCE_MS = int(os.environ.get("EACOP_TEST_PATIENCE_MS", 90_000))
_BROWSERS = ("chromium", "chromium-browser", "google-chrome", "google-chrome-stable")
# Without a graphics card, drawing each frame of a spinner takes most of the browser's time.
_THRIFTY = ("--disable-software-rasterizer", "--disable-smooth-scrolling")
# A test's pages do not live long enough to repay JavaScript's optimising compilers.
UNOPTIMISED = "--js-flags=--no-turbofan --no-maglev"
_STILL = """
    const still = new CSSStyleSheet();
    still.replaceSync("* { animation-duration: 0s !important; transition-duration: 0s !important }");
    document.adoptedStyleSheets = [still];
"""
_OFFLINE = [
    "--disable-gpu",
    "--disable-quic",
    "--disable-background-networking",
    "--disable-component-update",
]

# What is alive just now, so that every browser is signed in at every dashboard, whichever came first.
_browsers, _cookies = [], []


def find_chromium():
    return os.environ.get("CHROMIUM") or next(filter(None, map(shutil.which, _BROWSERS)), None)


@dataclass
class Dashboard:
    """`url` is the bare origin, and `address` is what was printed, with its token."""

    url: str
    address: str
    home: Path
    process: subprocess.Popen
    log: Path


@contextmanager
def dashboard(home, *arguments, env=None):
    """Run `eacop dashboard` on a free port with `home` as its workspace.

    If it needs no password, browsers are signed in as if they had once opened its address.
    """
    home = Path(home)
    home.parent.mkdir(parents=True, exist_ok=True)
    log = home.parent / f"{home.name}-dashboard-{time.monotonic_ns()}.log"
    with log.open("w") as output:
        process = subprocess.Popen(
            [*EACOP, "dashboard", "--port", "0", "--no-browser", *arguments],
            env={**os.environ, "EACOP_HOME": str(home), **(env or {})},
            stdout=output,
            stderr=subprocess.STDOUT,
        )
    cookie = None
    try:
        deadline = time.monotonic() + PATIENCE_MS / 1000
        while not (url := re.search(r"eacop is at (\S+) ", log.read_text())):
            assert process.poll() is None, log.read_text()
            assert time.monotonic() < deadline, log.read_text()
            time.sleep(0.1)
        server = Dashboard(url[1].partition("/?")[0], url[1], home, process, log)
        if server.address != server.url:
            _cookies.append(cookie := _sign_in(server))
            for browser in _browsers:
                browser.add_cookies([cookie])
        yield server
    finally:
        if cookie:
            _cookies.remove(cookie)
        process.kill()
        process.wait()


def _sign_in(server):
    with closing(HTTPConnection(urlparse(server.url).netloc, timeout=PATIENCE_MS / 1000)) as connection:
        connection.request("GET", server.address.removeprefix(server.url), headers={"Accept": "text/html"})
        name, value = connection.getresponse().headers["Set-Cookie"].partition(";")[0].split("=")
    return {"name": name, "value": value, "url": server.url}


@contextmanager
def chromium(*flags):
    """One window with a new profile. Its tabs share a cache, which spares each most of Streamlit's start."""
    expect.set_options(timeout=PATIENCE_MS)
    flags = [*_OFFLINE, *_THRIFTY, *flags]
    with sync_playwright() as playwright:
        launch = playwright.chromium.launch_persistent_context
        with closing(launch("", executable_path=find_chromium(), args=flags)) as browser:
            browser.add_init_script(_STILL)
            browser.add_cookies(_cookies)
            _browsers.append(browser)
            try:
                yield browser
            finally:
                _browsers.remove(browser)


def new_page(browser, scheme="light", height=800):
    """A tab of laptop width, which is online, and signed in only where `dashboard` does that."""
    browser.clear_cookies()
    browser.add_cookies(_cookies)
    browser.set_offline(False)
    page = browser.new_page()
    page.set_viewport_size({"width": 1366, "height": height})
    page.emulate_media(color_scheme=scheme)
    page.set_default_timeout(PATIENCE_MS)
    return page


def settle(page):
    """Wait until the page has finished drawing, and check that it raised nothing."""
    page.wait_for_timeout(300)
    page.wait_for_selector("[data-test-script-state=notRunning] :is(h1, [data-testid=stException])")
    expect(page.get_by_test_id("stSkeleton")).to_have_count(0)
    assert page.get_by_test_id("stException").count() == 0


def visit(page, url):
    page.goto(url)
    settle(page)


def open_page(page, title):
    """Reach a page by clicking in the menu."""
    heading, path = next(
        (heading, path)
        for heading, pages in MENU.items()
        for shown, _, path in pages.values()
        if shown == title
    )
    if heading:
        page.get_by_test_id("stTopNavSection").filter(has_text=heading).click()
    page.get_by_test_id("stTopNavDropdownLink" if heading else "stTopNavLink").filter(has_text=title).click()
    page.wait_for_url(lambda url: urlparse(url).path == f"/{path}")
    settle(page)


def choose(page, label, option):
    """Pick an option of a select box or a multiselect."""
    box = page.get_by_role("combobox", name=label)
    box.click()
    box.fill(option)
    page.get_by_role("option", name=option).first.click()
    settle(page)
    if page.get_by_role("listbox").count():  # on a closed box, Escape would clear the choice
        page.keyboard.press("Escape")


def type_into(page, label, text):
    field = page.get_by_label(label, exact=True)
    field.fill(str(text))
    field.press("Tab")
    settle(page)


def upload(page, label, files):
    for_page = [{"name": name, "mimeType": "text/plain", "buffer": data} for name, data in files.items()]
    page.locator(f"[data-testid=stFileUploaderDropzone][aria-label='{label}'] input").set_input_files(
        for_page
    )
    settle(page)


def tick(page, row):
    """Select a row of the first grid."""
    page.get_by_test_id("stDataFrame").first.click(position={"x": 17, "y": 50 + 33 * row})
    settle(page)
