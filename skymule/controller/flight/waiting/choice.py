"""Whether an aircraft that stands at a cluster waits there, leaves for home, or gives up."""

from enum import Enum, auto
from typing import NamedTuple

from skymule.site.model import Uav
from skymule.telemetry.briefing.contents import KnownWind

NO_GPS = "it has lost its GPS"
_FLYABLE_SHARE = 0.75
"""Of its airspeed. The wind is stronger aloft."""
_COUNTS_S = 600.0
"""For so long a reading is the present wind, and outranks a calmer one."""
_HALVES_S = 3 * 3600.0


class Choice(Enum):
    WAIT = auto()
    LEAVE = auto()
    GIVE_UP = auto()


class Battery(NamedTuple):
    """What it allows. Each implies the next. All but the last are for the present wind."""

    can_wait: bool
    gets_home_safely: bool
    gets_home: bool
    gets_home_in_a_calm: bool


class Objections(NamedTuple):
    """To leaving, other than the wind and the GPS."""

    ban: str | None = None
    delay: str | None = None
    """Unlike a ban, it gives way to the battery."""
    is_recalled: bool = False
    """The operator wants it home in any weather."""


class Wind(NamedTuple):
    speed_mps: float = 0.0
    is_measured: bool = False
    """Whether a station will tell when it drops."""


def is_flyable(uav: Uav, wind_mps: float) -> bool:
    return wind_mps <= uav.speed_mps * _FLYABLE_SHARE


def wind_after(known: KnownWind, age_s: float) -> Wind:
    """With no further word of it, it is taken to die down."""
    fading = 0.5 ** (max(age_s - _COUNTS_S, 0) / _HALVES_S)
    return Wind(known.speed_mps * fading, known.by_station and age_s < 2 * _COUNTS_S)


def replaces(known: KnownWind, age_s: float, speed_mps: float) -> bool:
    """Whether a new reading does. A lull must last."""
    return age_s > _COUNTS_S or speed_mps > known.speed_mps


def choose(
    uav: Uav,
    wind: Wind,
    landing_mps: float,
    battery: Battery,
    objections: Objections,
    *,
    has_position: bool,
) -> tuple[Choice, str]:
    """`landing_mps` is the most wind that it should land in. The text says why it stays."""
    is_windy = wind.speed_mps > landing_mps
    too_windy = f"the wind is over the {landing_mps:g} m/s that it can land in"
    if not battery.gets_home_in_a_calm:
        return Choice.GIVE_UP, "its battery no longer holds enough for the way home"
    if objections.ban or not has_position:
        return Choice.WAIT, objections.ban or NO_GPS
    if not battery.gets_home:
        return Choice.WAIT, "its battery would not bring it home in this wind"
    if objections.is_recalled:
        return Choice.LEAVE, ""
    if is_windy and not (is_flyable(uav, wind.speed_mps) and battery.gets_home_safely):
        return Choice.WAIT, too_windy
    reason = too_windy if is_windy and wind.is_measured else objections.delay
    return (Choice.WAIT, reason) if reason and battery.can_wait else (Choice.LEAVE, "")
