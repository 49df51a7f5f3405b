"""The operator's order to land where it is."""

import contextlib

from skymule.controller.autopilot import commands
from skymule.controller.clock import now_s
from skymule.controller.flight import recall
from skymule.controller.flight.underway import Underway
from skymule.controller.phase import Phase
from skymule.controller.record.orders import Verb
from skymule.energy.kinematics import LAND_MPS
from skymule.errors import OperationError
from skymule.mavlink.codec import mav
from skymule.mavlink.modes import ON_MISSION, Mode

LAPSES_AFTER_S = 30.0
"""The operator knew what lay below it then. Later, it may be a lake."""
ORDERED_DOWN = "the operator ordered it to land"
_SPARE_S = 90.0
_KEEP_LANDING = 0b1000
"""In FS_OPTIONS. A sortie needs it clear, or a lost link would strand it at a cluster."""


class LandingNow:
    def __init__(self, underway: Underway) -> None:
        self._underway, self._vehicle, self._launch = underway, underway.vehicle, underway.launch
        # An order from before this run is as old as its date says. Any other is timed from now.
        self._ordered_s = underway.orders.ordered_s
        age_s = underway.airfield.events.clock() - (self._ordered_s or 0)
        self._noticed_s = now_s() - (age_s if age_s >= 0 else LAPSES_AFTER_S)
        self._may_keep_landing = underway.orders.ordered == Verb.LAND
        """Whether that bit may be set on board."""

    @property
    def has_begun(self) -> bool:
        return self._launch.cut_short == ORDERED_DOWN

    @property
    def must_be_down(self) -> bool:
        """Going by the height at which it was last heard."""
        vehicle = self._vehicle
        if not (self.has_begun and vehicle.mode == Mode.LAND and vehicle.position):
            return False
        lat, lon, alt_m = vehicle.position
        height_m = alt_m - float(self._underway.airfield.terrain.height_m(lat, lon))
        heard_s = vehicle.heard_s(mav.MAVLink_global_position_int_message)
        return now_s() > heard_s + height_m / LAND_MPS + _SPARE_S

    def lapse(self) -> None:
        """Called each second, whether or not the aircraft is heard."""
        underway = self._underway
        waits = self._launch.wait and self._launch.wait.is_on  # on the ground, it must stay there
        if self._is_ordered() and not (self.has_begun or waits) and self._has_lapsed():
            with underway.airfield.record.together():
                underway.airfield.record.sorties.drop_order(self._launch, Verb.LAND)
                underway.alarm(
                    f"not landed {self._ordered_s}",
                    f"has not confirmed the order to land within {LAPSES_AFTER_S:.0f} s. "
                    "If it is heard flying on, it is recalled instead.",
                )

    async def tend(self) -> bool:
        """Called each second with telemetry. Returns whether the aircraft is in its hands."""
        underway, vehicle = self._underway, self._vehicle
        if vehicle.mode == Mode.LAND and (self._may_keep_landing or self.has_begun):
            self._see_it_down()
            return True
        paused = vehicle.mode == Mode.GUIDED and self._launch.paused_at_s is not None
        is_ours = paused or underway.diversion.is_under_way or vehicle.mode in ON_MISSION
        if self.has_begun or not is_ours:
            return False
        if not self._is_ordered() or self._has_lapsed():
            await self.restore()
            return False
        # The link fades on the way down. From there a failsafe would fly into the hillside.
        self._may_keep_landing = True
        await self._set_keep_landing(on=True)
        if not self._has_lapsed():
            ordered_s = now_s()
            await commands.set_mode(vehicle, Mode.LAND, recall.PATIENCE_S)
            self._see_it_down()
            await underway.order_shows(ordered_s)
        return True

    async def restore(self) -> None:
        """Once it is down, or flies on. If this fails, preflight names the parameter."""
        if self._may_keep_landing:
            with contextlib.suppress(OperationError):
                await self._set_keep_landing(on=False)
                self._may_keep_landing = False

    def _see_it_down(self) -> None:
        underway = self._underway
        underway.progress.on_route = underway.progress.on_schedule = False
        underway.note(cut_short=ORDERED_DOWN)
        underway.aircraft.enter(Phase.LANDING)

    async def _set_keep_landing(self, *, on: bool) -> None:
        aboard = await commands.read_parameters(self._vehicle, [("FS_OPTIONS",)])
        if "FS_OPTIONS" not in aboard:
            raise OperationError("FS_OPTIONS could not be read")
        others = int(aboard["FS_OPTIONS"]) & ~_KEEP_LANDING
        await commands.set_parameter(self._vehicle, "FS_OPTIONS", others | _KEEP_LANDING * on)

    def _is_ordered(self) -> bool:
        orders = self._underway.orders
        if orders.ordered_s != self._ordered_s:
            self._ordered_s, self._noticed_s = orders.ordered_s, now_s()
        return orders.ordered == Verb.LAND

    def _has_lapsed(self) -> bool:
        return now_s() - self._noticed_s >= LAPSES_AFTER_S
