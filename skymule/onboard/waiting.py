"""The payload's part in a wait at a cluster. While the controller is heard, that decides."""

import math

from skymule.controller.autopilot.uptime import apart_s
from skymule.controller.autopilot.vehicle import Vehicle
from skymule.controller.flight.waiting.at_the_cluster import ClusterWait
from skymule.controller.flight.waiting.choice import Objections
from skymule.energy.performance import wind_at_lean_mps
from skymule.onboard.memory import Memory
from skymule.site.model import Uav
from skymule.telemetry.briefing.contents import Stage, Wait
from skymule.telemetry.briefing.line import Word
from skymule.telemetry.ferry.payload import Payload

_IN_TOUCH_S, _MAY_RETURN_S = 60.0, 900.0
_STORED_EVERY_S = 300.0


class PayloadWait:
    def __init__(
        self, vehicle: Vehicle, payload: Payload, memory: Memory, uav: Uav, at_cluster: ClusterWait
    ) -> None:
        self._vehicle, self._payload, self._memory, self._uav = vehicle, payload, memory, uav
        self._at_cluster, self._told_s = at_cluster, memory.told_s
        at_cluster.wait, at_cluster.on_change = memory.account.wait, self._changed
        at_cluster.objections = self._objections

    def hear(self, word: Word) -> None:
        """From the controller."""
        memory, uptime_s = self._memory, self._vehicle.uptime_s
        memory.must_stay = word.must_stay
        if word.wind_mps is not None:
            self._at_cluster.hear_wind(word.wind_mps, word.wind_from_deg, by_station=True)
        if self._at_cluster.is_on:
            self._told_s = uptime_s
            if memory.told_s is None or apart_s(uptime_s, memory.told_s) > _STORED_EVERY_S:
                memory.told_s = uptime_s

    def feel(self, lean_deg: float) -> None:
        """What it leant into the wind as it touched down."""
        wind_mps = round(wind_at_lean_mps(self._uav, lean_deg), 1)
        self._at_cluster.hear_wind(wind_mps, None, by_station=False)

    async def tend(self, *, leaves_soon: bool) -> bool:
        """Returns whether the aircraft is in its hands."""
        memory, at_cluster = self._memory, self._at_cluster
        if not await at_cluster.tend(leaves_soon=leaves_soon):
            return False
        # After this the controller calls it lost, and keeps nobody clear of its route.
        is_late = at_cluster.is_on and self._alone_s > memory.briefing.may_wait_s
        if is_late and self._vehicle.landed:
            await at_cluster.give_up(f"it could not leave in time: {at_cluster.reason}")
        return True

    @property
    def _silent_s(self) -> float:
        """Since the controller was heard, in this wait."""
        return math.inf if self._told_s is None else apart_s(self._vehicle.uptime_s, self._told_s)

    @property
    def _alone_s(self) -> float:
        assert self._at_cluster.wait
        return min(self._silent_s, apart_s(self._vehicle.uptime_s, self._at_cluster.wait.since_s))

    def _objections(self) -> Objections:
        briefing = self._memory.briefing
        if self._memory.must_stay:
            return Objections(ban="the operator keeps it there")
        if self._silent_s < _IN_TOUCH_S:
            return Objections(ban="the controller decides")
        if self._silent_s < _MAY_RETURN_S:
            return Objections(delay="the controller may be back soon")
        if not briefing.may_leave_early and self._alone_s < briefing.may_wait_s / 2:
            return Objections(delay="other aircraft may still cross its way")
        return Objections()

    def _changed(self, wait: Wait) -> None:
        before, self._memory.account.wait = self._memory.account.wait, wait
        self._memory.wanted_home = True
        if wait.is_on and not (before and before.is_on):
            self._payload.on_news(f"Waiting at the cluster: {wait.why}.")
        elif wait.stage is Stage.GIVEN_UP:
            self._payload.on_news(f"It stays at the cluster: {wait.why}.")
