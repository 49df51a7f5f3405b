"""Time and memory of `skymule plan` on terrain, each size in a process of its own.

python -m benchmarks.scale
"""

import json
import os
import random
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

from benchmarks.sites import machine
from tests import sites


def measure(*arguments: object) -> tuple[float, float, str]:
    """Seconds, peak megabytes and output of one skymule command."""
    began = time.perf_counter()
    with subprocess.Popen(
        [sys.executable, "-m", "skymule", *map(str, arguments)], stdout=subprocess.PIPE, text=True
    ) as process:
        output = process.stdout.read()
        _, status, usage = os.wait4(process.pid, 0)
    assert status == 0, arguments
    return time.perf_counter() - began, usage.ru_maxrss / 1024, output


def mountains(folder: Path, uavs: int, clusters: int) -> Path:
    """14 km square, with 700 m of relief, five zones, and pads in rows of five 80 m apart."""
    chance = random.Random(1)
    waves = [
        (chance.uniform(0, 6.3), chance.uniform(0, 6.3), 2400 / 1.5**n, 130 / 1.6**n)
        for n in range(9)
    ]

    def heights(east, north):
        return sum(
            h * np.sin((east * np.cos(a) + north * np.sin(a)) / length * 2 + p)
            for a, p, length, h in waves
        )

    bases = [(-3000, -3000), (3000, 3000), (-3000, 3000), (3000, -3000)]
    aircraft = [
        sites.uav(n + 1, bases[n % 4][0] + 80 * (n // 4), bases[n % 4][1], pad_charge_w=500)
        for n in range(uavs)
    ]
    places = [(chance.uniform(-5500, 5500), chance.uniform(-5500, 5500)) for _ in range(clusters)]
    tables = [
        sites.cluster(f"c{n}", *place, sensors=20, residual_j=62.5)
        for n, place in enumerate(places)
    ]
    zones = [
        sites.box(f"z{n}", x, y, x + 500, y + 300)
        for n, (x, y) in enumerate(
            [(0, 0), (-2000, 1000), (1500, -1500), (-4500, -800), (3500, 1200)]
        )
    ]
    terrain = sites.write_terrain(folder / "mountains.tif", heights, 7000, 30)
    return sites.write_site(
        folder / "site.toml", sites.site(tables, aircraft, terrain=terrain, no_fly=zones)
    )


def report(name: str, site: Path) -> tuple[float, float]:
    seconds, megabytes, output = measure("plan", site, "--json")
    plan = json.loads(output)
    served = {cluster for sortie in plan["sorties"] for cluster in sortie["clusters"]}
    greedy_s, _, greedy = measure("plan", site, "--json", "--strategy", "greedy")
    print(
        f"{name}: {seconds:.1f} s, {megabytes:.0f} MB; "
        f"{len(served)} served, {len(plan['unserved'])} not, "
        f"{len(plan['sorties'])} sorties, round {plan['round_s']:.0f} s. "
        f"Beside greedy: {seconds / greedy_s:.1f} times the planning, "
        f"a round {json.loads(greedy)['round_s'] / plan['round_s']:.1f} times shorter"
    )
    return seconds, megabytes


if __name__ == "__main__":
    print(machine())
    if sites.SHARED.is_dir():
        report("Valle Grande", sites.SHARED / "sites/valle-grande.toml")
    with tempfile.TemporaryDirectory() as name:
        small = report("2 UAVs, 50 clusters", mountains(Path(name), 2, 50))
        large = report("20 UAVs, 500 clusters", mountains(Path(name), 20, 500))
    print(
        f"ten times the site: {large[0] / small[0]:.1f} times the time, "
        f"{large[1] / small[1]:.1f} times the memory"
    )
