"""A sortie that may be in the air, as the parts of the watch share it."""

import functools

import numpy as np

from skymule.controller.clock import now_s
from skymule.controller.events import Level
from skymule.controller.flight.aircraft import Aircraft
from skymule.controller.flight.airfield import Airfield
from skymule.controller.flight.battery_watch import BatteryWatch
from skymule.controller.flight.crediting import Crediting
from skymule.controller.flight.diversion import Diversion
from skymule.controller.flight.yardstick import Yardstick
from skymule.controller.jobs import Launch
from skymule.controller.phase import Phase
from skymule.controller.record.orders import RECALLED
from skymule.controller.record.sorties import flight_topic
from skymule.controller.record.standing import InFlight
from skymule.controller.sky.airspace import Progress
from skymule.mavlink.codec import mav
from skymule.mission.landing_places import landing_places
from skymule.site.geodesy import Floats

TELEMETRY = (
    mav.MAVLink_heartbeat_message,
    mav.MAVLink_global_position_int_message,
    mav.MAVLink_mission_current_message,
    mav.MAVLink_extended_sys_state_message,
)
"""Nothing is concluded or ordered unless all of these are fresh."""
SETTLE_S = 2.0
"""An order that is still on the air has taken effect after this long."""
_DIVERTED = "diverted"


class Underway:
    """Making one claims its place in the sky."""

    def __init__(
        self, airfield: Airfield, aircraft: Aircraft, launch: Launch, progress: Progress
    ) -> None:
        self.airfield, self.aircraft, self.vehicle = airfield, aircraft, aircraft.vehicle
        self.launch, self.sortie, self.progress = launch, launch.job.sortie, progress
        self.yardstick = Yardstick(self.sortie)
        self.battery = BatteryWatch(airfield, aircraft, launch)
        self.crediting = Crediting(airfield.record, aircraft, launch)
        where = self.sortie.track, airfield.site, airfield.terrain, airfield.flat
        places, endurance = functools.cache(lambda: landing_places(*where)), self.battery.endurance
        self.diversion = Diversion(launch.uav, self.vehicle, endurance, places, self.diverts)
        self.diversion.has_begun = airfield.record.events.stands(flight_topic(launch, _DIVERTED))
        airfield.launches[launch.uav.name] = launch
        airfield.airspace.flights[launch.uav.name] = progress

    @property
    def orders(self) -> InFlight:
        """The operator's, for this sortie."""
        none = InFlight(self.launch.id, False, False, None, None)
        return self.airfield.record.standing.in_flight.get(self.launch.uav.name, none)

    @property
    def recall_reason(self) -> str | None:
        launch = self.launch
        return (
            launch.wanted_home or launch.cut_short or (RECALLED if self.orders.recalled else None)
        )

    @property
    def point(self) -> Floats | None:
        position = self.vehicle.position
        return position and np.array([*self.airfield.flat.point(position), position.alt_amsl_m])

    @property
    def flown_s(self) -> float:
        """How far into its track it should be by now."""
        speedup, progress = self.vehicle.speedup, self.progress
        return progress.flown_s + now_s() * speedup - progress.seen_s * speedup

    @property
    def nearest_s(self) -> float:
        """The moment of its track that is nearest to it, wherever it is bound."""
        return self.flown_s if (point := self.point) is None else self.yardstick.nearest_s(point)

    @property
    def is_on_its_pad(self) -> bool:
        return bool(self.vehicle.landed) and self.aircraft.off_pad_m <= self.launch.uav.pad.radius_m

    @property
    def due_s(self) -> float:
        return self.progress.due_s + self.crediting.may_linger_s

    @property
    def has_another_mission(self) -> bool:
        return self.vehicle.mission_total not in (None, len(self.sortie.items) - 1)

    def take_account(self) -> None:
        """Of what the supervisor on board has told."""
        self.crediting.take_account()
        account = self.crediting.account
        if account and account.diverted:
            self.diverts(account.diverted)
        if account and account.turned_back and not self.launch.cut_short:
            self.aircraft.tell(Level.WARNING, f"was turned back on board: {account.turned_back}.")
            self.note(was_short=True)
            self.cut_short(account.turned_back)

    def note(self, **facts: object) -> None:
        """Fields of `Launch`. They are stored at once."""
        if any(getattr(self.launch, name) != value for name, value in facts.items()):
            vars(self.launch).update(facts)
            self.airfield.record.sorties.update(self.launch)

    def cut_short(self, reason: str) -> None:
        self.progress.on_schedule = False
        self.note(cut_short=self.launch.cut_short or reason)
        if self.progress.on_route:
            self.aircraft.enter(Phase.ABORTING, self.launch.cut_short or reason)

    def diverts(self, reason: str) -> None:
        if not self.airfield.record.events.stands(flight_topic(self.launch, _DIVERTED)):
            self.diversion.has_begun = True
            self.note(was_short=True)
            self.cut_short(reason)
            self.alarm(_DIVERTED, f"cannot get home: {reason}.")

    def alarm(self, topic: str, text: str) -> None:
        """Once for each topic in a sortie."""
        name = self.launch.uav.name
        self.airfield.record.events.alarm(flight_topic(self.launch, topic), f"{name} {text}", name)

    async def order_shows(self, ordered_s: float) -> None:
        """Wait until the telemetry can be from after an order."""
        vehicle = self.vehicle
        await vehicle.until(lambda: vehicle.heard_s(*TELEMETRY) > ordered_s + SETTLE_S, 10)
