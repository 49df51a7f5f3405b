"""Takes the ferried data from an aircraft while it stands on its pad."""

import asyncio
import math
import sqlite3
from collections.abc import Callable
from typing import NoReturn

from skymule.controller.clock import now_s
from skymule.controller.events import Level
from skymule.controller.flight.aircraft import PAYLOAD_SILENT_S, Aircraft
from skymule.controller.flight.airfield import Airfield
from skymule.controller.phase import Phase
from skymule.errors import OperationError
from skymule.mavlink.codec import mav
from skymule.telemetry.ferry.home import Home
from skymule.telemetry.ferry.payload import COMPONENT
from skymule.telemetry.ferry.wire import Keys, Op, Packet, Port, Stream

_GREET_EVERY_S = 2.0
_ANSWER_COUNTS_S = 1.5 * _GREET_EVERY_S
_QUIET_S = 20.0
"""A payload that is in contact for this long, and offers nothing new, is empty."""
_TRY_AGAIN_S = 600.0


class Handovers:
    """One for each aircraft, for as long as the airfield has it."""

    def __init__(self, airfield: Airfield, home: Home, keys: Keys) -> None:
        self.on_data: Callable[[int, int], None] = lambda cluster, size: None
        self._airfield, self._home, self._keys = airfield, home, keys
        self._running: dict[Aircraft, tuple[Handover, asyncio.Task[NoReturn]]] = {}
        airfield.on_change.append(self._follow)
        self._follow()

    @property
    def are_done(self) -> bool:
        """Whether the aircraft on the ground have no more data for us."""
        return all(handover.is_done for handover, _ in self._running.values())

    async def finished(self) -> None:
        while not self.are_done:
            await asyncio.sleep(1)
        for aircraft, (handover, _) in self._running.items():
            if handover.was_cut_off:
                aircraft.tell(
                    Level.WARNING,
                    "may still have data on board, since it or its payload no longer answers. "
                    "The next run fetches that.",
                )

    def close(self) -> None:
        self._airfield.on_change.remove(self._follow)
        for _, task in self._running.values():
            task.cancel()

    def _follow(self) -> None:
        present = self._airfield.aircraft.values()
        for gone in self._running.keys() - set(present):
            self._running.pop(gone)[1].cancel()
        for aircraft in present:
            if aircraft not in self._running:
                handover = Handover(aircraft, self._home, self._keys)
                handover.on_data = lambda cluster, size: self.on_data(cluster, size)
                self._running[aircraft] = handover, asyncio.create_task(handover.run())


class Handover:
    def __init__(self, aircraft: Aircraft, home: Home, keys: Keys) -> None:
        self.on_data: Callable[[int, int], None] = lambda cluster, size: None
        self._aircraft, self._home = aircraft, home
        self._port = Port(aircraft.vehicle.channel, keys, (aircraft.uav.system_id, COMPONENT))
        self._port.on_packet = self._on_packet
        self._offers: dict[Stream, tuple[int, int]] = {}
        self._failed_s: dict[int, float] = {}
        """When a cluster's data could last not be stored. The others do not wait for it."""
        self._quiet_s, self._contact_s, self._fetching = 0.0, now_s(), False

    async def run(self) -> NoReturn:
        while True:
            await asyncio.sleep(_GREET_EVERY_S)
            if self._aircraft.vehicle.armed:
                self._quiet_s, self._contact_s = 0.0, now_s()
            if not self._is_possible():
                continue
            if self._may_hold_more:
                self._count_the_quiet()
            try:
                await self._greet_and_fetch()
            except sqlite3.Error as error:
                self._complain("its data", error)
                self._quiet_s = _QUIET_S
                await asyncio.sleep(_TRY_AGAIN_S)

    @property
    def is_done(self) -> bool:
        return not self._fetching and (not self._may_hold_more or self.was_cut_off)

    @property
    def was_cut_off(self) -> bool:
        """Whether it has been out of contact too long, before it had shown itself to be empty."""
        return self._may_hold_more and now_s() - self._contact_s >= PAYLOAD_SILENT_S

    @property
    def _may_hold_more(self) -> bool:
        vehicle = self._aircraft.vehicle
        was_heard = vehicle.payload_heard_s > -math.inf
        return was_heard and not vehicle.armed and self._quiet_s < _QUIET_S

    def _count_the_quiet(self) -> None:
        """An empty payload does not answer a greeting, so the autopilot shows that ours arrive."""
        vehicle = self._aircraft.vehicle
        answered_s = vehicle.heard_s(mav.MAVLink_param_value_message)
        if now_s() - min(answered_s, vehicle.payload_heard_s) < _ANSWER_COUNTS_S:
            self._quiet_s, self._contact_s = self._quiet_s + _GREET_EVERY_S, now_s()
        vehicle.send(mav.MAVLink_param_request_read_message(*vehicle.target, b"", 0))

    def _is_possible(self) -> bool:
        aircraft = self._aircraft
        return aircraft.has_payload and not aircraft.vehicle.armed and aircraft.vehicle.is_fresh()

    async def _greet_and_fetch(self) -> None:
        for cluster in self._next_clusters():
            for stream, held in self._home.held(cluster):
                self._port.send(Op.HELD, stream, held)
        self._port.hello()

        def wanted() -> bool:  # a mission's upload has the right of way
            return self._is_possible() and self._aircraft.phase is not Phase.PREPARING

        while self._offers and wanted():
            stream, (start, end) = self._offers.popitem()
            if now_s() - self._failed_s.get(stream.cluster, -math.inf) < _TRY_AGAIN_S:
                continue
            self._fetching = True
            try:
                size = await self._home.fetch(self._port, stream, start, end, wanted)
            except (OSError, OperationError) as error:
                size, self._failed_s[stream.cluster] = 0, now_s()
                self._complain(f"the data of cluster {stream.cluster}", error)
            finally:
                self._fetching = False
            for remark in self._home.take_remarks():
                self._aircraft.tell(Level.WARNING, remark)
            if size:
                self._quiet_s, self._contact_s = 0.0, now_s()
                self.on_data(stream.cluster, size)

    def _complain(self, what: str, error: Exception) -> None:
        cause = str(error).rstrip(".")
        self._aircraft.tell(Level.WARNING, f"keeps {what}, which cannot be stored: {cause}.")

    def _next_clusters(self) -> list[int]:
        """The ids that the aircraft is about to visit, and should bring news to."""
        job = self._aircraft.job
        soon = job and self._aircraft.phase in (Phase.WAITING, Phase.PREPARING)
        return [visit.cluster.radio_id for visit in job.sortie.visits] if job and soon else []

    def _on_packet(self, packet: Packet) -> None:
        known = packet.stream.cluster in self._home.stems
        if packet.op is Op.OFFER and known and packet.numbers[0] < packet.numbers[1] < 2**62:
            self._offers[packet.stream] = packet.numbers[0], packet.numbers[1]
