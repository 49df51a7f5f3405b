"""What does not change during a run: the ground, the zones and area, the pads and the clusters."""

import base64
import struct
import zlib
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from skymule.site.geodesy import Floats
from skymule.site.model import Site, Zone
from skymule.site.terrain import Flat, Terrain

_PIXELS = 720
_LEAST_MARGIN_M = 4000
_FADE_PIXELS = 24
_METRES_PER_DEGREE = 111_320
_LOW_RGB, _HIGH_RGB = (206, 222, 190), (248, 240, 226)


def describe_scene(
    name: str, site: Site | None, terrain: Terrain | None, also: Sequence[Sequence[float]] = ()
) -> dict[str, Any]:
    """`also` holds further latitudes and longitudes that the map must show."""
    pads = [{"name": u.name, "at": [u.pad.lat, u.pad.lon]} for u in site.uavs] if site else []
    clusters = [{"name": c.name, "at": [c.lat, c.lon]} for c in site.clusters] if site else []
    places = np.array([*(each["at"] for each in pads + clusters), *also] or [[0, 0]], dtype=float)
    low, high = places.min(axis=0), places.max(axis=0)
    hilly = terrain is not None and not isinstance(terrain, Flat)
    degree_m = np.array([1, np.cos(np.radians(low[0]))]) * _METRES_PER_DEGREE
    # The map is seldom the shape of the site, so each way it may show much more than the site.
    margin = np.maximum(0.75 * ((high - low) * degree_m)[::-1], _LEAST_MARGIN_M) / degree_m
    return {
        "name": name,
        "timezone": site.flight.timezone if site else "UTC",
        "bounds": [low.tolist(), high.tolist()],
        "relief": _relief(terrain, low - margin, high + margin) if terrain and hilly else None,
        "pads": pads,
        "clusters": clusters,
        "zones": [_shape(zone) for zone in site.no_fly] if site else [],
        "area": _shape(site.operating_area) if site and site.operating_area else None,
        "clearance_m": site.flight.clearance_m if site else None,
        "ceiling_m": site.flight.ceiling_m if site else None,
    }


def _shape(zone: Zone) -> dict[str, Any]:
    if circle := zone.circle:
        return {"name": zone.name, "at": [circle.lat, circle.lon], "radius_m": circle.radius_m}
    return {"name": zone.name, "corners": [[corner.lat, corner.lon] for corner in zone.corners]}


def _relief(terrain: Terrain, low: Floats, high: Floats) -> dict[str, Any] | None:
    """Pale enough for everything drawn on it to stand out in daylight. Lit from the north-west."""
    from scipy.ndimage import distance_transform_cdt

    lat, lon = np.meshgrid(
        np.linspace(high[0], low[0], _PIXELS), np.linspace(low[1], high[1], _PIXELS), indexing="ij"
    )
    heights = terrain.height_m(lat, lon)
    if not (known := np.isfinite(heights)).any():
        return None
    step_m = (high - low) * [1, np.cos(np.radians(low[0]))] * _METRES_PER_DEGREE / _PIXELS
    south, east = (np.nan_to_num(slope) for slope in np.gradient(heights, *step_m))
    light = (1 + 0.8 * (south + east)) / np.sqrt(1 + south**2 + east**2)
    lowest, highest = np.nanmin(heights), np.nanmax(heights)
    share = np.nan_to_num((heights - lowest) / max(highest - lowest, 1))[..., None]
    rgb = (np.multiply(_LOW_RGB, 1 - share) + np.multiply(_HIGH_RGB, share)) * (
        0.58 + 0.36 * light[..., None]
    )
    # It fades into the map's own colour, because a hard edge would look like a cliff.
    inside = distance_transform_cdt(np.pad(known, 1))[1:-1, 1:-1] / _FADE_PIXELS
    image = np.dstack([rgb, inside * 255]).clip(0, 255).astype(np.uint8)
    url = "data:image/png;base64," + base64.b64encode(_png(image)).decode()
    return {"url": url, "bounds": [low.tolist(), high.tolist()]}


def _png(rgba: NDArray[np.uint8]) -> bytes:
    def chunk(kind: bytes, data: bytes) -> bytes:
        return (
            struct.pack(">I", len(data)) + kind + data + struct.pack(">I", zlib.crc32(kind + data))
        )

    height, width, _ = rgba.shape
    rows = np.diff(rgba, axis=0, prepend=np.uint8(0)).reshape(height, -1)  # PNG's filter 2, "up"
    pixels = np.insert(rows, 0, 2, axis=1).tobytes()
    header = struct.pack(">IIBBBBB", width, height, 8, 6, 0, 0, 0)
    return (
        b"\x89PNG\r\n\x1a\n"
        + chunk(b"IHDR", header)
        + chunk(b"IDAT", zlib.compress(pixels))
        + chunk(b"IEND", b"")
    )
