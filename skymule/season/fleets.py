"""The same season with one aircraft more, and with one fewer."""

import itertools
import math
from collections.abc import Callable, Iterator
from typing import NamedTuple

from skymule.dispatch.dispatcher import Dispatcher
from skymule.errors import InputError
from skymule.mission.both_cores import map_on_both_cores
from skymule.mission.prediction.footprint import gap_m
from skymule.season.rehearsal import Outcome, Season, rehearse
from skymule.site.geodesy import Map, describe, distance_m
from skymule.site.model import Site, Uav
from skymule.site.terrain import Terrain

_LEAST_APART_M = 50.0
_BEARINGS = "north", "north-east", "east", "south-east", "south", "south-west", "west", "north-west"


class Variant(NamedTuple):
    aircraft: int
    assumed: str
    outcome: Outcome | None
    """None if it could not be tried. `assumed` then says why."""


class Comparison(NamedTuple):
    own: Outcome
    fewer: Variant
    more: Variant


def compare_fleets(
    site: Site,
    terrain: Terrain,
    season: Season,
    on_progress: Callable[[float], None] = lambda share: None,
) -> Comparison:
    """The larger fleet needs routes of its own, so it is tried on the other core."""
    dispatcher = Dispatcher(site, terrain, rehearsal=True)
    *others, last = site.uavs

    def own_and_fewer() -> list[Variant]:
        own = rehearse(dispatcher, season, None, lambda share: on_progress(share * 0.6))
        fewer = rehearse(dispatcher, season, others, lambda share: on_progress(0.6 + share * 0.3))
        return [
            Variant(len(site.uavs), "", own),
            Variant(len(others), f"without {last.name}", fewer),
        ]

    def one_more() -> list[Variant]:
        return [_with_one_more(site, terrain, season)]

    jobs = own_and_fewer, one_more
    (own, fewer), (more,) = map_on_both_cores(lambda job: job(), jobs, 2, "the season")
    assert own.outcome
    return Comparison(own.outcome, fewer, more)


def _with_one_more(site: Site, terrain: Terrain, season: Season) -> Variant:
    count = len(site.uavs) + 1
    for extra, where in _extras(site):
        larger = site.model_copy(update={"uavs": (*site.uavs, extra)})
        try:
            dispatcher = Dispatcher(larger, terrain, rehearsal=True)
        except InputError:  # its pad is on steep ground, or in a zone
            continue
        return Variant(count, where, rehearse(dispatcher, season))
    return Variant(count, f"not tried: there is no room beside {site.uavs[-1].name}", None)


def _extras(site: Site) -> Iterator[tuple[Uav, str]]:
    """Copies of the last aircraft round its pad, the one with the most room first."""
    last, apart_m = site.uavs[-1], max(2 * gap_m(site.flight), _LEAST_APART_M)
    taken = {uav.name for uav in site.uavs}
    name = next(n for count in itertools.count(1) if (n := f"extra{count}") not in taken)
    flat, pads = Map(last.pad), {}
    for number, bearing in enumerate(_BEARINGS):
        angle = math.tau * number / len(_BEARINGS)
        lat, lon = flat.to_degrees((apart_m * math.sin(angle), apart_m * math.cos(angle)))
        place = {"lat": round(float(lat), 6), "lon": round(float(lon), 6)}
        pads[bearing] = last.pad.model_copy(
            update=place | ({"alt_m": None} if site.terrain else {})
        )

    def room_m(bearing: str) -> float:
        return min((distance_m(pads[bearing], uav.pad) for uav in site.uavs[:-1]), default=apart_m)

    for bearing in sorted(pads, key=room_m, reverse=True):
        if room_m(bearing) >= apart_m / 2:
            pad = pads[bearing]
            yield (
                last.model_copy(update={"name": name, "pad": pad}),
                f"with a copy of {last.name} on a pad {apart_m:.0f} m {bearing} of its own, "
                f"at {describe(pad.lat, pad.lon)}",
            )
