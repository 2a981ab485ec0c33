"""`make test-ui`: the link that `roaf ui` prints, in a real browser."""

import os
import re
import shutil

from playwright.sync_api import expect, sync_playwright
from processes import free_port, start

QUIET = [
    "--disable-gpu",
    "--disable-quic",
    "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
]


def test_a_sweeps_curves_are_drawn_together(roaf):
    chromium = next(
        filter(None, map(shutil.which, ("chromium", "google-chrome", "chromium-browser")))
    )
    roaf("run", "filter=free")
    roaf("run", "-m", "experiment=lorenz", "filter=pef,enkf", "L=2,3")
    names = {f"{name} L={L} seed=0" for name in ("pef", "enkf") for L in (2, 3)}
    server = start("ui", "--port", free_port())
    try:
        link = next(found[0] for line in server.stdout if (found := re.search(r"http://\S+", line)))
        with sync_playwright() as playwright:
            page = playwright.chromium.launch(executable_path=chromium, args=QUIET).new_page(
                viewport={"width": 1900, "height": 720}
            )
            page.set_default_timeout(60_000)
            page.goto(link)
            for name in names:
                expect(page.get_by_text(name).first).to_be_visible(timeout=60_000)
            expect(page.get_by_text("free seed=0")).to_have_count(0)
            page.get_by_placeholder("Search metric charts").fill("rms_filtered")
            expect(page.locator(".js-plotly-plot")).to_have_count(1, timeout=60_000)
            lines = page.locator(".js-plotly-plot .scatterlayer path.js-line")
            expect(lines.nth(3)).to_be_attached(timeout=60_000)
            traces = page.eval_on_selector(
                ".js-plotly-plot", "plot => plot.data.map(t => [t.name, t.y.length])"
            )
            assert {name for name, points in traces if points == 100} == names
            if path := os.environ.get("ROAF_SCREENSHOT"):
                page.mouse.click(1900 - 36, 36)  # closes MLflow's side panel
                page.wait_for_timeout(2000)
                page.screenshot(path=path)
    finally:
        server.terminate()
        server.wait(30)
