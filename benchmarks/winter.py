"""python -m benchmarks.winter SITE WEATHER DATE [--days 180] [--lasting] [--without RECOVERY]

A winter through the whole controller, with the faults that pass, and with kills. Exits 1 on a
breach, a lost byte, or a call that no lasting fault explains.
"""

import argparse
import asyncio
import contextlib
import math
import random
import resource
import sys
import tempfile
import time
from collections import Counter
from datetime import date
from pathlib import Path
from unittest import mock

from benchmarks.campaign.umpire import TRACKING_M
from skymule.cli.weather_sources import WeatherSources
from skymule.controller.events import Level
from skymule.site.elevation_files import load_terrain
from skymule.site.reader import load_site
from skymule.sitl.world.day import Day
from skymule.telemetry.log_files import log_files
from skymule.weather.series import DAY_S, HOUR_S
from skymule.weather.units import UNSTATED
from tests.flying import Flying, until

_KILL_EVERY_S = 5 * DAY_S


async def _nothing(*_):
    return None


async def _at_once(verdict):
    return verdict._aircraft.off_pad_m


RECOVERIES = {
    "found-again": ("controller.dispatch.crews.Crews.resume_those_found", lambda _: None),
    "settling": ("controller.flight.verdict.Verdict._settled_off_pad_m", _at_once),
    "reboot": ("controller.flight.preparation.Preparation.reboot_once", _nothing),
    "next-try": ("controller.record.aircraft.AircraftRecord.unbench", lambda *_: None),
}


class Season:
    def __init__(self, given: argparse.Namespace, folder: Path) -> None:
        self.site = site = load_site(given.site)
        self.days, self.folder, self.chance = given.days, folder, random.Random(given.seed)
        sources = WeatherSources(given.weather, UNSTATED, None)
        self.flown = Flying(
            site,
            folder,
            ferry=True,
            settings={"forever": True},
            day=Day.unkind(site, load_terrain(site), given.seed),
            weather=sources.recorded(site, given.date, given.days, given.seed),
            winter=True,
        )
        self.flown.leaps, self.flown.stays_down_s = True, math.inf
        self.has_lasting_faults, self.kills = given.lasting, 0
        self.offered: dict[str, int] = {}
        self.called_after_s: dict[str, float] = {}
        """For each lasting fault, from when it showed."""

    async def script(self) -> None:
        flown, chores = self.flown, [self.note_what_each_visit_finds(), self.cut_and_kill()]
        tasks = [*map(asyncio.create_task, chores)]
        if self.has_lasting_faults:
            tasks.append(asyncio.create_task(self.break_things()))
        for day in range(1, self.days + 1):
            await asyncio.sleep(day * DAY_S - flown.sim.loop.time())
            for ended in (task for task in tasks if task.done()):
                ended.result()
            said = f"{len(flown.launches)} launches, {len(flown.calls)} calls"
            print(f"day {day}: {said}, {time.process_time():.0f} s", file=sys.stderr, flush=True)
        for task in tasks:
            task.cancel()

    async def note_what_each_visit_finds(self) -> None:
        flown = self.flown
        while True:
            await asyncio.sleep(20)
            for uav in (uav for uav in self.site.uavs if flown.is_charging(uav.name)):
                for each in flown.field.clusters_at(uav):
                    name = f"{each.cluster.file_stem}.bin"
                    self.offered[name] = (self.folder / "sim" / name).stat().st_size

    async def cut_and_kill(self) -> None:
        """The computer is off while the power is. It is also killed, soon after some launches."""
        flown, due_s, launches = self.flown, 0.0, 0
        while True:
            await asyncio.sleep(20)
            now_s, has_launched = (
                flown.sim.loop.time(),
                launches < (launches := len(flown.launches)),
            )
            if not flown.field.has_power:
                await flown.kill()
                await until(lambda: flown.field.has_power, None, every_s=20)
                flown.start()
            elif has_launched and now_s > due_s:
                await asyncio.sleep(self.chance.uniform(0, 1200))
                await flown.restart(self.chance.uniform(1, 60))
                self.kills, due_s = self.kills + 1, now_s + _KILL_EVERY_S
            elif not flown.running:
                await flown.kill()  # which raises what it has died of

    async def break_things(self) -> None:
        """One at a time. Somebody mends each a day after the call."""
        flown, name = self.flown, self.site.uavs[0].name
        pilot, cluster = flown.pilot(name), flown.field.clusters[0]

        def is_preparing() -> bool:
            return bool(flown.controller) and flown.aircraft(name).phase == "preparing"

        def is_running_down() -> bool:
            return pilot.battery.left_wh < pilot.battery.capacity_wh * 0.7 and not pilot.armed

        def was_visited_twice() -> bool:
            visits = (
                e for e in flown.endings[ended:] if cluster.cluster.name in e.job.sortie.clusters
            )
            return sum(bool(each.served) for each in visits) >= 2

        faults = {
            "compass": (lambda on: setattr(pilot, "compass_is_broken", on), is_preparing),
            "parameter": (lambda on: pilot.saved.update(DISARM_DELAY=10 * on), is_preparing),
            "pad": (
                lambda on: setattr(flown.field, "dead_pads", {name} if on else set()),
                is_running_down,
            ),
            "coil": (lambda on: setattr(cluster, "accepts_charge", not on), was_visited_twice),
        }
        for fault, (switch, shows) in faults.items():
            await asyncio.sleep(self.days * DAY_S / 12)
            await until(lambda: not (pilot.armed or is_preparing()), None, every_s=HOUR_S)
            calls, ended, shown_s = len(flown.calls), len(flown.endings), math.inf
            switch(True)
            pilot.parameters.update(pilot.saved)
            while len(flown.calls) == calls:
                shown_s = min(shown_s, flown.sim.loop.time()) if shows() else shown_s
                await asyncio.sleep(5)
            self.called_after_s[fault] = max(flown.sim.loop.time() - shown_s, 0)
            await asyncio.sleep(DAY_S)
            switch(False)
            pilot.parameters.update(pilot.saved)
            await until(lambda: not flown.status()["alarms"], None, every_s=6 * HOUR_S)

    def verdict(self) -> bool:
        flown, folder, record, rules = self.flown, self.folder, self.flown.record, self.site.flight
        home = {path.name: path.read_bytes() for path in (folder / "data").glob("*.bin")}
        wrong = [
            n for n, data in home.items() if not (folder / "sim" / n).read_bytes().startswith(data)
        ]
        behind = sum(max(size - len(home.get(n, b"")), 0) for n, size in self.offered.items())
        breaches = {
            "terrain": record.least_clearance_m < rules.clearance_m - TRACKING_M,
            "separation": record.least_separation_m < rules.separation_m,
            "zone": record.in_zones,
            "crash": record.crashed,
        }
        peak_mb = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
        print(f"{time.process_time():.0f} s of processor time, and {peak_mb:.0f} MB at most")
        print(f"{self.kills} kills; { ({str(k): n for k, n in flown.sim.winter.counts.items()}) }")
        print(dict(Counter(map(str, flown.outcomes))), record, sep="\n")
        print(f"breaches: {[name for name, happened in breaches.items() if happened]}")
        print(
            f"{sum(map(len, home.values()))} bytes at home; wrong: {wrong}; not yet home: {behind}"
        )
        print(f"{sum(path.stat().st_size for path in log_files(folder)) / 1e6:.0f} MB of logs")
        print(f"{flown.field.flat_cluster_hours(flown.sim.loop.time()):.1f} flat cluster-hours")
        print(f"{len(flown.alarms)} alarms, {len(flown.calls)} calls", *flown.calls, sep="\n")
        for fault, after_s in self.called_after_s.items():
            print(f"{fault}: called {after_s / 60:.1f} min after it showed")
        is_explained = len(flown.calls) == len(self.called_after_s)
        return is_explained and not (wrong or any(breaches.values()))

    def print_events(self) -> None:
        began_s = self.flown.events[0].unix_s
        for event in (each for each in self.flown.events if each.level is not Level.SUMMARY):
            print(f"{(event.unix_s - began_s) / DAY_S:8.4f} {event.level}: {event.text}")


def main(argv: list[str] | None = None) -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("site", type=Path)
    parser.add_argument("weather", type=Path)
    parser.add_argument("date", type=date.fromisoformat)
    parser.add_argument("--days", type=int, default=180)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--lasting", action="store_true", help="add faults that need a person")
    parser.add_argument("--without", choices=RECOVERIES)
    parser.add_argument("--events", action="store_true", help="print all that the controller told")
    given = parser.parse_args(argv)
    with tempfile.TemporaryDirectory() as folder, contextlib.ExitStack() as stack:
        if given.without:
            target, stand_in = RECOVERIES[given.without]
            stack.enter_context(mock.patch(f"skymule.{target}", stand_in))
        season = Season(given, Path(folder))
        if given.events:
            stack.callback(season.print_events)
        season.flown.fly(season.script, limit_s=None)
        return int(not season.verdict())


if __name__ == "__main__":
    sys.exit(main())
