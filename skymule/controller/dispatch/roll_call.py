"""Which of the aircraft on the ground are heard. One that is not is named, and gets no work."""

import asyncio

from skymule.controller.clock import now_s
from skymule.controller.events import Level
from skymule.controller.flight.aircraft import Aircraft
from skymule.controller.flight.airfield import Airfield
from skymule.controller.stops import SILENT

SILENT_S = 10.0


def call_the_roll(airfield: Airfield) -> None:
    """Once a second. In flight silence is normal, and a grounded aircraft may be switched off."""
    alarms, standing = airfield.record.events, airfield.record.standing
    airfield.awake_for_s()
    for name, aircraft in airfield.aircraft.items():
        if name in airfield.launches or aircraft.rebooting:
            continue
        if _is_heard(aircraft):
            if standing.is_silent(name) and alarms.clear(SILENT.of(name)):
                aircraft.tell(Level.INFO, "is heard again.")
        elif _listened_s(airfield, aircraft) >= SILENT_S and name not in standing.grounded:
            text = f"{name} is not heard, and gets no work: {aircraft.silence()}."
            alarms.alarm(SILENT.of(name), text, name)
    for topic, alarm in standing.alarms.items():
        if alarm.uav not in airfield.aircraft and topic == SILENT.of(alarm.uav or ""):
            alarms.clear(topic)


async def all_accounted_for(airfield: Airfield) -> None:
    """Wait until each aircraft that is new to this run is heard, or has had its time."""

    def is_awaited(name: str, aircraft: Aircraft) -> bool:
        is_new = _listened_s(airfield, aircraft) < SILENT_S
        resting = name in airfield.launches or name in airfield.record.standing.grounded
        return is_new and not resting and not _is_heard(aircraft)

    while any(is_awaited(*each) for each in airfield.aircraft.items()):
        await asyncio.sleep(0.25)
    call_the_roll(airfield)


def _listened_s(airfield: Airfield, aircraft: Aircraft) -> float:
    """A computer that was asleep has heard nobody, which says nothing of the aircraft."""
    return min(now_s() - aircraft.added_s, airfield.awake_for_s())


def silent_for_s(aircraft: Aircraft) -> float:
    return now_s() - max(aircraft.vehicle.hearing.contact_s, aircraft.added_s)


def _is_heard(aircraft: Aircraft) -> bool:
    return now_s() - aircraft.vehicle.hearing.contact_s < SILENT_S
