"""Every way in which an aircraft, a cluster or the site leaves service, and how it comes back.

A stop stands as an alarm whose topic begins with its own, or as a grounding for that reason. When
it ends, the next launch still has to pass the whole preflight. docs/stops.md is written from this.
"""

from dataclasses import dataclass
from enum import StrEnum
from typing import NamedTuple

from skymule.controller.phase import Outcome
from skymule.dispatch import backing_off
from skymule.errors import OperationError
from skymule.weather.series import DAY_S


class Needs(StrEnum):
    VISIT = "visit"
    ORDER = "order"
    """Or anything else that can be done from town."""


class Call(NamedTuple):
    """A person is needed once the stop has stood so long, and has failed so many tries."""

    needs: Needs
    after_s: float = 0.0
    after_tries: int = 0


@dataclass(frozen=True)
class Stop:
    topic: str
    cause: str
    ends_when: str
    call: Call | None
    tried: str = "Waiting"
    pauses_s: tuple[float, float] | None = None
    """Between tries: the first, and the longest that it grows to."""

    def of(self, name: str) -> str:
        """The topic of its alarm for one aircraft or cluster."""
        return f"{self.topic} {name}"

    def pause_s(self, tries: int) -> float:
        first_s, longest_s = self.pauses_s or (0.0, 0.0)
        return min(first_s * 2.0 ** min(tries - 1, 20), longest_s)


class StoppedError(OperationError):
    """A launch has failed."""

    def __init__(self, stop: Stop, text: str) -> None:
        super().__init__(text)
        self.stop = stop


_VISIT, _ORDER = Call(Needs.VISIT), Call(Needs.ORDER)
_OUTAGE = Call(Needs.VISIT, after_s=7 * DAY_S)
"""Until then, nothing tells a part that is broken from an outage that will pass."""
_SOON = 120.0, 1800.0
_RELEASED, _LAUNCHED, _NOTHING = "You release it", "It launches", "Nothing"

SILENT = Stop(
    "silent", "It is not heard on its pad, or its radio is missing", "It is heard", _OUTAGE
)
LOST = Stop(
    Outcome.LOST,
    "It is not back, and not heard, by when its battery must be empty",
    "It is heard on its pad, its mission over, and has not rebooted",
    _OUTAGE,
)
PREFLIGHT = Stop(
    "unfit",
    "It fails the preflight, or does not take off",
    _LAUNCHED,
    Call(Needs.VISIT, after_tries=24),
    "The preflight, and a reboot if ArduCopter refuses",
    _SOON,
)
SENSOR = Stop(
    "broken sensor",
    "A gyro, accelerometer, compass, barometer or the log card still fails after a reboot",
    _LAUNCHED,
    _VISIT,
    PREFLIGHT.tried,
    _SOON,
)
NO_RTK = Stop(
    "no rtk",
    "It has no RTK fix, and the site requires one",
    _LAUNCHED,
    _OUTAGE._replace(after_tries=24),
    "The preflight",
    _SOON,
)
SETUP = Stop(
    "wrong setup", "A parameter or its firmware is wrong", _LAUNCHED, _ORDER, "The preflight", _SOON
)
LID_SHUT = Stop(
    "shut pad",
    "Its pad's `before_launch` fails",
    _LAUNCHED,
    Call(Needs.VISIT, after_tries=3),
    "That program",
    _SOON,
)
LID_OPEN = Stop(
    "open pad",
    "Its pad's `after_landing` fails. It still flies",
    "That succeeds",
    Call(Needs.VISIT, after_tries=3),
    "That program",
    _SOON,
)
NOT_CHARGED = Stop(
    "not charged",
    "Its pad does not charge it. It flies while it has enough",
    "Its voltage rises",
    _VISIT,
)
AT_LAUNCH = PREFLIGHT, SENSOR, NO_RTK, SETUP, LID_SHUT
"""One of these follows each launch that fails."""

OF_AN_AIRCRAFT = (
    SILENT,
    LOST,
    *AT_LAUNCH,
    LID_OPEN,
    NOT_CHARGED,
    Stop(
        Outcome.OFF_PAD,
        "It has landed beside its pad, and its position has not settled on it in 5 minutes",
        _RELEASED,
        _VISIT,
        _NOTHING,
    ),
    Stop(
        "",
        "It waits at a cluster for the wind or its GPS. There is an alarm only if it cannot leave",
        "It could launch, or its battery can wait no longer",
        None,
    ),
    Stop(
        Outcome.STRANDED, "It has crashed, or is down somewhere else", _RELEASED, _VISIT, _NOTHING
    ),
    Stop(Outcome.REBOOTED, "It may have rebooted in flight", _RELEASED, _VISIT, _NOTHING),
    Stop(
        Outcome.TAKEN_OVER,
        "A pilot, a failsafe or another station has taken it off its mission",
        _RELEASED,
        _ORDER,
        _NOTHING,
    ),
    Stop("", "You have grounded, recalled or landed it", _RELEASED, None, _NOTHING),
)

NO_CHARGE = Stop(
    "no charge",
    "It takes no charge",
    "It reports a gain from a visit",
    Call(Needs.VISIT, after_tries=2),
    "A sortie",
    backing_off.AFTER_A_VISIT_S,
)
STEEP = Stop(
    "steep",
    "Its landing place tilts too much",
    "It is served",
    _VISIT,
    "A sortie",
    backing_off.AFTER_A_RISK_S,
)
KEEPS_DATA = Stop(
    "trouble data",
    "Visits free none of its buffer",
    "One does",
    Call(Needs.VISIT, after_s=3 * DAY_S),
    "A sortie",
    backing_off.AFTER_A_VISIT_S,
)
SORTIES_FAIL = Stop(
    "trouble sorties",
    "Three sorties in a row have failed to serve it",
    "One does",
    Call(Needs.ORDER, after_s=7 * DAY_S),
    "A sortie",
    backing_off.AFTER_A_SORTIE_S,
)
OUT_OF_REACH = Stop(
    "trouble cannot",
    "It is out of reach, has no route, or never fits the flying hours",
    "A derating has eased, or the site file has changed",
    Call(Needs.ORDER, after_s=7 * DAY_S),
    "Planning",
)
OF_A_CLUSTER = (
    NO_CHARGE,
    STEEP,
    KEEPS_DATA,
    SORTIES_FAIL,
    OUT_OF_REACH,
    Stop("", "You have skipped it", "You send for it", None, _NOTHING),
)

NO_READING = Stop(
    "no weather reading", "A reading that a limit needs is missing", "It comes", _OUTAGE
)
OLD_WEATHER = Stop("old weather", "The station's last row is old", "A fresh one comes", _OUTAGE)
WEATHER_AHEAD = Stop(
    "weather dated ahead", "The station's clock is ahead", "Its rows are dated right", _OUTAGE
)
STUCK_WEATHER = Stop(
    "stuck weather", "The station repeats itself, as when it is iced", "Its values move", _OUTAGE
)
WRONG_CLOCK = Stop(
    "wrong clock",
    "This computer's clock is over 10 minutes from GPS time",
    "It agrees with GPS",
    _OUTAGE,
)
DISK = Stop(
    "disk",
    "The disk is full or read-only, or the database cannot be written",
    "It can be written",
    Call(Needs.ORDER, 300),
    "Deleting old logs",
)
NO_PLAN = Stop("no plan", "Planning fails", "It succeeds", Call(Needs.ORDER, 3600), "Planning")
OF_THE_SITE = (
    NO_READING,
    OLD_WEATHER,
    WEATHER_AHEAD,
    STUCK_WEATHER,
    WRONG_CLOCK,
    DISK,
    NO_PLAN,
    Stop(
        "",
        "Night, weather past a limit, other traffic, or a pilot's flight. No alarm",
        "It is over",
        None,
    ),
    Stop("", "You hold all launches", "You resume them", None, _NOTHING),
)


def stop_of(topic: str) -> Stop | None:
    """Of an alarm, or of the outcome that has grounded an aircraft. Many alarms stop nothing."""
    stops = *OF_AN_AIRCRAFT, *OF_A_CLUSTER, *OF_THE_SITE
    return next(
        (stop for stop in stops if stop.topic and f"{topic} ".startswith(stop.of(""))), None
    )
