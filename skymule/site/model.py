"""A site as frozen values. Each constructor refuses what could not exist.

docs/site-file.md describes every key.
"""

import re
import unicodedata
import zlib
from collections.abc import Hashable, Iterable
from pathlib import Path
from typing import Annotated, Literal, Self
from zoneinfo import ZoneInfo

from pydantic import AfterValidator, BaseModel, ConfigDict, Field, model_validator

from skymule.decoding import UNDECODED
from skymule.files import file_stem
from skymule.site.hours import parse_hours

MAX_UAVS = 100
MAX_SYSTEM_ID = 249
MAX_CLUSTERS = 2000
MAX_ZONES = 100
MAX_LANDING_PLACES = 500
MAX_CORNERS = 255
MAX_NAME = 80
MAX_LAT = 85
MAX_CAPACITY_J = 4e6
MIN_BAND_M = 10.0
"""The least room between `clearance_m` and `ceiling_m` that an aircraft can be held in."""
MAX_FLAT_SPREAD_M = 10.0
"""How far the pads' heights may differ on a site that is taken to be flat."""
IMPORT_AGAIN = 'Take the zones and [zones_known] from a new "skymule init" of the site as it is now'


def _readable(name: str) -> str:
    if UNDECODED in name:
        raise ValueError("holds bytes that are not UTF-8. Save the file as UTF-8")
    if any(unicodedata.category(letter) == "Cc" for letter in name):
        raise ValueError("holds a control character")
    return unicodedata.normalize("NFC", name)


def folded_name(name: str) -> str:
    """Equal for names that differ only in how they were typed."""
    return unicodedata.normalize("NFC", name.strip()).casefold()


def _sound_hours(hours: str) -> str:
    parse_hours(hours)
    return hours


def _known_zone(name: str) -> str:
    try:
        ZoneInfo(name)
    except (KeyError, ValueError, OSError):
        raise ValueError(f"{name!r} is no time zone. Write it like America/Denver") from None
    return name


def _icao_address(text: str) -> str:
    if not re.fullmatch(r"[0-9a-fA-F]{6}", text):
        raise ValueError(f"{text!r} is no ICAO address. Write its six hexadecimal digits")
    return text.upper()


Chemistry = Literal["linear", "lipo", "li-ion"]
_EMPTY_V = {"linear": 3.3, "lipo": 3.3, "li-ion": 3.0}
Datum = Literal["sea level", "ellipsoid"]
IcaoAddress = Annotated[str, AfterValidator(_icao_address)]
Name = Annotated[str, Field(min_length=1, max_length=MAX_NAME), AfterValidator(_readable)]
Words = Annotated[
    tuple[Annotated[str, Field(pattern=r"^[^\x00]*$")], ...], Field(strict=False, max_length=100)
]
Example = Literal[
    "speed_mps", "climb_mps", "descent_mps", "battery_wh", "battery_cells",
    "hover_w", "cruise_w", "climb_w", "charger_w", "pad_charge_w",
]  # fmt: skip
Guess = Literal["battery_cells", "battery_wh"]
Watts = Annotated[float, Field(ge=0.001, le=1e6)]
Amount = Annotated[float, Field(ge=0, le=1e12)]


class Table(BaseModel):
    """A table of the site file: no unknown key, no NaN, no text or `true` taken for a number."""

    model_config = ConfigDict(
        frozen=True, extra="forbid", strict=True, allow_inf_nan=False, str_strip_whitespace=True
    )


class Place(Table):
    lat: float = Field(ge=-MAX_LAT, le=MAX_LAT)
    lon: float = Field(ge=-180, le=180)

    @model_validator(mode="after")
    def _not_null_island(self) -> Self:
        if abs(self.lat) < 1e-6 and abs(self.lon) < 1e-6:
            raise ValueError("lat and lon are both 0, which ArduPilot takes to mean 'here'")
        return self


class Pad(Place):
    alt_m: float | None = Field(None, ge=-500, le=9000)
    radius_m: float = Field(3, ge=0.1, le=20)
    before_launch: Words = ()
    after_landing: Words = ()


class Flight(Table):
    """The rules that every flight of the site keeps."""

    clearance_m: float = Field(40, ge=8, le=1000)
    ceiling_m: float = Field(120, le=5000)
    separation_m: float = Field(20, ge=1, le=1000)
    reserve: float = Field(0.25, ge=0, lt=1)
    zone_margin_m: float = Field(30, ge=5, le=5000)
    approach_m: float = Field(15, ge=8, le=1000)
    wind_mps: float = Field(0, ge=0, le=40)
    wind_from_deg: float | None = Field(None, ge=0, le=360)
    stop_motors: bool = False
    turnaround_s: float = Field(30, ge=10, le=86400)
    exclusive_routes: bool = True
    hours: Annotated[str, AfterValidator(_sound_hours)] | None = None
    timezone: Annotated[str, AfterValidator(_known_zone)] = "UTC"
    wind_limit_mps: float | None = Field(None, ge=0, le=40)
    rain_limit_mm_per_h: float | None = Field(None, ge=0, le=100)
    launch_below: float = Field(0.5, gt=0, lt=1)
    coldest_c: float | None = Field(None, ge=-60, le=50)
    warmest_c: float | None = Field(None, ge=-60, le=60)
    pressure_drift_hpa_per_h: float = Field(1, ge=0, le=10)
    transmitter: bool = True
    require_rtk: bool = False
    traffic_distance_m: float = Field(3000, ge=0, le=100_000)
    traffic_height_m: float = Field(1000, ge=0, le=20_000)
    traffic_ignore: Annotated[tuple[IcaoAddress, ...], Field(strict=False, max_length=1000)] = ()

    @model_validator(mode="after")
    def _room_to_fly(self) -> Self:
        if self.ceiling_m < self.clearance_m + MIN_BAND_M:
            raise ValueError(
                f"ceiling_m ({self.ceiling_m:g}) must be at least {MIN_BAND_M:g} m "
                f"above clearance_m ({self.clearance_m:g})"
            )
        return self

    @model_validator(mode="after")
    def _cold_before_warm(self) -> Self:
        coldest, warmest = self.coldest_c, self.warmest_c
        if coldest is not None and warmest is not None and coldest > warmest:
            raise ValueError(f"coldest_c ({coldest:g}) is above warmest_c ({warmest:g})")
        return self


class Charger(Table):
    """How the autopilot switches the charger: through one relay or one servo output."""

    relay: int | None = Field(None, ge=1, le=6)
    servo: int | None = Field(None, ge=1, le=16)
    on_pwm: int = Field(1900, ge=500, le=2500)
    off_pwm: int = Field(1100, ge=500, le=2500)

    @model_validator(mode="after")
    def _one_switch(self) -> Self:
        if (self.relay is None) == (self.servo is None):
            raise ValueError("give either relay or servo, as in { relay = 1 } or { servo = 9 }")
        if self.on_pwm == self.off_pwm:
            raise ValueError("on_pwm and off_pwm are equal")
        return self


class Uav(Table):
    name: Name
    system_id: int = Field(ge=1, le=MAX_SYSTEM_ID)
    link: str = Field(min_length=1)
    pad: Pad
    speed_mps: float = Field(ge=1, le=60)
    climb_mps: float = Field(ge=0.5, le=10)
    descent_mps: float = Field(ge=0.5, le=5)
    accel_mps2: float = Field(2.5, ge=0.5, le=5)
    battery_wh: float = Field(ge=1, le=1e5)
    battery_cells: int = Field(6, ge=1, le=14)
    chemistry: Chemistry = "linear"
    cell_full_v: float = Field(4.2, ge=3.4, le=4.5)
    cell_empty_v: float = Field(
        default_factory=lambda keys: _EMPTY_V[keys.get("chemistry", "linear")], ge=2.5, le=3.8
    )
    hover_w: Watts
    cruise_w: Watts
    climb_w: Watts
    descent_w: Watts | None = None
    induced_share: float | None = Field(None, ge=0, le=1)
    measured_at_m: float | None = Field(None, ge=-500, le=9000)
    mass_kg: float | None = Field(None, ge=0.05, le=1000)
    rotors: int | None = Field(None, ge=2, le=32)
    rotor_diameter_m: float | None = Field(None, ge=0.03, le=4)
    idle_w: Watts = 30
    avionics_w: Watts = 10
    charger: Charger = Charger(relay=1)
    charger_w: Watts
    charger_efficiency: float = Field(0.5, ge=0.0001, le=1)
    pad_charge_w: Watts
    download_kb_per_s: float = Field(10, ge=0.001, le=1e6)
    mission_items: int = Field(650, ge=60, le=32767)
    fence_bytes: int = Field(560, ge=48, le=65535)
    precision_landing: bool = False
    landing_wind_mps: float | None = Field(None, ge=0, le=40)
    examples: Annotated[tuple[Example, ...], Field(strict=False, max_length=100)] = ()
    to_confirm: Annotated[tuple[Guess, ...], Field(strict=False, max_length=100)] = ()

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.cell_full_v < self.cell_empty_v + 0.2:
            raise ValueError("cell_full_v must be at least 0.2 V above cell_empty_v")
        if self.climb_w < self.hover_w:
            raise ValueError(f"climb_w ({self.climb_w:g}) is below hover_w ({self.hover_w:g})")
        return self

    @property
    def reach_m(self) -> float:
        """No place further from the pad than this can be visited, whatever the conditions."""
        return self.battery_wh * 3600 / min(self.hover_w, self.cruise_w) * self.speed_mps / 2


class Cluster(Place):
    name: Name
    id: int | None = Field(None, ge=0, lt=2**32)
    sensors: int = Field(ge=1, le=255)
    capacity_j: float = Field(gt=0, le=MAX_CAPACITY_J)
    residual_j: Annotated[tuple[Amount, ...], Field(strict=False)]
    data_kb: Amount
    buffer_kb: float | None = Field(None, gt=0, le=1e12)
    drain_w: Amount = 0
    data_kb_per_h: Amount = 0
    visit: Literal["land", "hover"] = "land"
    hover_m: float = Field(5, ge=2, le=1000)

    @model_validator(mode="before")
    @classmethod
    def _one_residual_per_sensor(cls, table: object) -> object:
        if not isinstance(table, dict) or "residual_j" not in table:
            return table
        residual, sensors = table["residual_j"], table.get("sensors")
        if isinstance(residual, list | tuple):
            return {"sensors": len(residual)} | table
        copies = sensors if isinstance(sensors, int) and 1 <= sensors <= 255 else 1
        return table | {"residual_j": (residual,) * copies}

    @model_validator(mode="after")
    def _within_capacity(self) -> Self:
        if len(self.residual_j) != self.sensors:
            raise ValueError(
                f"residual_j lists {len(self.residual_j)} values, but sensors is {self.sensors}"
            )
        if max(self.residual_j) > self.capacity_j:
            raise ValueError(
                f"residual_j ({max(self.residual_j):.15g}) is above "
                f"capacity_j ({self.capacity_j:.15g})"
            )
        if self.buffer_kb is not None and self.data_kb > self.buffer_kb:
            raise ValueError(
                f"data_kb ({self.data_kb:.15g}) is above buffer_kb ({self.buffer_kb:.15g})"
            )
        return self

    @property
    def radio_id(self) -> int:
        """The number in this cluster's reports. The default survives reordering the file."""
        return zlib.crc32(self.name.encode()) if self.id is None else self.id

    @property
    def file_stem(self) -> str:
        """The name, or where that is unfit for a file, a harmless one that no other cluster has."""
        stem = file_stem(self.name)
        return stem if stem == self.name else f"{stem}~{self.radio_id:08x}"

    @property
    def deficit_j(self) -> float:
        return self.capacity_j * self.sensors - sum(self.residual_j)

    def with_state(self, residual_j: Iterable[float], data_kb: float) -> Self:
        """The same cluster at another time. Values are kept within what it can hold."""
        held = tuple(min(max(joules, 0.0), self.capacity_j) for joules in residual_j)
        data_kb = min(data_kb, self.buffer_kb or data_kb)
        return self.model_copy(
            update={"sensors": len(held), "residual_j": held, "data_kb": data_kb}
        )

    def with_work_left(self, share: float) -> Self:
        """The cluster once all but `share` of its charging and downloading is done."""
        full = self.capacity_j
        return self.with_state(
            (full - (full - j) * share for j in self.residual_j), self.data_kb * share
        )


class LandingPlace(Place):
    """Ground on which an aircraft that cannot get home may come down."""

    name: Name = "a landing place"


class Circle(Place):
    radius_m: float = Field(ge=1, le=100_000)


class Zone(Table):
    """Ground that no aircraft may overfly, at any height."""

    name: Name = "unnamed zone"
    polygon: Annotated[tuple[Place, ...], Field(strict=False, max_length=MAX_CORNERS)] | None = None
    circle: Circle | None = None

    @model_validator(mode="after")
    def _one_sound_shape(self) -> Self:
        if (self.polygon is None) == (self.circle is None):
            raise ValueError("give either polygon or circle")
        if self.polygon is not None:
            import shapely

            if len(self.corners) < 3:
                raise ValueError("polygon needs at least 3 different corners")
            west = self.corners[0].lon - 180
            ring = [((corner.lon - west) % 360, corner.lat) for corner in self.corners]
            if not shapely.Polygon(ring).is_valid:
                raise ValueError("polygon crosses itself or has no area. List its corners in order")
        return self

    @property
    def corners(self) -> tuple[Place, ...]:
        """The polygon without repeats, such as the closing corner that GIS tools add."""
        ring = self.polygon or ()
        return tuple(a for a, b in zip(ring, ring[1:] + ring[:1], strict=True) if a != b)


class OperatingArea(Zone):
    """Ground that no aircraft may leave."""

    name: Name = "operating area"


class ZonesKnown(Place):
    """How far the site's zones are all there. `init` leaves out those beyond and above."""

    radius_m: float = Field(ge=1, le=2e7)
    up_to_ceiling_m: float | None = None
    up_to_amsl_m: float | None = None


class TerrainKeys(Table):
    """The terrain files, and the answers to what they leave open."""

    terrain: tuple[Path, ...] = ()
    terrain_crs: str | None = Field(None, min_length=1, max_length=5000)
    terrain_unit: Literal["m", "ft", "us-ft", "dm", "cm", "mm"] | None = None
    terrain_datum: Datum | None = None
    geoid_height_m: float | None = Field(None, ge=-110, le=90)


class Site(TerrainKeys):
    model_config = ConfigDict(populate_by_name=True)

    format: Literal[1] = 1
    name: Name = "Unnamed site"
    reports_link: str | None = None
    flat_ground: bool | None = None
    flight: Flight = Flight()
    uavs: tuple[Uav, ...] = Field(alias="uav", min_length=1, max_length=MAX_UAVS)
    clusters: tuple[Cluster, ...] = Field(alias="cluster", min_length=1, max_length=MAX_CLUSTERS)
    no_fly: tuple[Zone, ...] = Field((), max_length=MAX_ZONES)
    landing_places: tuple[LandingPlace, ...] = Field(
        (), alias="landing_place", max_length=MAX_LANDING_PLACES
    )
    zones_known: ZonesKnown | None = None
    operating_area: OperatingArea | None = None

    @model_validator(mode="after")
    def _below_the_zones_left_out(self) -> Self:
        most_m = self.zones_known.up_to_ceiling_m if self.zones_known else None
        if most_m is not None and self.flight.ceiling_m > most_m:
            raise ValueError(
                f"flight.ceiling_m ({self.flight.ceiling_m:g}) is above zones_known."
                f"up_to_ceiling_m ({most_m:g}), and zones that begin higher were left out. "
                f"{IMPORT_AGAIN}, with --ceiling"
            )
        return self

    @model_validator(mode="after")
    def _nothing_twice(self) -> Self:
        uavs, clusters = self.uavs, self.clusters
        _refuse_repeats("uav", "name", ((u.name, u.name.casefold()) for u in uavs))
        _refuse_repeats("uav", "system_id", ((u.name, u.system_id) for u in uavs))
        _refuse_repeats("uav", "pad", ((u.name, (u.pad.lat, u.pad.lon)) for u in uavs))
        _refuse_repeats("cluster", "name", ((c.name, c.name.casefold()) for c in clusters))
        _refuse_repeats("cluster", "id", ((c.name, c.radio_id) for c in clusters))
        return self

    @model_validator(mode="after")
    def _hovering_is_low(self) -> Self:
        for cluster in self.clusters:
            if cluster.visit == "hover" and cluster.hover_m > self.flight.clearance_m:
                raise ValueError(
                    f"cluster {cluster.name!r}: hover_m ({cluster.hover_m:g}) is above "
                    f"flight.clearance_m ({self.flight.clearance_m:g})"
                )
        return self

    @model_validator(mode="after")
    def _ground_is_known(self) -> Self:
        if self.terrain:
            return self
        heights = []
        for uav in self.uavs:
            if uav.pad.alt_m is None:
                raise ValueError(
                    f"uav {uav.name!r}: pad.alt_m is missing. Without terrain it gives the "
                    "height of the ground above sea level"
                )
            heights.append(uav.pad.alt_m)
        if max(heights) - min(heights) > MAX_FLAT_SPREAD_M:
            raise ValueError(
                f"the pads' alt_m run from {min(heights):g} to {max(heights):g}, so the ground "
                "is not flat. Give the site a terrain file"
            )
        return self


def _refuse_repeats(table: str, key: str, values: Iterable[tuple[str, Hashable]]) -> None:
    owners: dict[Hashable, str] = {}
    for name, value in values:
        if value in owners:
            raise ValueError(
                f"{table} {name!r} has the same {key} as {table} {owners[value]!r}. "
                "Give each its own"
            )
        owners[value] = name
