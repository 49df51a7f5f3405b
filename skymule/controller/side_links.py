"""The links that carry no aircraft: cluster reports, other ground stations, and corrections."""

import asyncio
import contextlib
from collections.abc import AsyncIterator, Callable, Collection

from skymule.controller.clock import now_s
from skymule.controller.corrections.ntrip import gga
from skymule.controller.corrections.relay import Relay
from skymule.controller.corrections.sources import draw
from skymule.controller.corrections.uplink import Uplink, usual_budget
from skymule.controller.events import Level
from skymule.controller.flight.airfield import Airfield
from skymule.controller.flight.links import MISSING_S
from skymule.controller.settings import Settings
from skymule.controller.watchers.forward import Forwarding
from skymule.errors import InputError
from skymule.mavlink.address import Address, SerialAddress, parse_address
from skymule.mavlink.channel import Channel
from skymule.mavlink.links import Link, SerialLink, link_to
from skymule.site.model import Site
from skymule.site.terrain import ground_m
from skymule.telemetry.reception import Reception

MISSING_LINK = "missing link"
"""The topic of an alarm, followed by the link's name. It holds no launch."""


def refuse_shared_port(site: Site, settings: Settings) -> None:
    if isinstance(source := settings.corrections, SerialAddress):
        links = filter(None, [site.reports_link, *(uav.link for uav in site.uavs)])
        radios = (*map(parse_address, links), *settings.outs)
        if source.device in (each.device for each in radios if isinstance(each, SerialAddress)):
            raise InputError(f"{source.device} is a radio's port, not the base receiver's.")


class SideLinks:
    def __init__(
        self,
        airfield: Airfield,
        reception: Reception,
        settings: Settings,
        connect: Callable[[Address], Link],
    ) -> None:
        self._airfield, self._reception = airfield, reception
        self._settings, self._connect = settings, connect
        self._reports = contextlib.AsyncExitStack()
        self._reports_address: Address | None = None
        self._watched: dict[Link, str] = {}
        """With what is lacking while each cannot be opened."""
        self._missing_since_s: dict[Link, float] | None = None

    @contextlib.asynccontextmanager
    async def running(self, may_be_missing: Collection[Address]) -> AsyncIterator[None]:
        async with contextlib.AsyncExitStack() as stack:
            stack.push_async_callback(self._hear_reports_on, None)
            await self.hear_reports_of(self._airfield.site, may_be_missing)
            if self._settings.outs or self._settings.corrections:
                await self._open_relays(stack)
            self._airfield.each_second.append(self._tell_of_the_missing)
            yield

    def _tell_of_the_missing(self) -> None:
        record, before = self._airfield.record, self._missing_since_s
        self._missing_since_s = {
            k: (before or {}).get(k, now_s()) for k in self._watched if k.trouble
        }
        topics = {f"{MISSING_LINK} {link.name}": link for link in self._missing_since_s}
        for topic, link in topics.items():
            if now_s() - self._missing_since_s[link] >= MISSING_S:
                record.events.alarm(topic, f"{self._watched[link]}: {link.trouble}.")
        if before != self._missing_since_s:
            for topic in record.standing.alarms.keys() - topics.keys():
                if topic.startswith(MISSING_LINK):
                    record.events.clear(topic)

    async def hear_reports_of(self, site: Site, may_be_missing: Collection[Address] = ()) -> None:
        """Reports that share an aircraft's link need none of their own."""
        address = parse_address(site.reports_link) if site.reports_link else None
        shared = address in [parse_address(uav.link) for uav in site.uavs]
        await self._hear_reports_on(None if shared else address, address in may_be_missing)

    async def _hear_reports_on(self, address: Address | None, may_be_missing: bool = False) -> None:
        if address == self._reports_address:
            return
        await self._reports.aclose()
        self._reports_address = None
        if address:
            radio = Channel(self._connect(address))
            if may_be_missing:
                self._airfield.links.awaited(radio.link, address)
            self._reception.attach(radio, lines=True)
            radio.listeners.append(self._airfield.overhear)
            await self._reports.enter_async_context(radio.link)
            self._reports_address = address
            self._watched[radio.link] = "No cluster reports arrive"
            self._reports.callback(self._watched.pop, radio.link)

    async def _open_relays(self, stack: contextlib.AsyncExitStack) -> None:
        airfield, settings, source = self._airfield, self._settings, self._settings.corrections
        name, required = str(source) if source else None, airfield.site.flight.require_rtk
        in_use: list[Uplink] = []
        relay = Relay(in_use, airfield.events, name, required=required)
        outs = [airfield.links.awaited(link_to(address), address) for address in settings.outs]
        for link in outs:
            await stack.enter_async_context(link)
            if isinstance(link, SerialLink):
                self._watched[link] = "Nothing is passed on to --out"
            elif link.trouble:  # a ground station comes and goes
                airfield.events.tell(Level.WARNING, f"--out is tried again: {link.trouble}.")
        forwarding = Forwarding((), outs, relay.from_station, commands=settings.out_commands)
        forwarding.on_message = airfield.traffic.hear
        uplinks: dict[Channel, Uplink] = {}

        def follow_the_radios() -> None:
            channels = {ground.channel: address for address, ground in airfield.links.open.items()}
            for channel in uplinks.keys() - channels.keys():
                in_use.remove(uplinks.pop(channel))
            for channel, address in channels.items():
                if channel not in uplinks:
                    budget = settings.corrections_bytes_per_s or usual_budget(address)
                    uplinks[channel] = Uplink(channel, budget)
                    in_use.append(uplinks[channel])
            forwarding.serve(list(channels))

        def receiver(address: Address) -> Link:
            link = airfield.links.awaited(link_to(address), address)
            if isinstance(link, SerialLink) and not required:  # or else the relay raises the alarm
                self._watched[link] = "No RTK corrections arrive"
            return link

        follow_the_radios()
        airfield.on_change.append(follow_the_radios)
        stack.callback(asyncio.create_task(relay.run()).cancel)
        stack.callback(asyncio.create_task(forwarding.run()).cancel)
        if source:
            pad = airfield.site.uavs[0].pad
            place = pad.lat, pad.lon, pad.alt_m or ground_m(airfield.terrain, pad, "the first pad")
            drawing = draw(source, relay, lambda: gga(*place, airfield.events.clock()), receiver)
            stack.callback(asyncio.create_task(drawing).cancel)
