"""Aircraft that `init --link` has heard, and whether they can be those of a new site."""

import itertools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from skymule.errors import InputError
from skymule.importing.review import FAR_M
from skymule.mavlink.aircraft_kind import Kind
from skymule.site.geodesy import WGS84, Located, describe, distance_m
from skymule.site.model import Pad, Place

_LONG_WAY_M = 5000
_BESIDE_M = 100
_ONE_SPOT_M = 1.0


@dataclass(frozen=True)
class Heard:
    """`figures` are the keys of a [[uav]] that the aircraft itself could give."""

    link: str
    system_id: int
    kind: Kind
    pad: Pad
    figures: Mapping[str, float]
    notes: Sequence[str] = ()
    knows_its_cells: bool = False
    """Whether a parameter confirms what its voltage suggests."""

    def __str__(self) -> str:
        return f"system {self.system_id} on {self.link}"


def how_to_start_at(kind: Kind, place: Located, alt_m: float) -> str:
    if kind == "SITL":
        where = f"{place.lat:.7f},{place.lon:.7f},{alt_m:.1f},0"
        return f"Start it with: sim_vehicle.py -v ArduCopter --custom-location={where}"
    return (
        f"Set SIM_OPOS_LAT to {place.lat:.6f}, SIM_OPOS_LNG to {place.lon:.6f} and SIM_OPOS_ALT "
        f"to {alt_m:.1f}, and reboot it"
    )


def refuse_doubles(heard: Sequence[Heard]) -> None:
    for one, other in itertools.combinations(heard, 2):
        simulated = "real" not in (one.kind, other.kind)
        if one.system_id == other.system_id:
            how = "sim_vehicle.py --auto-sysid does that" if simulated else "That is SYSID_THISMAV"
            raise InputError(
                f"system {one.system_id} is heard on {one.link} and on {other.link}. If it is one "
                f"aircraft, give one --link. If they are two, give each its own id. {how}."
            )
        if distance_m(one.pad, other.pad) < _ONE_SPOT_M:
            how = "sim_vehicle.py -L CMAC --auto-offset-line 90,60 starts them 60 m apart"
            raise InputError(
                f"{one} and {other} stand on one spot, and each needs a pad of its own."
                f"{f' {how}.' * simulated}"
            )


def beside(cluster: Located) -> Place:
    """A place for a pad from which the first sortie is short."""
    lon, lat, _ = WGS84.fwd(cluster.lon, cluster.lat, 180, _BESIDE_M)
    return Place(lat=lat, lon=lon)


def judge_distance(aircraft: Heard, clusters: Sequence[Located], advice: str) -> list[str]:
    """Notes on a simulation that stands a long way off. One that can reach nothing is refused."""
    away_m = min(distance_m(aircraft.pad, cluster) for cluster in clusters)
    if aircraft.kind == "real" or away_m < _LONG_WAY_M:
        return []
    text = (
        f"{aircraft} is simulated at {describe(aircraft.pad.lat, aircraft.pad.lon)}, "
        f"{away_m / 1000:,.0f} km from the nearest cluster."
    )
    if away_m > FAR_M:
        raise InputError(f"{text} It must stand near them. {advice}")
    return [f"The {text} It may not reach any. {advice}"]
