"""Ordinary winters on Rofental, what a season costs, and a decision on a large site.

python -m benchmarks.seasons [winters] [command] [large]
"""

import json
import random
import sys
import tempfile
import time
from dataclasses import replace
from datetime import date
from pathlib import Path

import numpy as np

from benchmarks.commands import measure
from benchmarks.scale import mountains
from benchmarks.sites import machine
from skymule.dispatch.dispatcher import Dispatcher
from skymule.dispatch.situation import FitAircraft, Situation
from skymule.season.forecasts import Forecast
from skymule.season.rehearsal import Season, rehearse
from skymule.site.elevation_files import load_terrain
from skymule.site.reader import load_site
from skymule.weather.reader import weather_for
from tests.season.audit import audit
from tests.sites import SHARED

SITE = SHARED / "sites/rofental.toml"
ALPS = SHARED / "data/weather/rofental_proviantdepot.csv"


def winters() -> None:
    site = load_site(SITE)
    terrain, timezone = load_terrain(site), site.flight.timezone
    dispatcher = Dispatcher(site, terrain, rehearsal=True)

    def figures(file: Path, first: date, days: int) -> np.ndarray:
        weather = weather_for(file, timezone, first, days)
        outcomes = (
            rehearse(dispatcher, Season.of_days(weather, timezone, first, days, forecast, 0))
            for forecast in Forecast
        )
        return np.array(
            [
                (o.flat_cluster_hours, o.airborne_hours, len(turns), sum(turns))
                for o in outcomes
                for turns in [[sortie.weather_turned for sortie in o.sorties]]
            ]
        )

    def show(title: str, rows: np.ndarray) -> np.ndarray:
        for name, (flat_h, airborne_h, sorties, turned) in zip(Forecast, rows, strict=True):
            print(
                f"{title}, {name}: {flat_h:.0f} flat cluster-hours; "
                f"{airborne_h:.0f} airborne hours; {sorties:.0f} sorties, "
                f"{turned:.0f} caught by the weather",
                flush=True,
            )
        return rows

    each = [show(f"{y}/{y - 1999}", figures(ALPS, date(y, 11, 1), 180)) for y in range(2019, 2024)]
    show("Five winters", sum(each))


def command() -> None:
    first, site = date(2020, 11, 1), load_site(SITE)
    with tempfile.TemporaryDirectory() as folder:
        span = "--weather", ALPS, "--from", first, "--days", 180
        seconds, megabytes, output = measure("season", SITE, *span, "--json", "-o", folder)
    audit(json.loads(output), site, weather_for(ALPS, site.flight.timezone, first, 180))
    print(f"One winter with three fleets: {seconds:.0f} s, {megabytes:.0f} MB. It passes the audit")


def large() -> None:
    with tempfile.TemporaryDirectory() as folder:
        site, chance = load_site(mountains(Path(folder), 20, 500)), random.Random(1)
        terrain = load_terrain(site)
    clusters = [
        each.with_state([chance.uniform(0, 70)] * 20, 4).model_copy(update={"drain_w": 1e-4})
        for each in site.clusters
    ]
    situation = Situation(1.7e9, clusters, [FitAircraft(uav.name) for uav in site.uavs])
    began, dispatcher, seconds = time.process_time(), Dispatcher(site, terrain), []
    for _ in range(21):
        trips = dispatcher.decide(situation).trips
        seconds.append(time.process_time() - began)
        _, *engaged = sorted(
            (*situation.engaged, *(trip.engagement for trip in trips)), key=lambda e: e.landing_s
        )
        served = {name for trip in trips for name in trip.names}
        clusters = [c.with_work_left(0) if c.name in served else c for c in clusters]
        situation, began = (
            replace(situation, clusters=clusters, engaged=engaged),
            time.process_time(),
        )
    print(
        f"20 aircraft and 500 clusters: the first decision takes {seconds[0]:.0f} s. The next 20, "
        f"each after a landing, {np.median(seconds[1:]):.2f} s at the median and "
        f"{max(seconds[1:]):.1f} s at most"
    )


if __name__ == "__main__":
    print(machine())
    for part in (winters, command, large):
        if part.__name__ in sys.argv[1:] or not sys.argv[1:]:
            part()
