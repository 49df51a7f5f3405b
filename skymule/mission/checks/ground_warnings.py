"""Says where the ground is unfit to land on, or too little known for the clearance."""

from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from skymule.mission.plan import Sortie
from skymule.site.geodesy import Floats, Located, Map
from skymule.site.model import Site
from skymule.site.rounding import shown_apart
from skymule.site.terrain import Terrain, grids_of

STEEP_DEG = 20
_FOOTING_M = 3.0
"""A landing may be this far off, so the slope is taken over as much to each side."""
_CELL_IN_CLEARANCES = 3
"""Midway between cell centres this far apart, a ridge with 34 degree flanks fills the clearance."""
_DISAGREEMENT_M = 25
_MOST_NAMED = 5


def ground_warnings(site: Site, terrain: Terrain, sorties: Sequence[Sortie]) -> Iterator[str]:
    visited = {visit.cluster.name: visit.cluster for sortie in sorties for visit in sortie.visits}
    stops: list[Located] = [*(uav.pad for uav in site.uavs), *visited.values()]
    yield from terrain_warnings(terrain, stops, site.flight.clearance_m)
    yield from slope_warnings(terrain, {n: c for n, c in visited.items() if c.visit == "land"})


def terrain_warnings(
    terrain: Terrain, stops: Sequence[Located], clearance_m: float
) -> Iterator[str]:
    if not (grids := grids_of(terrain)):
        return
    lat, lon = np.array([(stop.lat, stop.lon) for stop in stops]).T
    heights = np.array([grid.height_m(lat, lon) for grid in grids])
    known = np.isfinite(heights)
    answering = known.argmax(0)[known.any(0)]
    cell_m = max((grids[n].spacing_m for n in set(answering)), default=0)
    if cell_m > _CELL_IN_CLEARANCES * clearance_m:
        cell, _ = shown_apart(cell_m, _CELL_IN_CLEARANCES * clearance_m)
        size = f"{cell_m / 1000:,.0f} km" if cell_m >= 10_000 else f"{cell} m"
        yield (
            f"the terrain's cells are {size} wide, too coarse for a clearance of "
            f"{clearance_m:g} m: a hill between them is not seen. Use terrain with cells of "
            f"{_CELL_IN_CLEARANCES * clearance_m:g} m or less, or raise clearance_m"
        )
    spread_m = (np.fmax.reduce(heights) - np.fmin.reduce(heights))[known.sum(0) > 1]
    if spread_m.size and (usual_m := np.median(spread_m)) > _DISAGREEMENT_M:
        yield (
            f"the terrain files differ by {usual_m:.0f} m where they overlap. Check that they "
            "agree in unit and datum"
        )


def slope_warnings(terrain: Terrain, landings: Mapping[str, Located]) -> Iterator[str]:
    slopes = slopes_deg(terrain, list(landings.values()))
    steep = sorted(
        ((slope, name) for name, slope in zip(landings, slopes, strict=True) if slope > STEEP_DEG),
        key=lambda each: -each[0],
    )
    if steep:
        named = ", ".join(f"{name} ({slope:.0f} degrees)" for slope, name in steep[:_MOST_NAMED])
        rest = f" and {len(steep) - _MOST_NAMED} more" * (len(steep) > _MOST_NAMED)
        yield (
            f"{len(steep)} of {len(landings)} landings are on a slope of over {STEEP_DEG} degrees, "
            f"where an aircraft may tip over: {named}{rest}. Give such a cluster "
            'visit = "hover", or a level platform'
        )


def slopes_deg(terrain: Terrain, places: Sequence[Located]) -> Floats:
    """NaN beside a void."""
    if not places or not grids_of(terrain):
        return np.zeros(len(places))
    flat = Map(places[0])
    points = flat.to_metres([place.lat for place in places], [place.lon for place in places])
    steps = _FOOTING_M * np.array([[(1, 0)], [(-1, 0)], [(0, 1)], [(0, -1)]])
    east, west, north, south = terrain.height_m(*flat.to_degrees(points + steps))
    return np.asarray(np.degrees(np.arctan(np.hypot(east - west, north - south) / 2 / _FOOTING_M)))
