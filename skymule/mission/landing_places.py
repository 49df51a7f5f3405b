"""Level, open ground along a sortie's route, on which to come down if home is out of reach."""

import math

import numpy as np
from numpy.typing import NDArray

from skymule.energy.diversion import LandingPlace
from skymule.mission.prediction.track import Track
from skymule.site.geodesy import Floats, Map
from skymule.site.model import Site
from skymule.site.terrain import Terrain
from skymule.site.zones import Obstacles, bounds_of

_STEEPEST = math.tan(math.radians(10))
_OPEN_M = 15.0
"""No steeper ground lies so near."""
_STEP_M, _APART_M, _MOST_FOUND = 20.0, 80.0, 20
_NAMED_RADIUS_M, _FOUND_RADIUS_M = 300.0, 100.0
_SWERVE_M = 25.0
_SHORE_M, _FLAT_M = 150.0, 0.01


def landing_places(track: Track, site: Site, terrain: Terrain, flat: Map) -> list[LandingPlace]:
    """The site's own places and clusters that the route passes, and then what the terrain shows."""
    route = _route(track)
    named = [(flat.point(each), each.name) for each in site.landing_places]
    named += [(flat.point(each), each.name) for each in site.clusters if each.visit == "land"]
    spots = [(np.array(point), _NAMED_RADIUS_M, name) for point, name in named]
    if site.terrain:
        found = _spread_out(route[_is_level(route, site, terrain, flat), :2])
        spots += [(point, _FOUND_RADIUS_M, "") for point in found]
    zones = Obstacles(site.no_fly, flat, site.flight.zone_margin_m, bounds_of(site))
    places = []
    for point, most_m, name in spots:
        away_m = np.hypot(*(route[:, :2] - point).T)
        starts, away_m = route[away_m <= most_m], away_m[away_m <= most_m]
        if not len(starts):
            continue
        shares = np.linspace(0, 1, math.ceil(most_m / _STEP_M) + 1)[:, None]
        lines = starts[:, None, :2] + shares * (point - starts[:, None, :2])
        ground_m = terrain.bounds_m(*flat.to_degrees(lines), _SWERVE_M)[1].max(axis=1)
        is_clear = starts[:, 2] - ground_m >= site.flight.clearance_m / 2
        is_clear &= ~zones.cover(lines.reshape(-1, 2)).reshape(len(starts), -1).any(axis=1)
        radius_m = min(most_m, away_m[~is_clear].min(initial=math.inf) - _STEP_M)
        if (near := away_m <= radius_m).any():
            lat, lon = (round(float(each), 7) for each in flat.to_degrees(point))
            lowest_m = math.floor(starts[near, 2].min()) - 2
            places.append(LandingPlace(lat, lon, math.floor(radius_m), lowest_m, name))
    return places


def _route(track: Track) -> Floats:
    """Points at even steps over the ground. The columns above the stops are left out."""
    steps_m = np.hypot(*np.diff(track.points[:, :2], axis=0).T)
    flown_m = np.append(0, steps_m.cumsum())
    at_m = np.arange(min(_STEP_M, flown_m[-1]) / 2, flown_m[-1], _STEP_M)
    return np.column_stack([np.interp(at_m, flown_m, axis) for axis in track.points.T])


def _is_level(route: Floats, site: Site, terrain: Terrain, flat: Map) -> NDArray[np.bool_]:
    """A terrain file shows water as dead flat, with nothing lower near it, and no pad on it."""
    lat, lon = flat.to_degrees(route)
    slope, ground_m = terrain.steepest(lat, lon, _OPEN_M), terrain.height_m(lat, lon)
    pads_m = terrain.height_m(*np.array([(uav.pad.lat, uav.pad.lon) for uav in site.uavs]).T)
    is_water = slope * _OPEN_M < _FLAT_M
    is_water &= terrain.bounds_m(lat, lon, _SHORE_M)[0] > ground_m - 1
    is_water &= (np.abs(ground_m[:, None] - pads_m) > _FLAT_M).all(axis=1)
    return np.asarray((slope <= _STEEPEST) & ~is_water)


def _spread_out(points: Floats) -> list[Floats]:
    """No more than a briefing has room for."""
    kept: list[Floats] = []
    apart_m = max(_APART_M, len(points) * _STEP_M / _MOST_FOUND)
    for point in points:
        if all(math.dist(point, other) >= apart_m for other in kept):
            kept.append(point)
    return kept
