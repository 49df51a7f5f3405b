"""The ground end of the links: heartbeats out, and each message to the aircraft that sent it."""

import asyncio
import contextlib
from collections.abc import AsyncIterator, Callable

from skymule.controller.autopilot.airtime import Airtime
from skymule.controller.autopilot.vehicle import Vehicle, is_from_autopilot
from skymule.controller.clock import every_second, now_s
from skymule.errors import OperationError
from skymule.mavlink.channel import Channel
from skymule.mavlink.codec import Message, addressee, mav
from skymule.mavlink.links import Link
from skymule.mavlink.signing import Signer

HEARTBEAT = mav.MAVLink_heartbeat_message(
    mav.MAV_TYPE_GCS, mav.MAV_AUTOPILOT_INVALID, 0, 0, mav.MAV_STATE_ACTIVE, 3
)
_LISTEN_FOR_OTHERS_S = 1.2
_ECHO_HOLDS_S = 5.0
_REFUSALS = {
    "unsigned": "it has no key yet, or its port's SERIALn_PROTOCOL is not 2",
    "wrongly signed": "it has another key",
    "replayed": "its clock is behind ours until it has a GPS fix or hears us",
}


class GroundLink:
    """One link and the aircraft on it, served inside `async with station.running()`."""

    def __init__(self, link: Link, signer: Signer | None = None) -> None:
        self.channel = Channel(link, signer=signer)
        link.expects_traffic = True
        self.vehicles: dict[int, Vehicle] = {}
        self.autopilots: dict[int, float] = {}
        """When each system id last sent an autopilot's heartbeat."""
        self.each_second: list[Callable[[], None]] = [self._beat]
        self._airtime = Airtime()
        self.channel.listeners.append(self._receive)

    def vehicle(self, system_id: int, name: str | None = None) -> Vehicle:
        if system_id not in self.vehicles:
            name = name or f"system {system_id}"
            self.vehicles[system_id] = Vehicle(self.channel, system_id, name, self._airtime)
        return self.vehicles[system_id]

    @contextlib.asynccontextmanager
    async def running(self) -> AsyncIterator["GroundLink"]:
        async with self.channel.link:
            beating = asyncio.create_task(every_second(self.each_second))
            try:
                yield self
            finally:
                beating.cancel()

    async def find(self, system_id: int | None, timeout_s: float) -> Vehicle:
        """Wait for an aircraft's heartbeat. Without an id there must be only one on the link."""
        deadline_s = now_s() + timeout_s

        def meet(message: Message) -> None:
            if message.get_srcSystem() in self.autopilots.keys() - self.vehicles.keys():
                self.vehicle(message.get_srcSystem()).receive(message)

        self.channel.listeners.append(meet)
        try:
            while not (system_id in self.autopilots if system_id else self.autopilots):
                if now_s() > deadline_s:
                    wanted = f"system {system_id}" if system_id else "an autopilot"
                    raise OperationError(f"{self.silence_of(wanted)} in {timeout_s:g} s.")
                await asyncio.sleep(0.01)
            if system_id is None:
                await asyncio.sleep(_LISTEN_FOR_OTHERS_S)
        finally:
            self.channel.listeners.remove(meet)
        if system_id is None and len(self.autopilots) > 1:
            raise OperationError(
                f"systems {self._heard()} are all on {self.channel.link.name}. "
                "Choose one with --system."
            )
        return self.vehicle(system_id or next(iter(self.autopilots)))

    async def hear_anyone(self, timeout_s: float) -> None:
        deadline_s = now_s() + timeout_s
        while not self.autopilots:
            if now_s() > deadline_s:
                raise OperationError(
                    f"{self.silence_of('an autopilot')} in {timeout_s:g} s. "
                    "Is it switched on, and is that its port?"
                )
            await asyncio.sleep(0.1)

    def silence_of(self, wanted: str) -> str:
        """Says that an aircraft is not heard, with whatever hints at why."""
        if trouble := self.channel.link.trouble:
            return trouble
        text, signer = (
            f"no heartbeat from {wanted} on {self.channel.link.name}",
            self.channel.signer,
        )
        if signer and signer.refused:
            refusal = signer.refused.most_common(1)[0][0]
            return f"{text} (frames were refused as {refusal}: {_REFUSALS[refusal]})"
        if not self.autopilots and now_s() - self.channel.echoed_s < _ECHO_HOLDS_S:
            return f"{text} (only our own frames come back)"
        return f"{text} (heard: system {self._heard()})" if self.autopilots else text

    def _heard(self) -> str:
        return ", ".join(map(str, sorted(self.autopilots)))

    def _receive(self, message: Message) -> None:
        if isinstance(message, mav.MAVLink_radio_status_message):
            self._airtime.radio_reports(message.txbuf)
            return
        system = message.get_srcSystem()
        if isinstance(message, mav.MAVLink_heartbeat_message) and is_from_autopilot(message):
            self.autopilots[system] = now_s()
        if vehicle := self.vehicles.get(system):
            vehicle.receive(message)
        target, component = addressee(message)
        ours = (system, message.get_srcComponent()) == self.channel.identity
        if (told := self.vehicles.get(target)) and component in (0, told.target[1]) and not ours:
            told.writes.autopilot_is_told(message)

    def _beat(self) -> None:
        self.channel.send(HEARTBEAT)
