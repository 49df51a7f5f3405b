"""Flies a site in a simulation, while a test's script meddles."""

import asyncio
import contextlib
from dataclasses import replace

from skymule.controller.autopilot.ground_link import GroundLink
from skymule.controller.events import Level
from skymule.controller.record.calls import calls_since
from skymule.controller.record.orders import Order, Verb, give
from skymule.controller.record.site import site_in_force
from skymule.controller.record.status import status_of
from skymule.controller.run import Controller
from skymule.controller.settings import Settings
from skymule.controller.site_file import SiteFile
from skymule.database import open_database
from skymule.mavlink.channel import Channel
from skymule.mavlink.codec import mav
from skymule.mavlink.items import ListType
from skymule.mavlink.links import Link
from skymule.site.elevation_files import load_terrain
from skymule.sitl.simulation import Simulation
from skymule.sitl.world.air import Air
from skymule.sitl.world.day import Day, Hardware
from skymule.telemetry.log_files import log_files
from skymule.telemetry.replay.log import Log
from skymule.telemetry.replay.log_summary import summarise
from skymule.telemetry.replay.scan import scan
from tests.sites import write_site


async def until(condition, timeout_s=3600, every_s=0.25):
    async with asyncio.timeout(timeout_s):
        while not condition():
            await asyncio.sleep(every_s)


class Flying:
    """`settings` are the controller's; the other keywords are the simulation's."""

    def __init__(self, site, folder, binary=None, *, ferry=False, settings=None, **simulation):
        self.site, self.terrain = site, load_terrain(site)
        self.settings, self.asked_about = Settings(folder, **(settings or {})), []
        self.sim = Simulation(site, self.terrain, binary=binary, **simulation)
        self.world = replace(self.sim.world, connect=lambda address: self.sim.connect(address))
        self.field, self.record = self.sim.field, self.sim.field.record
        self.events, self.endings, self.controller = [], [], None
        self.fence, self.warnings = (), []
        self._task = self.site_file = None
        self.approves_after_s = 0
        self.leaps, self.stays_down_s = False, 0
        """Whether idle time is leapt over. A script's sleeps may then last minutes too long."""
        if ferry:
            self.sim.add_ferry(folder / "sim", self.settings.report_key)

    def fly(self, script=None, limit_s=6 * 3600):
        """Run the controller until its round ends, or with `forever` until the script does."""

        async def main():
            async with asyncio.timeout(limit_s):
                self.start()
                await until(lambda: self.controller or self._task.done())
                if script:
                    await script()
                if self.settings.forever:
                    return await self.kill()
                return await self._task

        self.ledger = self.sim.run(main)
        return self

    def start(self):
        self._task = asyncio.create_task(self._control())

    async def kill(self):
        """The controller stops wherever it is, and remembers only what is in its folder."""
        self._task.cancel()
        with contextlib.suppress(asyncio.CancelledError):
            await self._task
        self.controller = None
        for radio in self.sim.radios.values():
            radio.ground.on_bytes = lambda data, peer: None

    async def restart(self, down_s=0):
        await self.kill()
        await asyncio.sleep(down_s)
        self.start()
        await until(lambda: self.controller or not self.running)

    @property
    def running(self):
        return not self._task.done()

    async def _control(self):
        async def approve(plan):
            self.asked_about.append(plan)
            if self.approves_after_s:
                await asyncio.sleep(self.approves_after_s)
            return True

        if file := self.site_file and SiteFile(self.site_file):
            self.site = file.read()
        controller = Controller(self.site, self.terrain, self.settings, self.world, approve, file)
        controller.events.listeners.append(self.events.append)
        if self.leaps:
            self.sim.rests_for_s = lambda: (
                controller.rests_for_s() if self.controller else self.stays_down_s
            )
        async with controller.opened():
            controller.fleet.crews.on_ending.append(self.endings.append)
            controller.fleet.on_plan.append(lambda plan: self.warnings.extend(plan.warnings))
            self.controller, self.fence = controller, controller.airfield.fence
            return await controller.run()

    def upload_as_another_station(self, items, name="uav1"):
        """By a link of its own, of which the controller hears nothing."""
        uav = next(uav for uav in self.site.uavs if uav.name == name)
        sender, target = Link("pilot"), (uav.system_id, 1)
        sender.send = lambda frame, peer=None: self.sim.antennas[name].on_bytes(frame, None)
        channel = Channel(sender, (254, 190))
        channel.send(mav.MAVLink_mission_count_message(*target, len(items), ListType.MISSION))
        for seq, item in enumerate(items):
            channel.send(item.to_message(target, seq, ListType.MISSION))

    def give(self, what, uav=None, cluster=None, **keys):
        """An operator's order, as another program stores it."""
        with contextlib.closing(open_database(self.settings.folder)) as database:
            order = Order(Verb(what), uav, cluster, **keys)
            return give(database, [order], "a test", self.sim.clock())[0]

    def status(self, events=0):
        with contextlib.closing(open_database(self.settings.folder)) as database:
            return status_of(database, site_in_force(database), running=True, events=events)

    def edit_site(self, built):
        """From the first call on, the controller reads its site from a file, and follows it."""
        self.settings.folder.mkdir(exist_ok=True)
        self.site_file = write_site(self.settings.folder / "site.toml", built)

    def job(self, name="uav1"):
        return self.aircraft(name).job

    @property
    def grounded(self):
        aircraft = self.status()["aircraft"]
        return {each["name"]: each["grounded"] for each in aircraft if each["grounded"]}

    @property
    def calls(self):
        with contextlib.closing(open_database(self.settings.folder)) as database:
            return calls_since(database, 0)

    @property
    def launches(self):
        return [event for event in self.events if "launched for" in event.text]

    def aircraft(self, name="uav1"):
        return self.controller.airfield.aircraft[name]

    def truth(self, name="uav1"):
        return self.field.truths[name]

    def pilot(self, name="uav1"):
        """The built-in copter's autopilot."""
        return self.sim.copters[name].autopilot

    def is_airborne(self, name="uav1"):
        return name in self.field.truths and self.truth(name).height_m > 10

    def is_charging(self, name="uav1"):
        return name in self.field.truths and self.truth(name).charger_on

    def order(self, command, *params, name="uav1"):
        """As a pilot's own ground station would, behind the controller's back."""
        uav = next(uav for uav in self.site.uavs if uav.name == name)
        sender = Link("pilot")
        sender.send = lambda frame, peer=None: self.sim.antennas[name].on_bytes(frame, None)
        padded = [*params, *[0] * (7 - len(params))]
        Channel(sender, (254, 190)).send(
            mav.MAVLink_command_long_message(uav.system_id, 1, command, 0, *padded)
        )

    @property
    def outcomes(self):
        return [ending.outcome for ending in self.endings]

    @property
    def alarms(self):
        return [event.text for event in self.events if event.level is Level.ALARM]

    @property
    def charged(self):
        return {each.cluster.name for each in self.field.clusters if each.is_charged}

    @property
    def all_home(self):
        return all(map(self.field.is_home, self.site.uavs)) and not self.record.crashed

    def summary(self):
        folder = self.settings.folder
        return summarise(Log(scan(folder)), sum(path.stat().st_size for path in log_files(folder)))


def on_the_bench(site, errand, binary=None, **simulation):
    """Run `errand(simulation, *vehicles)` with the site's aircraft heard, and no controller."""
    sim = Simulation(site, load_terrain(site), binary=binary, **simulation)

    async def main():
        async with GroundLink(next(iter(sim.radios.values())).ground).running() as station:
            vehicles = [await station.find(uav.system_id, 60) for uav in site.uavs]
            return await errand(sim, *vehicles)

    return sim.run(main)


def day_with(site, air=None, **hardware):
    """A fine day, except for these fields of the air and of each aircraft."""
    return Day(Air(**air or {}), {uav.name: Hardware(**hardware) for uav in site.uavs})


def lose_gps(sim, name="uav1", *, lost=True):
    if name in sim.copters:
        sim.copters[name].autopilot.gps_is_lost = lost
    else:
        sim.set_parameter(name, "SIM_GPS_DISABLE", lost)
        sim.set_parameter(name, "SIM_GPS1_ENABLE", not lost)
