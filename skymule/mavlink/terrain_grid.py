"""How ArduPilot lays out its terrain data: blocks of 7 by 8 tiles, each of 4 by 4 heights.

The grid is counted in metres from the whole degree to the south-west. Blocks overlap by one tile.
"""

import math
from typing import NamedTuple

METRES_PER_DEGREE = 111318.84502145034
"""ArduPilot's Earth is a sphere."""
TILES = 56
_BLOCK_NORTH, _BLOCK_EAST = 24, 28


class Sample(NamedTuple):
    tile: int
    index_in_tile: int
    weight: float


class Square(NamedTuple):
    """The block's south-west corner, in 1e-7 degrees, and the four heights around a place."""

    block: tuple[int, int]
    samples: tuple[Sample, ...]


def square_at(lat: float, lon: float, spacing_m: int) -> Square:
    south, west = math.floor(lat), math.floor(lon)
    step_deg = spacing_m / METRES_PER_DEGREE
    row, north = divmod((lat - south) / step_deg, _BLOCK_NORTH)
    column, east = divmod((lon - west) * _east_scale(south, lat) / step_deg, _BLOCK_EAST)
    block_lat = south + row * _BLOCK_NORTH * step_deg
    block_lon = west + column * _BLOCK_EAST * step_deg / _east_scale(south, block_lat)
    samples = (
        Sample(n // 4 * 8 + e // 4, n % 4 * 4 + e % 4, (1 - abs(north - n)) * (1 - abs(east - e)))
        for n in (int(north), int(north) + 1)
        for e in (int(east), int(east) + 1)
    )
    return Square((math.floor(block_lat * 1e7), math.floor(block_lon * 1e7)), tuple(samples))


def _east_scale(south: float, lat: float) -> float:
    return math.cos(math.radians((south + lat) / 2))
