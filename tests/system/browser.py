"""`make test-ui`: the link that `roaf ui` prints, in a real browser."""

import os
import re
import shutil

from playwright.sync_api import expect, sync_playwright
from processes import free_port, start

from roaf.experiments.palette import COLOURS

QUIET = [
    "--disable-gpu",
    "--disable-quic",
    "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
]


def test_the_link_shows_which_filter_wins(roaf):
    browsers = "chromium", "google-chrome", "chromium-browser"
    chromium = next(filter(None, map(shutil.which, browsers)))
    sweep = "run", "-m", "experiment=lorenz", "filter=pef,enkf", "seed=0,1"
    roaf("run", "filter=free")
    roaf(*sweep, "L=2")
    roaf(*sweep, "L=2,3")
    names = {
        f"{name} L={L} seed={seed}" for name in ("pef", "enkf") for L in (2, 3) for seed in (0, 1)
    }
    server = start("ui", "--port", free_port())
    try:
        links = (found[0] for line in server.stdout if (found := re.search(r"http://\S+", line)))
        charts, table = next(links), next(links)
        with sync_playwright() as playwright:
            browser = playwright.chromium.launch(executable_path=chromium, args=QUIET)
            page = browser.new_page(viewport={"width": 1900, "height": 900})
            page.set_default_timeout(60_000)
            expect.set_options(timeout=60_000)
            page.goto(charts)
            for name in names:
                expect(page.get_by_text(name).first).to_be_visible()
            expect(page.get_by_text("free seed=0")).to_have_count(0)
            bars, lines = (page.locator(".js-plotly-plot").nth(index) for index in (0, 1))
            expect(bars.locator(".barlayer .point")).to_have_count(8)
            expect(lines.locator("path.js-line").nth(7)).to_be_attached()
            traces = lines.evaluate(
                "plot => plot.data.map(t => [t.name, t.y.length, t.marker?.color])"
            )
            drawn = {name: colour[:7] for name, points, colour in traces if points == 100}
            assert drawn == {name: COLOURS[name.split()[0]] for name in names}
            if path := os.environ.get("ROAF_SCREENSHOT"):
                page.mouse.click(1900 - 36, 36)  # closes MLflow's side panel
                page.wait_for_timeout(2000)
                page.screenshot(path=path)

            page = browser.new_page(viewport={"width": 1900, "height": 900})
            page.goto(table)
            for column in "rms", "filter", "L":
                expect(
                    page.get_by_role("columnheader").get_by_text(column, exact=True)
                ).to_be_visible()
    finally:
        server.terminate()
        server.wait(30)
