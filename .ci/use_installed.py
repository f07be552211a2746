"""Use an installed eacop as a newcomer would: a study from the command line, then every page.

Usage: python use_installed.py [WHEEL], from a scratch folder, with the tests folder on PYTHONPATH.
"""

import os
import subprocess
import sys
import zipfile
from pathlib import Path

from playwright.sync_api import expect

from eacop.app.web.navigation import PAGES
from support.dashboard import chromium, dashboard, new_page, visit

for wheel in sys.argv[1:]:
    top_level = {name.split("/")[0] for name in zipfile.ZipFile(wheel).namelist()}
    assert {name for name in top_level if not name.endswith(".dist-info")} == {"eacop"}, top_level

for name in ("app", "problems", "storage"):
    Path(f"{name}.py").write_text("raise SystemExit('a file of the user was imported')\n")
home = Path("workspace").resolve()
os.environ["EACOP_HOME"] = str(home)
eacop = Path(sys.executable).with_name("eacop")
study = "run --name installed -p Branin -p cec2005/f09-d2 -m eacop -m de --runs 2 --max-evals 500"
subprocess.run([eacop, *study.split()], check=True)
exported = subprocess.check_output([eacop, "export", "installed", "--format", "csv"], text=True)
assert exported.count(",finished,") == 8, exported

with dashboard(home) as server, chromium() as browser:
    page = new_page(browser)
    for _, _, path in PAGES.values():
        visit(page, f"{server.url}/{path}")
    visit(page, f"{server.url}/compare?study=installed")
    expect(page.locator(".js-plotly-plot").first).to_be_visible()
    page.goto(page.get_by_role("link", name="Help").get_attribute("href"))
    assert page.locator("main img").first.evaluate("picture => picture.naturalWidth") > 0
print("The installed package works.")
