"""Distances on the WGS 84 ellipsoid, and a flat map in metres for one site."""

from typing import Protocol, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray
from pyproj import Geod, Proj

Floats: TypeAlias = NDArray[np.float64]
WGS84 = Geod(ellps="WGS84")


class Located(Protocol):
    @property
    def lat(self) -> float: ...
    @property
    def lon(self) -> float: ...


def distance_m(a: Located, b: Located) -> float:
    return float(WGS84.inv(a.lon, a.lat, b.lon, b.lat)[2])


def describe(lat: float, lon: float) -> str:
    """A position as it is pasted into a map."""
    return f"{lat:.5f}, {lon:.5f}"


class Map:
    """Metres east and north of a centre. Lengths are true to 0.01 % within 100 km of it."""

    def __init__(self, centre: Located) -> None:
        self._projection = Proj(proj="sterea", lat_0=centre.lat, lon_0=centre.lon, ellps="WGS84")

    def point(self, place: Located) -> tuple[float, float]:
        east, north = self._projection(place.lon, place.lat)
        return float(east), float(north)

    def to_metres(self, lat: ArrayLike, lon: ArrayLike) -> Floats:
        """East and north along a new last axis."""
        return np.stack(self._projection(lon, lat), axis=-1)

    def to_degrees(self, points: ArrayLike) -> tuple[Floats, Floats]:
        """Latitudes and longitudes of points whose last axis starts with east and north."""
        metres = np.asarray(points, dtype=float)
        lon, lat = self._projection(metres[..., 0], metres[..., 1], inverse=True)
        return np.asarray(lat), np.asarray(lon)
