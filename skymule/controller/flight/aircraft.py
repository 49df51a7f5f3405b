"""One aircraft as the controller keeps it: its site entry, its telemetry and what it is doing."""

import math
from collections.abc import Callable, Mapping
from typing import Any

from skymule.controller.autopilot import parameters
from skymule.controller.autopilot.battery import counter_wh
from skymule.controller.autopilot.charger import ChargerSwitch
from skymule.controller.autopilot.twins import Twins
from skymule.controller.autopilot.vehicle import Vehicle
from skymule.controller.clock import now_s
from skymule.controller.events import Events, Level
from skymule.controller.flight.charging import Charging
from skymule.controller.jobs import Job
from skymule.controller.phase import Phase
from skymule.controller.record.aircraft import Battery, battery_of, phase_of
from skymule.controller.record.record import Record
from skymule.controller.stops import Stop
from skymule.energy.chemistry import charge_share
from skymule.energy.performance import recharge_s
from skymule.site.geodesy import describe, distance_m
from skymule.site.model import Uav

PAYLOAD_SILENT_S = 120.0


def boots_unaided(values: Mapping[str, float]) -> bool:
    """Otherwise somebody must press its safety switch after a reboot."""
    return values.get("BRD_SAFETY_DEFLT") == 0


class Aircraft:
    """`silence` words the fact that it is not heard."""

    def __init__(
        self, uav: Uav, vehicle: Vehicle, events: Events, record: Record, silence: Callable[[], str]
    ) -> None:
        self.uav, self.vehicle, self.silence = uav, vehicle, silence
        self._events, self._record = events, record
        self.twins = Twins()
        self.phase, self.detail = phase_of(record.database, uav.name)
        """The detail is what it waits for, or where it is going."""
        self.job: Job | None = None
        self.left_wh: float | None = None
        self.home_wh: float | None = None
        """In flight: the energy left, and what the way home would take."""
        ago_s, self.spent_wh = record.sorties.last_landing(uav.name) or (0.0, 0.0)
        self.landed_s = now_s() - ago_s
        """What its last sortie took and when that ended, until the pad has made it good."""
        self.added_s, self.close_pad_from_s = now_s(), -math.inf
        self.benched_until_s, self.has_tried_to_close_pad = -math.inf, False
        self.charging = Charging()
        self.has_count_failsafes = True
        self.terrain_too_high_m: float | None = 0.0
        """The error of its terrain data under its latest route. None if it lacks some."""
        self.unsupervised_because: str | None = None
        self.rebooting, self.reboot_tried_s = False, -math.inf

    def enter(self, phase: Phase, detail: str = "") -> None:
        if (phase, detail) != (self.phase, self.detail):
            self.phase, self.detail = phase, detail
            self._record.aircraft.entered(self.uav.name, phase, detail)

    def tell(self, level: Level, text: str) -> None:
        self._events.tell(level, f"{self.uav.name} {text}", self.uav.name)

    def alarm(self, topic: str, text: str) -> None:
        """Once, until it is cleared."""
        name = self.uav.name
        self._record.events.alarm(f"{topic} {name}", f"{name} {text}", name)

    def failed(self, stop: Stop, text: str) -> int:
        """Returns how many tries have failed since this stop began."""
        name = self.uav.name
        return self._record.events.failed(stop.of(name), f"{name} {text}", name)

    def clear_alarm(self, topic: str) -> None:
        self._record.events.clear(f"{topic} {self.uav.name}")

    @property
    def battery(self) -> Battery:
        return battery_of(self._record.database, self.uav)

    def learn(self, battery: Battery) -> None:
        self._record.aircraft.learnt(self.uav, battery)

    @property
    def clears_unaided(self) -> bool:
        """Whether a battery failsafe can be cleared without a person."""
        return self.battery.takes_reset is not False or boots_unaided(
            parameters.last_read(self.vehicle)
        )

    @property
    def is_called_off(self) -> bool:
        """Whether the job in hand must not be launched."""
        return self.job is not None and self.calls_off(self.job)

    def calls_off(self, job: Job) -> bool:
        """Once called off it stays so, because its work may have gone to another aircraft."""
        standing = self._record.standing
        job.withdrawn |= (
            not standing.is_fit(self.uav.name)
            or not standing.skipped.isdisjoint(job.sortie.clusters)
            or any(order.id not in job.known_sends for order in standing.sent)
        )
        return job.withdrawn

    @property
    def status(self) -> dict[str, Any]:
        """What it is doing and what its battery holds, for a display."""
        left_wh, volts = self.left_wh, self.vehicle.volts
        if left_wh is None and volts:
            left_wh = charge_share(self.uav, volts) * self.uav.battery_wh
        energies = {"left_wh": left_wh, "home_wh": self.home_wh}
        phase, detail = self._record.standing.shown(self.uav.name, self.phase, self.detail)
        return {"phase": phase, "detail": detail} | {
            k: v and round(v, 1) for k, v in energies.items()
        }

    @property
    def charged_s(self) -> float:
        """When its pad should have made good its last sortie."""
        return self.landed_s + recharge_s(self.uav, self.spent_wh) / self.vehicle.speedup

    @property
    def counter_wh(self) -> float | None:
        return counter_wh(self.uav, self.vehicle)

    @property
    def off_pad_m(self) -> float:
        position = self.vehicle.position
        return distance_m(position, self.uav.pad) if position else float("inf")

    @property
    def whereabouts(self) -> str:
        if (position := self.vehicle.position) is None:
            return "an unknown position"
        return (
            f"{describe(position.lat, position.lon)}, {position.alt_amsl_m:.0f} m above sea level"
        )

    @property
    def charger(self) -> ChargerSwitch:
        return ChargerSwitch(self.vehicle, self.uav.charger)

    @property
    def has_payload(self) -> bool:
        return now_s() - self.vehicle.payload_heard_s < PAYLOAD_SILENT_S
