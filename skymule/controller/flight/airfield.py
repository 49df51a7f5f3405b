"""One site on the ground: the site in force, its aircraft, and what may hold a launch."""

import asyncio
import contextlib
from collections.abc import AsyncIterator, Callable, Collection, Sequence

from skymule.controller.clock import every_second, now_s
from skymule.controller.events import Events, Level
from skymule.controller.flight.aircraft import Aircraft
from skymule.controller.flight.links import Links, address_of
from skymule.controller.flight.pad_commands import run_pad_command
from skymule.controller.jobs import Job, Launch
from skymule.controller.phase import Phase
from skymule.controller.record.record import Record
from skymule.controller.record.standing import HELD
from skymule.controller.sky.airspace import Airspace
from skymule.controller.sky.conditions import Conditions
from skymule.controller.sky.traffic import Traffic
from skymule.controller.sky.wind import Wind
from skymule.errors import OperationError
from skymule.mavlink.address import Address
from skymule.mavlink.codec import Message, mav
from skymule.mavlink.links import Link, link_to
from skymule.mavlink.modes import MULTIROTORS
from skymule.mission.fence.fitting import with_fitted_zones
from skymule.mission.prediction.separation import DRIFT
from skymule.mission.waypoints import fence_items
from skymule.site.geodesy import Map
from skymule.site.hours import open_for_s
from skymule.site.model import Site
from skymule.site.terrain import Terrain

_FLYING_TYPES = (*MULTIROTORS, mav.MAV_TYPE_FIXED_WING, mav.MAV_TYPE_HELICOPTER, *range(19, 26))
_STOOD_STILL_S = 5.0
NOT_YET_DUE = "it is not yet its turn to launch"


class Airfield:
    def __init__(
        self,
        site: Site,
        terrain: Terrain,
        events: Events,
        record: Record,
        connect: Callable[[Address], Link] = link_to,
        key: bytes | None = None,
    ) -> None:
        self.events, self.record = events, record
        self.flat = Map(site.uavs[0].pad)
        """All tracks are compared on this map, whatever becomes of that pad."""
        self.links = Links(events, record, connect, key)
        self.links.on_channel.append(lambda channel: channel.listeners.append(self.overhear))
        self.aircraft = self.links.aircraft
        self.launches = {each.uav.name: each for each in record.sorties.in_the_air(site, self.flat)}
        """The sorties that may be in the air. Their aircraft stay as they were launched."""
        self.airspace, self.wind = Airspace(site.flight), Wind(site.flight)
        self.conditions, self.traffic = Conditions(self.wind), Traffic(self.flat)
        self.run_command: Callable[[Sequence[str], str], None] = run_pad_command
        self.holds: dict[str, str] = {}
        """Why this computer cannot launch anything at present, by the part that says so."""
        self.each_second: list[Callable[[], None]] = [record.events.pass_on, self._tell_of_traffic]
        self.on_change: list[Callable[[], None]] = []
        """Called when the aircraft or the links may have changed."""
        self._flyers: set[int] = set()
        self._asked_s = self._woke_s = now_s()
        self._changing, self._traffic_told = asyncio.Lock(), False
        self._take(site, terrain)

    @contextlib.asynccontextmanager
    async def running(self, may_be_missing: Collection[Address] = ()) -> AsyncIterator["Airfield"]:
        async with contextlib.AsyncExitStack() as stack:
            stack.push_async_callback(self.links.close_all_but, ())
            self.record.refuse_if_untimely(self.written)
            addresses = list(dict.fromkeys(map(address_of, self.site.uavs)))
            await self.links.open_all(addresses, may_be_missing)
            for launch in self.launches.values():
                await self._reach(launch)
            self.record.put_in_force(self.written)
            await self.settle()
            stack.callback(asyncio.create_task(every_second(self.each_second)).cancel)
            yield self

    async def adopt(self, site: Site, terrain: Terrain) -> None:
        """Put another site in force. If one of its links cannot be opened, the old one stays."""
        try:
            async with self._changing:
                self.record.refuse_if_untimely(site)
                await self.links.open_all(self._addresses(site))
                self.record.put_in_force(site)
                self._take(site, terrain)
                self._muster()
        finally:
            await self.settle()

    async def settle(self) -> None:
        """Make the links and aircraft those of the site, and of the sorties still in the air."""
        async with self._changing:
            await self.links.close_all_but(self._addresses(self.site))
            self._muster()

    async def _reach(self, launch: Launch) -> None:
        """By the link that it was launched on, or else by the likeliest of the site's."""
        old = launch.uav
        try:
            await self.links.open_all([*self.links.open, address_of(old)])
        except OperationError as error:
            same = (uav for uav in self.site.uavs if uav.system_id == old.system_id)
            link = next(same, self.site.uavs[0]).link
            launch.uav = old.model_copy(update={"link": link})
            text = f"{old.name} may be flying, and is listened for on {link}: its own {error}"
            self.events.tell(Level.WARNING, text, old.name)

    def _addresses(self, site: Site) -> list[Address]:
        flying = (launch.uav for launch in self.launches.values())
        return list(dict.fromkeys(map(address_of, (*flying, *site.uavs))))

    def _muster(self) -> None:
        uavs = {launch.uav.name: launch.uav for launch in self.launches.values()}
        taken = {uav.system_id for uav in uavs.values()}
        for uav in self.site.uavs:
            if uav.name not in uavs and uav.system_id not in taken:
                uavs[uav.name] = uav
        self.links.keep_aircraft([u for u in uavs.values() if address_of(u) in self.links.open])
        self._flyers |= {uav.system_id for uav in uavs.values()}
        for listener in self.on_change:
            listener()

    def awake_for_s(self) -> float:
        """Since this program last stood still. It must be asked every second."""
        if now_s() - self._asked_s > _STOOD_STILL_S:
            self._woke_s = now_s()
        self._asked_s = now_s()
        return now_s() - self._woke_s

    def reason_not_to_fly(self, duration_s: float = 0.0) -> str | None:
        """What keeps the whole fleet on the ground."""
        flight = self.site.flight
        if self.record.standing.held:
            return HELD
        if self.holds:
            return next(iter(self.holds.values()))
        if failure := self.record.failure:
            return failure
        if (open_s := open_for_s(flight.hours, flight.timezone, self.events.clock())) <= duration_s:
            when = "would be back after" if open_s > 0 else "is outside"
            return f"it {when} the flying hours ({flight.hours})"
        if others := self.traffic.near():
            return f"other traffic is near: {others[0].name}"
        return self.conditions.reason_not_to_fly()

    def reason_to_wait(self, aircraft: Aircraft, job: Job, within_s: float) -> str | None:
        """What keeps a sortie from launching now, or within the given time."""
        track, flights = job.sortie.track, self.airspace.flights
        # A fast simulation is ahead of the plan's times. The airspace still keeps it apart.
        if now_s() + within_s < job.not_before_s and aircraft.vehicle.speedup == 1:
            return NOT_YET_DUE
        if reason := self.reason_not_to_fly(track.duration_s * (1 + DRIFT)):
            return reason
        if reason := self.wind.reason_not_to_land(aircraft.uav):
            return reason
        if others := self.traffic.near(track):
            return f"other traffic is near its route: {others[0].name}"
        for name, other in self.aircraft.items():
            if other is aircraft or name in flights:
                continue
            vehicle, theirs = other.vehicle, other.job
            if vehicle.armed and not vehicle.landed and vehicle.is_fresh():
                return f"{name} is flying without orders"
            if theirs is None or job.is_sent_for or other.phase is Phase.CHARGING:
                continue
            if theirs.is_sent_for and self.airspace.overlap(theirs.sortie.track, track):
                return f"{name} is sent for, and goes first"
        if crossing := self.airspace.conflict(aircraft.uav.name, track, within_s):
            return f"separation from {crossing}"
        return None

    def overhear(self, message: Message) -> None:
        """What counts on whichever link it arrives."""
        system = message.get_srcSystem()
        if isinstance(message, mav.MAVLink_global_position_int_message):
            aircraft = self.links.by_system(system)
            if aircraft and message.get_srcComponent() == aircraft.vehicle.target[1]:
                aircraft.twins.feed(message)
        elif isinstance(message, mav.MAVLink_heartbeat_message) and message.type in _FLYING_TYPES:
            self._flyers.add(system)
        # An aircraft on the ground reports a wind of 0, so only a weather station is believed.
        elif isinstance(message, mav.MAVLink_wind_message) and system not in self._flyers:
            self.conditions.hear(system, message.speed, message.direction)
        else:
            self.traffic.hear(message)

    def _take(self, site: Site, terrain: Terrain) -> None:
        self.site, self.terrain = with_fitted_zones(site), terrain
        self.written = site
        """With the zones as they were written, which `site` may have enlarged to fit the fence."""
        self.fence = fence_items(self.site.no_fly, self.site.operating_area)
        self.airspace.flight = self.wind.flight = site.flight
        self.links.terrain = terrain if site.terrain else None
        self.traffic.watch_over(site, terrain)

    def _tell_of_traffic(self) -> None:
        others = self.traffic.near()
        if others and not self._traffic_told:
            self.events.tell(Level.WARNING, f"Launches are held for other traffic: {others[0]}.")
        elif self._traffic_told and not others:
            self.events.tell(Level.INFO, "The other traffic has gone.")
        self._traffic_told = bool(others)
