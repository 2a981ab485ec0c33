"""`make test-ui`: the link that `roaf ui` prints, in a real browser."""

import os
import re
import shutil
from contextlib import contextmanager

from playwright.sync_api import expect, sync_playwright
from processes import free_port, start

from roaf.experiments import load_runs
from roaf.experiments.palette import COLOURS

QUIET = [
    "--disable-gpu",
    "--disable-quic",
    "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
]


@contextmanager
def opened():
    """The pages of the two links, in a browser that has never seen MLflow."""
    browsers = "chromium", "google-chrome", "chromium-browser"
    chromium = next(filter(None, map(shutil.which, browsers)))
    server = start("ui", "--port", free_port())
    try:
        links = (found[0] for line in server.stdout if (found := re.search(r"http://\S+", line)))
        with sync_playwright() as playwright:
            browser = playwright.chromium.launch(executable_path=chromium, args=QUIET)
            expect.set_options(timeout=120_000)

            def page_of(link):
                page = browser.new_page(viewport={"width": 1400, "height": 960})
                page.set_default_timeout(120_000)
                page.goto(link)
                return page

            yield map(page_of, links)
    finally:
        server.terminate()
        server.wait(30)


def colours_of_lines(page, count):
    """By the run's name, in the chart of the running score."""
    lines = page.locator(".js-plotly-plot").nth(1)
    expect(lines.locator("path.js-line").nth(count - 1)).to_be_attached()
    traces = lines.evaluate("plot => plot.data.map(t => [t.name, t.y.length, t.marker?.color])")
    return {name: colour[:7] for name, points, colour in traces if points > 20}


def test_the_link_shows_which_filter_wins(roaf):
    sweep = "run", "-m", "experiment=lorenz", "filter=pef,enkf", "seed=0,1"
    roaf("run", "filter=free")
    roaf(*sweep, "L=2")
    roaf(*sweep, "L=2,3")
    names = {
        f"{name} L={L} seed={seed}" for name in ("pef", "enkf") for L in (2, 3) for seed in (0, 1)
    }
    with opened() as pages:
        page = next(pages)
        for name in names:
            expect(page.get_by_text(name).first).to_be_visible()
        expect(page.get_by_text("free seed=0")).to_have_count(0)
        expect(page.locator(".js-plotly-plot").first.locator(".barlayer .point")).to_have_count(8)
        assert colours_of_lines(page, 8) == {name: COLOURS[name.split()[0]] for name in names}


def test_the_link_tells_the_settings_of_one_filter_apart(roaf):
    keys = "L=5,10,30", "inflation=1,1.2", "seed=0,1", "curves=compact"
    roaf("run", "-m", "experiment=lorenz", "filter=enkf", *keys)
    runs = load_runs()
    with opened() as pages:
        page = next(pages)
        drawn = colours_of_lines(page, 12)
        settings = {(name.partition(" seed=")[0], colour) for name, colour in drawn.items()}
        assert len(settings) == len(set(drawn.values())) == 6
        scatter = page.locator(".js-plotly-plot").nth(2)
        expect(scatter.locator(".scatterlayer .point")).to_have_count(12)
        points = scatter.evaluate("plot => plot.data.flatMap(t => t.x.map((x, i) => [+x, t.y[i]]))")
        assert sorted(points) == sorted(runs[["L", "rms"]].values.tolist())
        if path := os.environ.get("ROAF_SCREENSHOT"):
            page.wait_for_timeout(3000)
            page.screenshot(path=path)
        assert page.evaluate("localStorage['mlflow.assistant.panelOpen_v1']") != "true"
        # The menu of saved views bears the name of the one that is open.
        expect(page.get_by_role("button", name=runs["sweep"][0])).to_be_visible()

        page.close()
        page = next(pages)
        for column in "rms", "spread_mean", "L", "inflation":
            header = page.get_by_role("columnheader").get_by_text(column, exact=True)
            expect(header).to_be_in_viewport()
