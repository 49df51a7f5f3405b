"""Says where a plan is not safe in all the weather that the site allows for."""

from collections.abc import Iterator, Sequence

import numpy as np

from skymule.energy.performance import landing_wind_mps
from skymule.mission.model.altimetry import Altimetry, pad_error_m
from skymule.mission.plan import Sortie
from skymule.site.geodesy import Map
from skymule.site.model import Flight, Site
from skymule.site.terrain import Terrain, ground_m

_STEP_S = 1.0
_CRUISING_MPS = 0.5
_REMEDY = "Give the site's coldest_c and warmest_c, as close together as is true"


def height_warnings(site: Site, terrain: Terrain, sorties: Sequence[Sortie]) -> Iterator[str]:
    flight, flat = site.flight, Map(site.uavs[0].pad)
    least_m, most_m, doubtful = flight.clearance_m, flight.ceiling_m, dict[str, None]()
    for sortie in sorties:
        track = sortie.track
        altimetry = Altimetry.of(flight, [sortie.items[0].alt_m], track.duration_s)
        points = track.at(np.arange(0, track.duration_s, _STEP_S))
        points = points[1:][np.hypot(*np.diff(points[:, :2], axis=0).T) > _CRUISING_MPS * _STEP_S]
        alt_m = points[:, 2]
        height_m = alt_m - terrain.height_m(*flat.to_degrees(points))
        least_m = np.nanmin(height_m - altimetry.too_low_m(alt_m), initial=least_m)
        most_m = np.nanmax(height_m + altimetry.too_high_m(alt_m), initial=most_m)
        doubtful |= dict.fromkeys(_doubtful_hovers(sortie, flight, terrain))
    if least_m < flight.clearance_m - 1:
        yield (
            "ceiling_m leaves no room for the barometer's whole error, so in the worst air the "
            f"clearance is {least_m:.0f} m. {_REMEDY}, or raise ceiling_m"
        )
    if most_m > flight.ceiling_m + 1:
        yield (
            f"in the worst air the barometer's error takes an aircraft {most_m:.0f} m above the "
            f"ground, past ceiling_m. {_REMEDY}"
        )
    if doubtful:
        yield (
            f"the barometer can be off by more than hover_m at {', '.join(doubtful)}, so a hover "
            'there may touch the ground or be too high to charge. Prefer visit = "land"'
        )


def wind_warnings(site: Site) -> Iterator[str]:
    for uav in site.uavs:
        if site.flight.wind_mps > (most_mps := landing_wind_mps(uav)):
            yield (
                f"in over {most_mps:g} m/s of wind {uav.name} may lean too far to notice that it "
                "has landed, and then stays there. Try it, and set landing_wind_mps"
            )


def _doubtful_hovers(sortie: Sortie, flight: Flight, terrain: Terrain) -> Iterator[str]:
    stricter_m = pad_error_m(flight) - pad_error_m(flight, (v.cluster for v in sortie.visits))
    for visit, stay in zip(sortie.visits, sortie.track.stays, strict=True):
        if (cluster := visit.cluster).visit == "hover":
            then = Altimetry.of(flight, [sortie.items[0].alt_m], stay.end_s)
            alt_m = ground_m(terrain, cluster, cluster.name) + cluster.hover_m
            if max(then.too_low_m(alt_m), then.too_high_m(alt_m)) - stricter_m > cluster.hover_m:
                yield cluster.name
