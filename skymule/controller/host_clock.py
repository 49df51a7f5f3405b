"""Compares this computer's date with the aircraft's GPS time, and holds launches if it is wrong.

The flying hours, the forecast and every cluster's estimated charge depend on the date.
"""

import math

from skymule.controller import stops
from skymule.controller.autopilot.vehicle import Vehicle
from skymule.controller.clock import now_s, span_in_words
from skymule.controller.events import Level
from skymule.controller.flight.airfield import Airfield

WRONG_CLOCK = stops.WRONG_CLOCK.topic
MOST_ERROR_S = 600.0
_COUNTS_FOR_S = 6 * 3600.0
"""An aircraft that has flown out of radio range keeps its vote."""
_ALARM_AFTER_S = 20.0
"""After the computer has slept, the aircraft need some seconds to tell the time again."""


class HostClock:
    """It is wrong if more aircraft contradict it than confirm it. Only they can end the hold."""

    def __init__(self, airfield: Airfield) -> None:
        self._airfield, self._wrong_since_s = airfield, math.inf
        self._outvoted: set[str] = set()
        if airfield.record.events.stands(WRONG_CLOCK):
            airfield.holds[WRONG_CLOCK] = "this computer's clock was wrong, and awaits a GPS time"

    def compare(self) -> None:
        """Once a second."""
        airfield, unix_s = self._airfield, self._airfield.events.clock()
        errors_s = {
            name: error_s
            for name, aircraft in airfield.aircraft.items()
            if (error_s := _error_s(aircraft.vehicle, unix_s)) is not None
        }
        against = {name: each for name, each in errors_s.items() if abs(each) > MOST_ERROR_S}
        if 2 * len(against) > len(errors_s):
            self._hold(against)
        elif errors_s:
            self._wrong_since_s = math.inf
            if airfield.holds.pop(WRONG_CLOCK, None) and airfield.record.events.clear(WRONG_CLOCK):
                airfield.events.tell(Level.INFO, "This computer's clock agrees with GPS again.")
            self._tell_of_outvoted(against)

    def _hold(self, against: dict[str, float]) -> None:
        error_s = min(against.values(), key=abs)
        reason = (
            f"this computer's clock is {span_in_words(abs(error_s))} "
            f"{'ahead of' if error_s > 0 else 'behind'} the GPS time of {', '.join(against)}"
        )
        self._airfield.holds[WRONG_CLOCK] = reason
        self._wrong_since_s = min(self._wrong_since_s, now_s())
        if now_s() - self._wrong_since_s >= _ALARM_AFTER_S:
            remedy = "Set the clock. If it is right, reboot the autopilot"
            self._airfield.record.events.alarm(
                WRONG_CLOCK, f"Nothing can launch: {reason}. {remedy}."
            )

    def _tell_of_outvoted(self, against: dict[str, float]) -> None:
        for name in against.keys() - self._outvoted:
            text = f"has a GPS time that is {span_in_words(abs(against[name]))} off. It flies on."
            self._airfield.aircraft[name].tell(Level.WARNING, text)
        self._outvoted = set(against)


def _error_s(vehicle: Vehicle, unix_s: float) -> float | None:
    """How far the date is ahead of this aircraft's, by the worst of its last few words on it."""
    times, is_real = vehicle.gps_times, vehicle.kind == "real"
    if not times or now_s() - times[-1].heard_s > _COUNTS_FOR_S:
        return None
    if is_real and vehicle.seems_fast:  # a backlog, or a simulator that is not yet known as one
        return None
    errors_s = []
    for each in times:
        error_s = unix_s - (each.unix_s + now_s() - each.heard_s)
        if error_s < 0 and not is_real:  # at a speed-up it gains, by its uptime at most
            error_s = min(error_s + each.uptime_s, 0)
        errors_s.append(error_s)
    return max(errors_s, key=abs)
