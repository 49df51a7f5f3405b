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
    """The place to make for now. None where the pad, or one on the way there, is better.

    Somebody has seen a named place, so it comes first. Then the shorter walk from the pad does.
    If none is surely within `range_m`, the nearest is still worth a try.
    """
    to_pad_m = distance_m(here, pad)
    if to_pad_m <= range_m:
        return None
    away_m = {place: m for place in places if (m := distance_m(here, place)) < to_pad_m}
    open_to_it = [
        place
        for place, metres in away_m.items()
        if metres <= OVERHEAD_M or (metres <= place.radius_m and alt_m >= place.lowest_m)
    ]
    within = (place for place, metres in away_m.items() if metres <= range_m)
    for place in sorted(within, key=lambda place: (not place.name, distance_m(place, pad))):
        if place in open_to_it:
            return place
        if distance_m(place, pad) < to_pad_m:
            return None
    return min(open_to_it, key=away_m.__getitem__, default=None)
