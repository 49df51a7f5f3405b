"""The terrain that the built-in copter has been sent. It is on its card, and outlasts a boot."""

from collections.abc import Mapping, Sequence

from skymule.mavlink.codec import Message, mav
from skymule.mavlink.terrain_grid import square_at


class TerrainData:
    """Unlike the firmware it asks for none, and forgets none that it is sent unasked."""

    def __init__(self, parameters: Mapping[str, float]) -> None:
        self._parameters = parameters
        self._tiles: dict[tuple[int, tuple[int, int], int], Sequence[int]] = {}

    def store(self, tile: mav.MAVLink_terrain_data_message) -> None:
        self._tiles[tile.grid_spacing, (tile.lat, tile.lon), tile.gridbit] = tile.data

    def height_m(self, lat: float, lon: float) -> float | None:
        spacing_m = int(self._parameters["TERRAIN_SPACING"])
        (block, samples), height_m = square_at(lat, lon, spacing_m), 0.0
        for sample in samples:
            tile = self._tiles.get((spacing_m, block, sample.tile))
            if tile is None or not self._parameters["TERRAIN_ENABLE"]:
                return None
            height_m += tile[sample.index_in_tile] * sample.weight
        return height_m

    def report(self, check: mav.MAVLink_terrain_check_message) -> Message:
        height_m = self.height_m(check.lat / 1e7, check.lon / 1e7)
        spacing_m = 0 if height_m is None else int(self._parameters["TERRAIN_SPACING"])
        return mav.MAVLink_terrain_report_message(
            check.lat, check.lon, spacing_m, height_m or 0, 0, 0, len(self._tiles)
        )
