"""The briefing and the account. Unknown fields are ignored, so either end may be the newer."""

import zlib
from collections.abc import Sequence
from enum import StrEnum
from typing import Any

from pydantic import BaseModel, ConfigDict

from skymule.energy.battery import Health
from skymule.energy.consumption import Draw
from skymule.energy.diversion import LandingPlace
from skymule.energy.failsafes import Failsafes
from skymule.mavlink.items import Command, Item

AIRCRAFT_KEYS = {
    "speed_mps", "climb_mps", "descent_mps", "accel_mps2", "battery_wh", "battery_cells",
    "chemistry", "cell_full_v", "cell_empty_v", "hover_w", "cruise_w", "climb_w", "idle_w",
    "avionics_w", "charger", "charger_w", "charger_efficiency", "induced_share", "measured_at_m",
    "descent_w", "mass_kg", "rotors", "rotor_diameter_m", "landing_wind_mps",
}  # fmt: skip
FLIGHT_KEYS = {"reserve", "wind_mps", "wind_from_deg", "stop_motors", "warmest_c"}
MAY_WAIT_S = 6 * 3600.0


class Contents(BaseModel):
    model_config = ConfigDict(allow_inf_nan=False)


class Stop(Contents):
    cluster: int
    """The id in its reports."""
    capacity_j: float
    data_s: float
    """The part of the stay that its data is planned to take."""
    believes_readings: bool = True
    """False where its reports may be too slow or too coarse to show a charge as it happens."""


class Briefing(Contents):
    """All that the mission does not say. `aircraft` and `flight` hold keys of the site file."""

    token: int
    mission: int
    """The checksum of the mission that it is for."""
    aircraft: dict[str, Any]
    flight: dict[str, Any]
    critical_share: float
    """For payloads that know nothing of the next four. Older controllers send only this."""
    failsafes: Failsafes | None = None
    health: Health | None = None
    draw: Draw = Draw()
    landing_places: list[LandingPlace] = []
    stops: list[Stop]
    may_leave_early: bool
    """False where other aircraft keep clear of it by the clock. It then leaves only to be safe."""
    may_land_again: bool
    may_wait_s: float = 0
    """At a cluster, unheard. Older controllers allow none, and take GUIDED_NOGPS for a pilot's."""
    landing_wind_mps: float = 0
    """The most that it should land in."""


class End(StrEnum):
    """How a stay ended."""

    AS_PLANNED = "as planned"
    FULL = "full"
    NO_CHARGE = "no charge"
    TILTED = "tilted"
    CUT_SHORT = "cut short"
    """By a turn for home, whoever gave the order. It may never have begun."""
    UNSEEN = "unseen"
    """The supervisor was not running then."""


class Visit(Contents):
    end: End
    began_s: float = 0
    stayed_s: float = 0
    """When the charger came on at the last landing, from the launch, and for how long."""
    landings: int = 1
    gained_j: float | None = None
    room_j: float | None = None
    """By the cluster's reports: what it gained, and what it lacked. None if they do not tell."""
    saw_it_charge: bool = False
    rose_too_fast: bool = False
    """Whether they followed the charge from the start, and showed more than it can have been."""
    data_aboard: bool = False
    tilt_deg: float = 0


class KnownWind(Contents):
    speed_mps: float
    from_deg: float | None
    uptime_s: float
    by_station: bool
    """Or else by the aircraft's lean."""


class Stage(StrEnum):
    STOPPING = "stopping"
    STANDING = "standing"
    LEAVING = "leaving"
    OVER = "over"
    GIVEN_UP = "given up"


class Wait(Contents):
    """On the ground at a cluster, for the wind or the GPS. After it, the aircraft flies home."""

    why: str
    visit: int
    alt_m: float | None
    """Where it believed itself at the start, unless that was too late to trust its barometer."""
    since_s: float
    """The autopilot's uptime at the start, and once it is over at the end."""
    wind: KnownWind | None = None
    stage: Stage = Stage.STOPPING
    gives_up: str | None = None
    """Why it is not to leave any more. This is stored before the orders that see to it."""

    @property
    def is_on(self) -> bool:
        return self.stage not in (Stage.OVER, Stage.GIVEN_UP)

    @property
    def is_stopping_or_leaving(self) -> bool:
        return self.stage in (Stage.STOPPING, Stage.LEAVING)


class Account(Contents):
    token: int
    refusal: str | None = None
    """Why it does not supervise this sortie."""
    visits: list[Visit] = []
    """Those that are over, in the mission's order."""
    turned_back: str | None = None
    """Why the battery could not afford the rest."""
    diverted: str | None = None
    """Why it comes down away from its pad, and where."""
    can_wait: bool = False
    """An older payload cannot."""
    wait: Wait | None = None
    has_landed: bool = False


def checksum(items: Sequence[Item]) -> int:
    """Of what an autopilot stores exactly. It keeps its own home in item 0."""
    exact = [
        (int(i.command), round(i.lat * 1e7), round(i.lon * 1e7))
        if i.has_position
        else (int(i.command), round(i.params[0]) if i.command == Command.DELAY else 0)
        for i in items[1:]
    ]
    return zlib.crc32(repr(exact).encode())
