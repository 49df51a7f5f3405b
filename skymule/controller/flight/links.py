"""The site's links and the aircraft on each. They come and go with the site file."""

import contextlib
import json
import os
from collections.abc import Callable, Collection
from functools import partial

from skymule.controller.autopilot import commands
from skymule.controller.autopilot.ground_link import GroundLink
from skymule.controller.autopilot.streams import Streams
from skymule.controller.autopilot.terrain_server import TerrainServer
from skymule.controller.clock import now_s
from skymule.controller.events import Events, Level
from skymule.controller.flight.aircraft import Aircraft
from skymule.controller.record.record import Record
from skymule.controller.stops import SILENT
from skymule.database import fact
from skymule.errors import InputError, OperationError
from skymule.mavlink.address import Address, SerialAddress, parse_address
from skymule.mavlink.channel import Channel
from skymule.mavlink.codec import mav
from skymule.mavlink.devices import LastingName
from skymule.mavlink.links import Link, SerialLink
from skymule.mavlink.signing import Signer
from skymule.site.model import Uav
from skymule.site.terrain import Terrain

MISSING_S = 10.0
"""A link that cannot be opened for this long is an alarm."""


def address_of(uav: Uav) -> Address:
    try:
        return parse_address(uav.link)
    except InputError as error:
        raise InputError(f"uav {uav.name!r}: {error}") from None


class Links:
    """`connect` makes the link for an address. Aircraft with one address share one link."""

    def __init__(
        self, events: Events, record: Record, connect: Callable[[Address], Link], key: bytes | None
    ) -> None:
        self.open: dict[Address, GroundLink] = {}
        self.aircraft: dict[str, Aircraft] = {}
        self.terrain: Terrain | None = None
        """What the aircraft are told of the ground, when they ask."""
        self.on_channel: list[Callable[[Channel], None]] = []
        """Each is given every new link's channel, before that is opened."""
        self._events, self._record, self._connect, self._key = events, record, connect, key
        self._running: dict[Address, contextlib.AsyncExitStack] = {}
        self._chores: dict[str, Callable[[], None]] = {}
        self._made = 0
        self._radios: dict[Address, LastingName] = {}

    def remember_radios(self, uavs: Collection[Uav]) -> None:
        """On which each aircraft was last heard, unless its link has been changed since."""
        for uav in uavs:
            link, *name = json.loads(fact(self._record.database, _radio_fact(uav)) or '[""]')
            if link == uav.link:
                self._radios[address_of(uav)] = LastingName(*name)

    def awaited(self, link: Link, address: Address) -> Link:
        """Has a link wait for its device, and leave the aircraft's radios to them."""
        link.may_be_missing = True
        if isinstance(link, SerialLink):
            others = [name for each, name in self._radios.items() if each != address]
            link.device.remember(self._radios.get(address), others)
        return link

    async def open_all(
        self, addresses: Collection[Address], may_be_missing: Collection[Address] = ()
    ) -> None:
        """If one cannot be opened that must be, the links stay as they were.

        Raises `InputError` if trying that meant closing another for a moment.
        """
        new = [address for address in addresses if address not in self.open]
        ports = set(map(self._port, new))
        rivals = [old for old in self.open if old not in addresses and self._port(old) in ports]
        await self.close_all_but(self.open.keys() - rivals)
        try:
            for address in new:
                ground, stack = self._ground_link(address), contextlib.AsyncExitStack()
                if address in may_be_missing:
                    self.awaited(ground.channel.link, address)
                await stack.enter_async_context(ground.running())
                self.open[address], self._running[address] = ground, stack
        except OperationError as error:
            await self.close_all_but(self.open.keys() - new)
            if not rivals:
                raise
            await self.open_all([*self.open, *rivals], rivals)
            raise InputError(str(error)) from error

    async def close_all_but(self, addresses: Collection[Address]) -> None:
        for address in self.open.keys() - set(addresses):
            del self.open[address]
            for name, aircraft in tuple(self.aircraft.items()):
                if address_of(aircraft.uav) == address:
                    self._remove(name)
            await self._running.pop(address).aclose()

    def keep_aircraft(self, uavs: Collection[Uav]) -> None:
        """These and no others. Their links must be open."""
        wanted = {uav.name: uav for uav in uavs}
        for name, aircraft in tuple(self.aircraft.items()):
            if name not in wanted or _wiring(wanted[name]) != _wiring(aircraft.uav):
                self._remove(name)
        for name, uav in wanted.items():
            if name in self.aircraft:
                self.aircraft[name].uav = uav
            else:
                self._add(uav)

    def by_system(self, system_id: int) -> Aircraft | None:
        return next((a for a in self.aircraft.values() if a.uav.system_id == system_id), None)

    def _port(self, address: Address) -> str | int:
        if not isinstance(address, SerialAddress):
            return address.port
        link = self.open[address].channel.link if address in self.open else None
        return os.path.realpath(
            link.device.path if isinstance(link, SerialLink) else address.device
        )

    def _ground_link(self, address: Address) -> GroundLink:
        link, events = self._connect(address), self._events
        ground = GroundLink(
            link, Signer(self._key, events.clock, self._made % 256) if self._key else None
        )
        self._made += 1
        server = TerrainServer(ground.channel, lambda: self.terrain)
        ground.each_second += [partial(self._tend, ground), server.tend]
        link.on_state = lambda up: events.tell(
            Level.INFO if up else Level.WARNING,
            f"Link {link.name} is back." if up else f"Link {link.name} is down. Reconnecting.",
        )
        for listener in self.on_channel:
            listener(ground.channel)
        return ground

    def _tend(self, ground: GroundLink) -> None:
        for name, aircraft in self.aircraft.items():
            if aircraft.vehicle.channel is ground.channel:
                self._chores[name]()
            elif now_s() - ground.autopilots.get(aircraft.uav.system_id, -2.0) < 2:
                # One of our ids on the wrong link is an echo or a twin. Its position tells which.
                position = mav.MAVLINK_MSG_ID_GLOBAL_POSITION_INT
                request = commands.order(aircraft.vehicle, mav.MAV_CMD_REQUEST_MESSAGE, position)
                ground.channel.send(request, aircraft.uav.system_id)

    def _add(self, uav: Uav) -> None:
        ground = self.open[address_of(uav)]
        vehicle = ground.vehicle(uav.system_id, uav.name)
        silence = partial(ground.silence_of, f"system {uav.system_id}")
        aircraft = Aircraft(uav, vehicle, self._events, self._record, silence)
        streams, boots = Streams(vehicle, aircraft.charger.report), vehicle.boots
        radio = _RadioWatch(aircraft, ground.channel.link, self._record)

        def tend() -> None:
            nonlocal boots
            streams.tend(terrain=self.terrain is not None)
            if vehicle.boots != boots and not (aircraft.twins or aircraft.rebooting):
                aircraft.tell(Level.WARNING, "has rebooted.")
            boots = vehicle.boots
            radio.tend()

        self.aircraft[uav.name], self._chores[uav.name] = aircraft, tend

    def _remove(self, name: str) -> None:
        del self.aircraft[name], self._chores[name]


class _RadioWatch:
    """Notes on which radio an aircraft is heard, and tells if that goes missing in flight."""

    def __init__(self, aircraft: Aircraft, link: Link, record: Record) -> None:
        self._aircraft, self._link, self._record = aircraft, link, record
        self._noted: LastingName | None = None
        self._missing_s = 0

    def tend(self) -> None:
        """Once a second. On the pad, the roll call raises the same alarm."""
        link, uav, record = self._link, self._aircraft.uav, self._record
        flies = self._missing_s >= MISSING_S and uav.name in record.standing.in_flight
        self._missing_s = self._missing_s + 1 if link.trouble else 0
        if flies and link.trouble:
            text = f"{uav.name} flies on, and cannot be reached: {link.trouble}."
            record.events.alarm(SILENT.of(uav.name), text, uav.name)
        elif flies:
            record.events.clear(SILENT.of(uav.name))
        elif (
            isinstance(link, SerialLink) and not link.trouble and self._aircraft.vehicle.is_fresh()
        ):
            link.device.confirm()
            if (known := link.device.known) and known != self._noted:
                self._noted = known
                record.set_fact(_radio_fact(uav), json.dumps([uav.link, *known]))


def _radio_fact(uav: Uav) -> str:
    return f"radio of {uav.name}"


def _wiring(uav: Uav) -> tuple[object, ...]:
    return address_of(uav), uav.system_id, uav.charger
