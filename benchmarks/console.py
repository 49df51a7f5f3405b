"""How smoothly the console's page runs with 20 aircraft and 500 clusters, beside the demo's 12.

python -m benchmarks.console
"""

import math
import random
import shutil
import tempfile
from pathlib import Path

import numpy as np
from playwright.sync_api import Page, expect, sync_playwright

from benchmarks.sites import machine
from tests import sites
from tests.console.conftest import QUIET
from tests.ports import read_until, running

WATCH_S = 20
FRAME_GAPS_MS = """(ms) => new Promise((done) => {
  const times = [];
  const tick = (now) => {
    times.push(now);
    if (now - times[0] < ms) requestAnimationFrame(tick);
    else done(times.slice(1).map((time, n) => time - times[n]));
  };
  requestAnimationFrame(tick);
})"""


def write_site(folder: Path, uavs: int, clusters: int) -> Path:
    """Each aircraft has its own neighbourhood, so that all are in the air at once."""
    chance = random.Random(1)
    pads = [(1500 * (n % 5 - 2), 1500 * (n // 5 - 1.5)) for n in range(uavs)]
    places = [
        (east + radius * math.cos(turn), north + radius * math.sin(turn))
        for n in range(clusters)
        for east, north in [pads[n % uavs]]
        for radius, turn in [(chance.uniform(150, 650), chance.uniform(0, math.tau))]
    ]
    built = sites.site(
        [
            sites.cluster(f"c{n}", *at, residual_j=chance.uniform(5, 65))
            for n, at in enumerate(places)
        ],
        [sites.uav(n + 1, *pad) for n, pad in enumerate(pads)],
        terrain=sites.write_terrain(folder / "t.tif", lambda e, n: 30 * np.sin(e / 600), 8000, 50),
    )
    return sites.write_site(folder / "site.toml", built)


def watch(page: Page, uavs: int, clusters: int) -> float:
    """Returns the frames a second."""
    with tempfile.TemporaryDirectory() as name:
        site = write_site(folder := Path(name), uavs, clusters)
        run = "run", site, "--sim", "--no-ferry", "--web", "--speedup", 3, "-o", folder / "run"
        with running(*run) as process:
            page.goto(read_until(process, "The console is at").split()[-1])
            expect(page.locator("#timeline .flying")).to_have_count(uavs, timeout=300_000)
            gaps_ms = np.array(page.evaluate(FRAME_GAPS_MS, WATCH_S * 1000))
            page.goto("about:blank")
    print(
        f"{uavs} aircraft flying, {clusters} clusters: {1000 / gaps_ms.mean():.1f} frames/s; "
        f"99 % within {np.percentile(gaps_ms, 99):.0f} ms, the longest {gaps_ms.max():.0f} ms"
    )
    return 1000 / gaps_ms.mean()


def main() -> None:
    print(machine())
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"), args=QUIET)
        page = browser.new_page(viewport={"width": 1440, "height": 900})
        small, large = watch(page, 3, 12), watch(page, 20, 500)
    print(f"large / small: {large / small:.2f}")


if __name__ == "__main__":
    main()
