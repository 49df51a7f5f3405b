"""One round on a seeded site and day, with default settings, while faults are injected."""

import asyncio
import contextlib
import math
import random
import tempfile
import traceback
from collections import Counter
from dataclasses import replace
from pathlib import Path

from benchmarks.campaign.umpire import Umpire
from skymule.controller.record.orders import UntimelyError
from skymule.site.elevation_files import load_terrain
from skymule.sitl.radio import Conditions
from skymule.sitl.world.day import Day
from tests import sites
from tests.flying import Flying, until

_STATION_LIMIT_MPS = 8
_FAULTS_FOR_S = 2400.0
"""Then they cease, so that a round can end between two kills."""


def make_site(chance: random.Random, folder: Path, work: dict, aircraft: dict):
    tops = [
        (chance.uniform(-500, 500), chance.uniform(-500, 500), chance.uniform(30, 130))
        for _ in range(3)
    ]

    def hills(east, north):
        return sum(
            height / (1 + ((east - x) ** 2 + (north - y) ** 2) / 180**2) for x, y, height in tops
        )

    clusters, first_place = [], None
    for n in range(9):
        bearing, distance_m = math.tau * (n + chance.random() * 0.8) / 9, chance.uniform(330, 600)
        place = distance_m * math.sin(bearing), distance_m * math.cos(bearing)
        first_place = first_place if n else place
        clusters.append(
            sites.cluster(
                f"c{n}",
                *place,
                **{"residual_j": 65} | work,
                visit=chance.choice(["land", "land", "land", "hover"]),
            )
        )
    # Two clusters share a spot, as loggers do, so that routes cannot always keep apart.
    clusters[-1] |= sites.at(first_place[0] + 14, first_place[1])
    shared = {"link": "udpin:127.0.0.1:14550"} if chance.random() < 0.5 else {}
    pads_apart_m = chance.choice([14, 35, *[120] * 8])
    pack = {"battery_wh": chance.uniform(60, 100), "chemistry": chance.choice(["lipo", "li-ion"])}
    uavs = [
        sites.uav(n + 1, pads_apart_m * (n - 1), 0, pad_charge_w=4000, **pack, **shared, **aircraft)
        for n in range(3)
    ]
    return sites.site(
        clusters,
        uavs,
        terrain=sites.write_terrain(folder / "hills.tif", hills, 1200),
        no_fly=[sites.box("farm", -40, 130, 70, 220)],
        stop_motors=chance.random() < 0.3,
        wind_limit_mps=_STATION_LIMIT_MPS if chance.random() < 0.5 else None,
    )


class Trial:
    def __init__(self, seed: int, folder: Path, work=None, aircraft=None, *, ferry=False) -> None:
        """`work` and `aircraft` are keys of the site file."""
        self.seed, self.chance = seed, (chance := random.Random(seed))
        radio = Conditions(3000, 0.06, chance.choice([0, 0.05, 0.1, 0.2, 0.3]), 0.03, 0.03)
        radio.second_path_s = chance.choice([0, 0, 0, 5])
        radio.backlog_bytes, radio.backlog_late_s = chance.choice([(0, 0), (2000, 0), (2000, 3)])
        radio.renumbering = chance.random() < 0.2
        settings = {"seed": seed, "one_per_trip": chance.random() < 0.7}
        site = make_site(chance, folder, work or {}, aircraft or {})
        day = Day.unkind(site, load_terrain(site), seed)
        for hardware in day.hardware.values():
            if chance.random() < 0.3:  # worn out before the round begins
                hardware.capacity_share = chance.uniform(0.6, 0.8)
        self.flying = Flying(
            site,
            folder / "run",
            radio=radio,
            seed=seed,
            settings=settings,
            epoch_s=1.8e9,
            day=day,
            ferry=ferry,
        )
        self.air, self.umpire = day.air, Umpire(self.flying)
        self.air.wind = self._usual_wind()
        self.air.rise_hpa = chance.uniform(-3, 3)  # since the aircraft were switched on
        self.faults = {
            self.outage: 30, self.kill: 12, self.reboot: 12, self.wind: 8, self.recall: 5,
            self.weak_battery: 8, self.dead_pad: 2, self.reboot_in_flight: 0.6,
            self.pressure_change: 8, self.foreign_mission: 4, self.hold: 3, self.pause: 4,
        }  # fmt: skip
        self.at_once = [self.outage, self.dead_pad, self.hold, self.pause]
        """Other faults may come while these last."""

    async def meddle(self) -> None:
        chance, flying, faults = self.chance, self.flying, self.faults
        running = {asyncio.create_task(self.umpire.look_on())}
        while True:
            await asyncio.sleep(chance.expovariate(1 / 45))
            if not flying.running or flying.sim.loop.time() > _FAULTS_FOR_S:
                await until(lambda: not flying.running, None, every_s=5)
                return
            (fault,) = chance.choices(list(faults), list(faults.values()))
            name = chance.choice(flying.site.uavs).name
            if fault in self.at_once:
                running.add(asyncio.create_task(fault(name)))
            elif await fault(name) is False:
                continue
            self.umpire.counts[f"fault: {fault.__name__.replace('_', ' ')}"] += 1

    async def outage(self, name: str) -> None:
        antenna = self.flying.sim.antennas[name]
        antenna.reachable = False
        await asyncio.sleep(self.chance.expovariate(1 / 60))
        antenna.reachable = True

    async def kill(self, name: str) -> None:
        """Half the kills are aimed at the moments around a launch."""
        flying = self.flying
        if self.chance.random() < 0.5:
            with contextlib.suppress(TimeoutError):
                await until(
                    lambda: any(
                        c.autopilot.armed and c.autopilot.landed and flying.field.is_home(c.uav)
                        for c in flying.sim.copters.values()
                    ),
                    120,
                )
        if flying.running:
            await flying.kill()
            await asyncio.sleep(self.chance.expovariate(1 / 40))
            flying.start()
            await until(lambda: flying.controller or not flying.running)

    async def reboot(self, name: str) -> bool:
        if grounded := not self.flying.pilot(name).armed:
            self.flying.sim.copters[name].reboot()
        return grounded

    async def reboot_in_flight(self, name: str) -> bool:
        if flying := self.flying.is_airborne(name):
            self.umpire.doomed.add(name)
            self.flying.sim.copters[name].reboot()
        return flying

    async def wind(self, name: str) -> None:
        self.air.wind, self.umpire.wind_changed_s = self._usual_wind(), self.flying.sim.loop.time()

    def _usual_wind(self) -> tuple[float, float]:
        return self.chance.uniform(0, 6), self.chance.uniform(0, 360)

    async def pressure_change(self, name: str) -> bool:
        """As after hours on the pad."""
        flying = self.flying
        launching = flying.controller.airfield.airspace.flights
        if parked := not launching and not any(
            c.autopilot.armed for c in flying.sim.copters.values()
        ):
            self.air.rise_hpa += self.chance.uniform(-3, 3)
        return parked

    async def foreign_mission(self, name: str) -> None:
        """Another station, on a link of its own, writes over the next mission once it is proved."""
        pilot = self.flying.pilot(name)

        def rewound(seq: int) -> bool:
            del pilot.go_to_item
            if not pilot.armed:
                pilot.lists[0][5] = replace(pilot.lists[0][5], alt_m=pilot.lists[0][5].alt_m + 30)
            return pilot.go_to_item(seq)

        pilot.go_to_item = rewound

    async def recall(self, name: str) -> bool:
        """Half of them are released at once, so that they fly again once they are back."""
        if flying := self.flying.is_airborne(name):
            self.flying.give("recall", name)
            if self.chance.random() < 0.5:
                self.flying.give("release", name)
        return flying

    async def hold(self, name: str) -> None:
        self.flying.give("hold")
        self.umpire.held_s = min(self.umpire.held_s, self.flying.sim.loop.time())
        await asyncio.sleep(self.chance.expovariate(1 / 60))
        self.flying.give("resume")
        self.umpire.held_s = math.inf

    async def pause(self, name: str) -> None:
        with contextlib.suppress(UntimelyError):
            self.flying.give("pause", name)
            self.umpire.paused(name)
            await asyncio.sleep(self.chance.expovariate(1 / 60))
            self.flying.give("resume", name)

    async def weak_battery(self, name: str) -> bool:
        if grounded := not self.flying.pilot(name).armed:
            self.flying.pilot(name).battery.wear(self.chance.uniform(0.55, 0.9))
        return grounded

    async def dead_pad(self, name: str) -> None:
        self.flying.field.dead_pads.add(name)
        await asyncio.sleep(self.chance.expovariate(1 / 400))
        self.flying.field.dead_pads.discard(name)

    def run(self) -> Counter[str]:
        try:
            self.flying.fly(self.meddle, limit_s=24 * 3600)
        except Exception:
            traceback.print_exc()
            self.umpire.counts["rounds that ended in an error"] += 1
            return self.umpire.counts
        counts = self.umpire.verdict()
        for trace in self.umpire.traces:
            print(f"seed {self.seed}: {trace}.", flush=True)
        return counts


def trial(seed: int) -> Counter[str]:
    with tempfile.TemporaryDirectory() as folder:
        return Trial(seed, Path(folder)).run()
