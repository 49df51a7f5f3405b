"""The operator's pause: the aircraft holds its place in GUIDED, for as long as it can afford to.

There a lost link, a dead controller or a low battery sends it home along its return path. The
firmware's own pause keeps it in AUTO, where a lost link changes nothing and a failsafe may not
lift the pause. BRAKE counts as a pilot's mode, in which stock settings ignore a lost link.
"""

import math

from skymule.controller.autopilot import commands
from skymule.controller.autopilot.ground_link import HEARTBEAT
from skymule.controller.clock import now_s
from skymule.controller.events import Level
from skymule.controller.flight import recall
from skymule.controller.flight.underway import Underway
from skymule.controller.phase import Phase
from skymule.controller.record.orders import Verb
from skymule.mavlink.items import Command, Speed
from skymule.mavlink.modes import ON_MISSION, Mode
from skymule.mission.model.altimetry import Altimetry
from skymule.site.geodesy import distance_m

LONGEST_S = 600.0
"""For all the pauses of a sortie. Its heights allow for only so much drift of the barometer."""
_BRIEF_S = 60.0
"""So long a pause may take half the reserve. A long sortie has nothing else to spare."""
_LINK_LOSS_RETURNS, _LONGEST_TIMEOUT_S = 6, 15
_COLUMN_M = 15.0


class Pausing:
    def __init__(self, underway: Underway) -> None:
        self._underway, self._vehicle, self._launch = underway, underway.vehicle, underway.launch
        self._mode_before: int | None = None
        is_open = self._launch.paused_at_s is not None
        self._seen_paused = is_open and underway.aircraft.phase is Phase.PAUSED
        self._stands_before_a_visit = is_open
        """Until we let it fly on. After a restart, that is assumed."""

    async def tend(self) -> bool:
        """Called each second with telemetry. Returns whether the aircraft is in its hands."""
        underway, vehicle = self._underway, self._vehicle
        orders = underway.orders
        wanted = orders.ordered == Verb.PAUSE
        if self._launch.paused_at_s is None:
            return wanted and vehicle.mode in ON_MISSION and await self._begin()
        point = underway.point
        led_away = point is not None and underway.yardstick.is_astray(point)
        if led_away or vehicle.mode not in (Mode.GUIDED, *ON_MISSION):  # by another station
            self._close()
            return False
        has_another_mode = vehicle.mode != (self._mode_before or Mode.AUTO)
        if vehicle.mode == Mode.GUIDED:
            await self._hold(wanted)
        elif self._seen_paused or self._has_turned or has_another_mode:
            await self._went_on(wanted)
        else:
            await self._try_again(wanted, Mode(vehicle.mode))
        return True

    @property
    def _has_turned(self) -> bool:
        """A failsafe in GUIDED takes the return path, but then reports AUTO and not AUTO_RTL."""
        shows = self._vehicle.mode == Mode.AUTO_RTL and self._mode_before != Mode.AUTO_RTL
        return shows or (self._stands_before_a_visit and not self._has_a_visit_ahead)

    @property
    def _has_a_visit_ahead(self) -> bool:
        return self._vehicle.seq <= self._underway.sortie.track.stays[-1].seq

    async def _try_again(self, wanted: bool, mode: Mode) -> None:
        """The order to pause has not shown."""
        # In AUTO it has flown on meanwhile. On a return path, it may have paused and gone on.
        self._count(at_most_s=0 if self._mode_before == Mode.AUTO else _LONGEST_TIMEOUT_S)
        if wanted and not self._is_near_the_ground():
            await self._order(Mode.GUIDED)
        else:  # links keep order, so once this is answered no order to pause is still on its way
            await self._order(mode)
            await self._went_on(wanted=False)

    async def _begin(self) -> bool:
        underway, vehicle = self._underway, self._vehicle
        if self._is_near_the_ground():
            return False
        if reason := self._reason_to_end():
            underway.airfield.record.sorties.drop_order(self._launch, Verb.PAUSE)
            underway.alarm("no pause", f"does NOT pause, and flies on: {reason}.")
            return False
        await self._make_link_loss_return()
        if self._is_near_the_ground() or vehicle.mode not in ON_MISSION:
            return False
        self._mode_before, underway.progress.on_schedule = vehicle.mode, False
        self._stands_before_a_visit = self._has_a_visit_ahead
        underway.note(paused_at_s=underway.airfield.events.clock())
        await self._order(Mode.GUIDED)
        return True

    def _is_near_the_ground(self) -> bool:
        """There the order waits. Landed in GUIDED at a cluster, a fading link would disarm it."""
        underway, here = self._underway, self._vehicle.position
        if self._vehicle.landed or here is None:
            return True
        if all(distance_m(here, visit.cluster) > _COLUMN_M for visit in underway.sortie.visits):
            return False
        flight, pad_m = self._launch.job.flight, underway.sortie.items[0].alt_m
        altimetry = Altimetry.of(flight, [pad_m], underway.sortie.track.duration_s + LONGEST_S)
        lowest_m = here.alt_amsl_m - altimetry.too_low_m(here.alt_amsl_m)
        return (
            not lowest_m - underway.airfield.terrain.height_m(here.lat, here.lon)
            > flight.approach_m
        )

    async def _make_link_loss_return(self) -> None:
        vehicle = self._vehicle
        aboard = await commands.read_parameters(vehicle, [("FS_GCS_ENABLE",), ("FS_GCS_TIMEOUT",)])
        if aboard.get("FS_GCS_ENABLE") != _LINK_LOSS_RETURNS:
            await commands.set_parameter(vehicle, "FS_GCS_ENABLE", _LINK_LOSS_RETURNS)
        speedup = vehicle.top_speedup
        if speedup > 1 or aboard.get("FS_GCS_TIMEOUT", 0) > _LONGEST_TIMEOUT_S:
            await commands.set_parameter(vehicle, "FS_GCS_TIMEOUT", _LONGEST_TIMEOUT_S * speedup)

    async def _hold(self, wanted: bool) -> None:
        underway, aircraft = self._underway, self._underway.aircraft
        self._seen_paused, underway.progress.seen_s = True, now_s()
        self._count()
        if wanted and (reason := self._reason_to_end()):
            with underway.airfield.record.together():
                underway.airfield.record.sorties.drop_order(self._launch, Verb.PAUSE)
                underway.alarm("pause over", f"ends its pause and returns: {reason}.")
                self._send_home(f"its pause had to end: {reason}")
        elif wanted:
            if aircraft.phase is not Phase.PAUSED:
                aircraft.tell(Level.INFO, f"is paused at {aircraft.whereabouts}.")
            aircraft.enter(Phase.PAUSED)
            if aircraft.charger.is_on and aircraft.charger.is_heard:
                await aircraft.charger.switch_off(recall.PATIENCE_S)
            return
        await self._leave()

    def _reason_to_end(self) -> str | None:
        underway, vehicle, point = self._underway, self._vehicle, self._underway.point
        if vehicle.landed:
            return "it has touched down"
        if self._launch.paused_s > LONGEST_S:
            return f"it has waited for {LONGEST_S / 60:.0f} min"
        flown_s = None if point is None else underway.yardstick.flown_s(vehicle.seq, point)
        if flown_s is not None:
            underway.progress.flown_s, underway.progress.seen_s = flown_s, now_s()
        is_brief = self._launch.paused_s < _BRIEF_S
        endurance = underway.battery.in_present_weather()
        underway.aircraft.home_wh = endurance.home_wh(nearest_s := underway.nearest_s)
        affordable = endurance.can_wait(nearest_s, reserve_share=0.5 if is_brief else 1)
        if not affordable or (vehicle.battery_failsafe and not is_brief):
            return "it needs the rest of its battery for the way home"
        return None

    async def _leave(self) -> None:
        underway, vehicle, ordered_s = self._underway, self._vehicle, now_s()
        stays = underway.sortie.track.stays
        # The orders that slow a descent to a cluster and limit its time would not run again.
        if vehicle.landed or any(-3 <= vehicle.seq - stay.seq <= 0 for stay in stays):
            self._send_home("it was paused at a cluster")
        if underway.is_on_its_pad:
            await commands.disarm(vehicle, recall.PATIENCE_S)
        elif vehicle.landed or (underway.recall_reason and self._has_a_visit_ahead):
            underway.cut_short(underway.recall_reason or "it was paused at a cluster")
            await recall.turn_back(underway.vehicle, underway.sortie)
        else:
            await commands.set_mode(vehicle, Mode.AUTO, recall.PATIENCE_S)
            self._stands_before_a_visit = False
        await underway.order_shows(ordered_s)

    async def _went_on(self, wanted: bool) -> None:
        """With `wanted`, the pause was ended by a failsafe or by another station."""
        underway, vehicle = self._underway, self._vehicle
        if vehicle.mode == Mode.GUIDED:
            return
        if wanted:
            underway.airfield.record.sorties.drop_order(self._launch, Verb.PAUSE)
            why = "a lost link, its battery or another station"
            underway.alarm("pause over", f"is no longer paused, because of {why}.")
        if self._has_turned:
            underway.cut_short("a failsafe ended its pause")
        elif self._launch.cut_short:
            underway.cut_short(self._launch.cut_short)
        # Outside AUTO the firmware forgets the mission's speeds.
        before = underway.sortie.items[: vehicle.seq]
        speeds = {item.params[0]: item for item in before if item.command == Command.CHANGE_SPEED}
        if level := speeds.get(Speed.GROUND):
            await commands.perform(vehicle, "take up its speed", level, recall.PATIENCE_S)
        self._close()

    def _send_home(self, reason: str) -> None:
        if self._has_a_visit_ahead:
            self._underway.cut_short(self._underway.recall_reason or reason)

    async def _order(self, mode: Mode) -> None:
        ordered_s = now_s()

        def beat() -> None:
            """That failsafe fires only as the link is lost, so it must not count as lost now."""
            for _ in range(3):
                self._vehicle.send(HEARTBEAT)

        await commands.set_mode(self._vehicle, mode, recall.PATIENCE_S, beat)
        await self._underway.order_shows(ordered_s)

    def _count(self, at_most_s: float = math.inf) -> None:
        """Add the time since the last count to the sortie's pauses."""
        launch, unix_s = self._launch, self._underway.airfield.events.clock()
        since_s = min(max(unix_s - (launch.paused_at_s or unix_s), 0), at_most_s)
        paused_s = launch.paused_s + since_s * self._vehicle.speedup
        self._underway.note(paused_s=paused_s, paused_at_s=unix_s)

    def _close(self) -> None:
        """If the end was not heard, our order or the link's failsafe made it within moments."""
        with self._underway.airfield.record.together():
            self._count(at_most_s=_LONGEST_TIMEOUT_S)
            self._underway.note(paused_at_s=None)
        self._seen_paused, self._mode_before = False, None
