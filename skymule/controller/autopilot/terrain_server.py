"""Gives ArduPilot the terrain: what it asks for, and what lies under a route."""

import asyncio
import math
from collections import defaultdict, deque
from collections.abc import Callable

import numpy as np

from skymule.controller.autopilot.exchange import exchange
from skymule.controller.autopilot.vehicle import Vehicle
from skymule.mavlink.channel import Channel
from skymule.mavlink.codec import Message, mav
from skymule.mavlink.terrain_grid import METRES_PER_DEGREE, TILES, square_at
from skymule.site.geodesy import Floats
from skymule.site.terrain import Terrain

_TILES_PER_SECOND = 8
"""Under 500 bytes a second, so that a transfer on the same radio is hardly slowed."""
_TRIES, _CHECKS_IN_FLIGHT, _CARD_S = 7, 8, 0.5
_Place = tuple[int, int]


def tiles(
    request: mav.MAVLink_terrain_request_message, terrain: Terrain, unknown_m: float = math.nan
) -> list[mav.MAVLink_terrain_data_message]:
    """The 4 by 4 tiles asked for. One with unknown ground is left out, unless given a height."""
    lat, lon = request.lat / 1e7, request.lon / 1e7
    south, west = math.floor(lat), math.floor(lon)
    corner_east_m = (lon - west) * METRES_PER_DEGREE * math.cos(math.radians((south + lat) / 2))
    bits = np.array([bit for bit in range(TILES) if request.mask >> bit & 1], dtype=int)
    rows, columns = np.divmod(np.arange(16), 4)
    north_m = (bits[:, None] // 8 * 4 + rows) * request.grid_spacing
    east_m = (bits[:, None] % 8 * 4 + columns) * request.grid_spacing + corner_east_m
    lats = lat + north_m / METRES_PER_DEGREE
    lons = west + east_m / METRES_PER_DEGREE / np.cos(np.radians((south + lats) / 2))
    heights = np.nan_to_num(terrain.height_m(lats, lons), nan=unknown_m).round()
    return [
        mav.MAVLink_terrain_data_message(
            request.lat, request.lon, request.grid_spacing, bit, tile.astype(int).tolist()
        )
        for bit, tile in zip(bits.tolist(), heights, strict=True)
        if np.isfinite(tile).all()
    ]


async def load_terrain_under(
    vehicle: Vehicle, terrain: Terrain, spacing_m: int, lats: Floats, lons: Floats
) -> float | None:
    """Returns the most by which it then believes the ground too high, or None if it lacks any.

    The first place is its pad. Arming shifts all heights by the error there, unless that is off.
    Tiles are sent unasked: it asks for no other block while one reaches past the site's terrain,
    and never for one that it has from an earlier terrain file.
    """
    places = [(round(lat * 1e7), round(lon * 1e7)) for lat, lon in zip(lats, lons, strict=True)]
    blocks, aboard_m = defaultdict[_Place, dict[_Place, int]](dict), dict[_Place, float]()
    for place in places:
        block, samples = square_at(place[0] / 1e7, place[1] / 1e7, spacing_m)
        blocks[block][place] = sum({1 << sample.tile for sample in samples})
    for block, masks in blocks.items():  # it keeps only a few blocks in memory
        for attempt in range(_TRIES):
            requests, sent = dict[_Place, list[Message]](), 0
            lacking = [place for place in masks if place not in aboard_m]
            # The first check makes it fetch the block from its card. Only then is a tile taken.
            for place in lacking if attempt else lacking[:1]:
                mask = masks[place] & ~sent if attempt else 0
                wanted = mav.MAVLink_terrain_request_message(*block, spacing_m, mask)
                check, sent = mav.MAVLink_terrain_check_message(*place), sent | mask
                requests[place] = [*(tiles(wanted, terrain) if mask else ()), check]
            kind = mav.MAVLink_terrain_report_message
            reports = await exchange(
                vehicle, requests, kind, lambda report: (report.lat, report.lon), _CHECKS_IN_FLIGHT
            )
            if attempt:
                aboard_m |= {place: r.terrain_height for place, r in reports.items() if r.spacing}
            if len(reports) < len(requests) or masks.keys() <= aboard_m.keys():
                break
            await asyncio.sleep(_CARD_S)
        if not masks.keys() <= aboard_m.keys():
            return None
    errors_m = np.array([aboard_m[place] for place in places]) - terrain.height_m(lats, lons)
    error_m = float(errors_m.max() - min(errors_m[0], 0))
    return max(error_m, 0) if math.isfinite(error_m) else None


class TerrainServer:
    """Serves one link at a pace that a radio can bear. `tend` is called once a second."""

    def __init__(self, channel: Channel, terrain: Callable[[], Terrain | None]) -> None:
        self._channel, self._terrain = channel, terrain
        self._owed: dict[int, deque[mav.MAVLink_terrain_data_message]] = {}
        channel.listeners.append(self._receive)

    def tend(self) -> None:
        for system, owed in self._owed.items():
            for _ in range(min(len(owed), max(1, _TILES_PER_SECOND // len(self._owed)))):
                self._channel.send(owed.popleft(), system)
        self._owed = {system: owed for system, owed in self._owed.items() if owed}

    def _receive(self, message: Message) -> None:
        if isinstance(message, mav.MAVLink_terrain_request_message) and (
            terrain := self._terrain()
        ):
            self._owed[message.get_srcSystem()] = deque(tiles(message, terrain))
