"""Where to come down, for an aircraft that cannot get home."""

from collections.abc import Iterable
from dataclasses import dataclass

from skymule.site.geodesy import Located, distance_m

OVERHEAD_M = 5.0


@dataclass(frozen=True)
class LandingPlace:
    """From the route within `radius_m`, at `lowest_m` or above, a level line to it is clear."""

    lat: float
    lon: float
    radius_m: float
    lowest_m: float
    name: str = ""
    """Of a cluster, or of a place that the site file names. The others are from the terrain."""


def place_to_land(
    places: Iterable[LandingPlace], here: Located, alt_m: float, range_m: float, pad: Located
) -> LandingPlace | None:
    """The place to make for now. None also where the way home first leads nearer to a better one.

    Somebody has seen a named place, so it comes first. Then the shorter walk from the pad does.
    """
    within = [(place, distance_m(here, place)) for place in places]
    within = [(place, away_m) for place, away_m in within if away_m <= max(range_m, OVERHEAD_M)]
    walk_m = distance_m(here, pad)
    for place, away_m in sorted(within, key=lambda p: (not p[0].name, distance_m(p[0], pad))):
        if away_m <= OVERHEAD_M or (away_m <= place.radius_m and alt_m >= place.lowest_m):
            return place
        if distance_m(place, pad) < walk_m:
            return None
    return None
