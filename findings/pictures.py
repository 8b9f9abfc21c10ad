"""The pictures that come from the usual report of a cell. They need Chromium on the PATH."""

import os
import shutil
import tempfile
from pathlib import Path

from playwright.sync_api import sync_playwright

import dendrobayes
from findings.study import FIGURES, Study, grid, keep_figure


def measure(cell):
    if not (chromium := shutil.which("chromium") or shutil.which("chromium-browser")):
        raise SystemExit("The picture of the task needs Chromium on the PATH.")
    with tempfile.TemporaryDirectory() as folder, sync_playwright() as playwright:
        found = dendrobayes.validate(cell, output=folder)
        for own, name in {"ceiling": "ceiling", "apical_prior": "apical"}.items():
            keep_figure(folder, own, f"{name}_{cell}")
        browser = playwright.chromium.launch(executable_path=chromium, chromium_sandbox=os.geteuid() != 0)
        page = browser.new_page(viewport={"width": 1280, "height": 800}, device_scale_factor=1.25)
        page.goto(Path(folder, "report.html").as_uri())
        page.add_style_tag(content=".dendrobayes .term { text-decoration: none; } .task > p { display: none; }")
        page.locator(".task").screenshot(path=FIGURES / f"task_{cell}.png")
    return {"share_above_one": found["ceiling"]["share_above_one"]}


STUDY = Study("pictures", grid(cell="hay1"), measure)
