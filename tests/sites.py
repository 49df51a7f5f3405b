"""Small sites, laid out in metres east and north of one origin."""

import json
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pytest
import rasterio

from skymule.site.geodesy import Map
from skymule.site.model import Site

SHARED = Path(__file__).parents[2] / "shared"
needs_shared = pytest.mark.skipif(not SHARED.is_dir(), reason="../shared is absent")
GROUND_M = 1000.0
AIRCRAFT = {
    "speed_mps": 14, "climb_mps": 2.5, "descent_mps": 1.5, "battery_wh": 266,
    "hover_w": 355, "cruise_w": 400, "climb_w": 470, "charger_w": 1.2, "pad_charge_w": 2000,
}  # fmt: skip


class Origin(NamedTuple):
    lat: float = 46.5
    lon: float = 9.5


MAP = Map(Origin())


def at(east, north):
    lat, lon = MAP.to_degrees((east, north))
    return {"lat": round(float(lat), 7), "lon": round(float(lon), 7)}


def uav(number=1, east=0, north=0, **keys):
    link = f"udpin:127.0.0.1:{14540 + 10 * number}"
    pad = at(east, north) | {"alt_m": GROUND_M}
    return {"name": f"uav{number}", "system_id": number, "link": link, "pad": pad} | AIRCRAFT | keys


def cluster(name, east, north, **keys):
    """By default it takes 25 s to charge."""
    state = {"sensors": 3, "capacity_j": 70, "residual_j": 60, "data_kb": 4}
    return {"name": name} | at(east, north) | state | keys


def box(name, west, south, east, north):
    corners = (west, south), (east, south), (east, north), (west, north)
    return {"name": name, "polygon": [at(*corner) for corner in corners]}


def site(clusters, uavs=None, *, no_fly=(), terrain=None, reports_link=None, **flight):
    uavs = uavs or [uav()]
    if terrain:
        uavs = [each | {"pad": each["pad"] | {"alt_m": None}} for each in uavs]
    lists = {"uav": tuple(uavs), "cluster": tuple(clusters), "no_fly": tuple(no_fly)}
    rest = {
        "flight": flight,
        "terrain": (terrain,) if terrain else (),
        "reports_link": reports_link,
    }
    return Site.model_validate(lists | rest)


def write_site(path, built):
    return write_toml(path, built.model_dump(mode="json", by_alias=True, exclude_defaults=True))


def write_toml(path, keys):
    def toml(value):
        if isinstance(value, dict):
            return "{ " + ", ".join(f"{key} = {toml(v)}" for key, v in value.items()) + " }"
        if isinstance(value, list):
            return "[" + ", ".join(map(toml, value)) + "]"
        return json.dumps(value, ensure_ascii=False)

    path.write_text("".join(f"{key} = {toml(value)}\n" for key, value in keys.items()))
    return path


def write_terrain(path, heights_m, half_side_m=2500, cell_m=20):
    """A GeoTIFF of `heights_m(east, north)` above GROUND_M. NaN makes a void."""
    axis = np.arange(-half_side_m, half_side_m + 1, cell_m, dtype=float)
    east, north = np.meshgrid(axis, axis[::-1])
    heights = np.nan_to_num(GROUND_M + heights_m(east, north) + 0 * east, nan=-9999)
    corner = half_side_m + cell_m / 2
    with rasterio.open(
        path, "w", driver="GTiff", width=len(axis), height=len(axis), count=1, dtype="float32",
        crs="+proj=sterea +lat_0=46.5 +lon_0=9.5 +datum=WGS84", nodata=-9999,
        transform=rasterio.Affine(cell_m, 0, -corner, 0, -cell_m, corner),
    ) as file:  # fmt: skip
        file.write(heights.astype("float32"), 1)
    return path


def ridge(north_m, height_m, width_m=150, length_m=np.inf):
    """A ridge from west to east."""
    return lambda e, n: height_m * np.exp(-(((n - north_m) / width_m) ** 2) - (e / length_m) ** 4)


def low_site(clusters, uavs=None, **keys):
    """Its sorties take half as long to simulate, for tests that are not about heights."""
    return site(clusters, uavs, **{"clearance_m": 10, "approach_m": 8} | keys)
