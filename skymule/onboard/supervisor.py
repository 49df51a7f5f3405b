"""Takes a briefing at the pad, minds the sortie, and gives an account of it to whoever asks."""

import asyncio
import contextlib
from pathlib import Path
from typing import NoReturn

from skymule.controller.autopilot import commands, transfers
from skymule.controller.autopilot.airtime import Airtime
from skymule.controller.autopilot.battery import counter_wh
from skymule.controller.autopilot.charger import ChargerSwitch
from skymule.controller.autopilot.vehicle import Vehicle
from skymule.controller.clock import now_s
from skymule.errors import OperationError
from skymule.mavlink.codec import GROUND_STATION, Message, mav
from skymule.onboard.learning import learn
from skymule.onboard.memory import Memory, Start, keep_memory, recall_memory
from skymule.onboard.minding import TELEMETRY, Minding
from skymule.telemetry.briefing.contents import Account, Briefing
from skymule.telemetry.briefing.line import Line, Question
from skymule.telemetry.ferry.payload import Payload
from skymule.telemetry.reports import Report

_ASK_AGAIN_S = 3.0


class Supervisor:
    """Without a briefing for the very mission that is flown, it gives no order."""

    def __init__(self, payload: Payload, folder: Path) -> None:
        self._payload, self._folder, channel = payload, folder, payload.autopilot
        self._vehicle = Vehicle(channel, channel.identity[0], "the autopilot", Airtime())
        self._memory, self._kept = recall_memory(folder), ""
        self._offered: Briefing | None = None
        self._minding: Minding | None = None
        self._woken, self._asked_s = asyncio.Event(), -_ASK_AGAIN_S
        self._line = Line(channel, (GROUND_STATION[0], 0))
        self._line.on_text, self._line.on_question = self._take_briefing, self._answer
        channel.listeners.append(self._receive)
        payload.on_report.append(self._hear)

    @property
    def is_busy(self) -> bool:
        """Whether the next seconds matter. A simulation does not leap over them."""
        return self._minding is not None and self._minding.is_judging

    async def run(self) -> NoReturn:
        """Together with the payload's ferry."""
        supervising = asyncio.create_task(self._supervise())
        try:
            await self._payload.run()
        finally:
            supervising.cancel()

    async def _supervise(self) -> NoReturn:
        """Each position is one step, so it keeps pace with a simulator that runs fast."""
        while True:
            await self._woken.wait()
            self._woken.clear()
            try:
                await self._step()
            except OperationError as error:  # the next step tries again
                self._payload.on_trouble(f"The supervisor failed: {error}.")
                await asyncio.sleep(1)
            except Exception as error:  # the mission needs no supervisor, but the ferry goes on
                self._payload.on_trouble(f"The supervisor gives up this sortie: {error!r}.")
                self._memory = self._minding = None
            self._keep()

    async def _step(self) -> None:
        vehicle, offered = self._vehicle, self._offered
        if vehicle.heartbeat is None:
            return
        self._offered = None
        if offered and not vehicle.armed:
            account = Account(token=offered.token, can_wait=bool(offered.may_wait_s))
            self._memory = Memory(briefing=offered, account=account)
            self._minding = None
        memory = self._memory
        if memory is None or memory.account.refusal or memory.account.has_landed:
            return
        if self._minding is None:
            await self._learn(memory)
        if self._minding and self._has_telemetry(self._minding.charger):
            await self._follow(memory, self._minding)

    async def _learn(self, memory: Memory) -> None:
        stored = await transfers.download(self._vehicle)
        try:
            sortie, flight, flat = learn(memory.briefing, stored, self._vehicle.target[0])
        except OperationError as error:
            memory.account.refusal = str(error)
            self._payload.on_trouble(f"This sortie is not supervised: {error}.")
        else:
            self._minding = Minding(
                self._vehicle, self._payload, memory, stored, sortie, flight, flat
            )
            self._payload.on_news(f"Briefed for a sortie to cluster {', '.join(sortie.clusters)}.")

    async def _follow(self, memory: Memory, minding: Minding) -> None:
        vehicle = self._vehicle
        if vehicle.armed or memory.has_flown:
            await minding.step()
            if memory.account.has_landed:
                self._minding = None
                for kind in (*TELEMETRY, minding.charger.report):
                    self._ask_for(kind, 0)
        else:
            used_wh = counter_wh(minding.uav, vehicle) or 0
            memory.start = Start(uptime_s=vehicle.uptime_s, volts=vehicle.volts, counter_wh=used_wh)

    def _has_telemetry(self, charger: ChargerSwitch) -> bool:
        missing = [k for k in (*TELEMETRY, charger.report) if not self._vehicle.is_fresh(k)]
        if missing and now_s() - self._asked_s >= _ASK_AGAIN_S:
            self._asked_s = now_s()
            for kind in missing:
                self._ask_for(kind, 1)
        return not missing and self._vehicle.is_fresh(mav.MAVLink_heartbeat_message)

    def _ask_for(self, kind: type[Message], interval_s: float) -> None:
        """On this port alone. At 0 it is as the port is set up."""
        number = mav.MAV_CMD_SET_MESSAGE_INTERVAL
        self._vehicle.send(commands.order(self._vehicle, number, kind.id, interval_s * 1e6))

    def _keep(self) -> None:
        """Only what changes is written, and nothing while it waits on the pad."""
        memory = self._memory
        if memory is None or (memory.start and not self._vehicle.armed and not memory.has_flown):
            return
        if (text := memory.model_dump_json(exclude={"briefing"})) != self._kept:
            self._kept = text
            with contextlib.suppress(OperationError):  # a full disk must not stop it
                keep_memory(self._folder, memory)

    def _receive(self, message: Message) -> None:
        vehicle = self._vehicle
        if message.get_srcSystem() != vehicle.target[0]:
            return
        vehicle.receive(message)
        if isinstance(message, mav.MAVLink_global_position_int_message) or (
            isinstance(message, mav.MAVLink_heartbeat_message) and not vehicle.is_fresh(*TELEMETRY)
        ):
            self._woken.set()

    def _hear(self, report: Report) -> None:
        if self._minding:
            self._minding.hear(report)

    def _take_briefing(self, text: bytes) -> None:
        try:
            briefing = Briefing.model_validate_json(text)
        except ValueError:
            self._payload.on_trouble("The controller's briefing cannot be read.")
            return
        if self._memory is None or briefing.token != self._memory.briefing.token:
            self._offered = briefing
            self._woken.set()

    def _answer(self, question: Question) -> None:
        memory = self._memory
        if memory is None or memory.briefing.token != question.token:
            return
        memory.wanted_home |= question.wants_it_home
        memory.hands_off |= question.is_taken_over
        if question.word and self._minding:
            self._minding.hear_word(question.word)
        if memory.start or memory.account.refusal:
            self._line.tell(memory.account, question.known)
