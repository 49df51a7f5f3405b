"""The height of the ground: bilinear between the cell centres of elevation grids.

Where the ground is not known the answer is NaN or an error, never a height.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Protocol

import numpy as np
from numpy.typing import ArrayLike, NDArray

from skymule.errors import InputError
from skymule.site.geodesy import Floats, Located, describe
from skymule.site.terrain_sources import where_to_get_terrain


class Terrain(Protocol):
    """Heights above mean sea level, in metres, for arrays of positions."""

    def height_m(self, lat: ArrayLike, lon: ArrayLike) -> Floats: ...

    def bounds_m(self, lat: ArrayLike, lon: ArrayLike, reach_m: float) -> tuple[Floats, Floats]:
        """Heights that the ground stays between, within `reach_m` of each position."""

    def steepest(self, lat: ArrayLike, lon: ArrayLike, reach_m: float) -> Floats:
        """A slope that the ground does not exceed within `reach_m` of each position."""


def ground_m(terrain: Terrain, place: Located, name: str) -> float:
    """The ground at a place that must have one."""
    height = float(terrain.height_m(place.lat, place.lon))
    if math.isnan(height):
        raise no_terrain(f"at {name}", place.lat, place.lon)
    return height


def no_terrain(where: str, lat: float, lon: float) -> InputError:
    return InputError(
        f"terrain is missing or void {where} ({describe(lat, lon)}). "
        "Check that position. If it is right, add a tile that covers it, or fill the void. "
        f"{where_to_get_terrain(lat, lon)}"
    )


@dataclass(frozen=True)
class Flat:
    """Level ground, for a site without terrain files."""

    level_m: float

    def height_m(self, lat: ArrayLike, lon: ArrayLike) -> Floats:
        return np.full(np.shape(lat), self.level_m, dtype=float)

    def bounds_m(self, lat: ArrayLike, lon: ArrayLike, reach_m: float) -> tuple[Floats, Floats]:
        return self.height_m(lat, lon), self.height_m(lat, lon)

    def steepest(self, lat: ArrayLike, lon: ArrayLike, reach_m: float) -> Floats:
        return np.zeros(np.shape(lat))


class Grid:
    """One elevation grid, in its own coordinate system.

    `locate` turns latitudes and longitudes into rows and columns, whole at cell centres.
    `cell_m` is the ground distance between two rows and between two columns.
    """

    def __init__(
        self,
        heights: NDArray[np.float32],
        locate: Callable[[ArrayLike, ArrayLike], tuple[Floats, Floats]],
        cell_m: tuple[float, float],
    ) -> None:
        self._heights = heights
        self._locate = locate
        self._cell_m = cell_m
        self._widened: dict[tuple[str, int, int], NDArray[np.float32]] = {}

    @property
    def spacing_m(self) -> float:
        return max(self._cell_m)

    def height_m(self, lat: ArrayLike, lon: ArrayLike) -> Floats:
        return self._bilinear(*self._locate(lat, lon))[0]

    def bounds_m(self, lat: ArrayLike, lon: ArrayLike, reach_m: float) -> tuple[Floats, Floats]:
        # Two bounds hold, and the tighter is taken: the steepest slope nearby over the whole
        # reach (good on coarse grids), and the extreme cells nearby (good on fine, rough ones).
        height, cell = self._bilinear(*self._locate(lat, lon))
        rise = self._nearby("slope", reach_m)[cell] * reach_m
        low = np.maximum(height - rise, -self._nearby("depth", reach_m)[cell])
        high = np.minimum(height + rise, self._nearby("height", reach_m)[cell])
        known = np.isfinite(rise)
        return np.where(known, low, np.nan), np.where(known, high, np.nan)

    def steepest(self, lat: ArrayLike, lon: ArrayLike, reach_m: float) -> Floats:
        height, cell = self._bilinear(*self._locate(lat, lon))
        slope = self._nearby("slope", reach_m)[cell].astype(float)
        return np.where(np.isfinite(slope + height), slope, np.nan)

    def _bilinear(
        self, row: Floats, column: Floats
    ) -> tuple[Floats, tuple[NDArray[np.intp], NDArray[np.intp]]]:
        """Heights, and the index of the square of four cell centres that each comes from."""
        z = self._heights
        rows, columns = z.shape
        inside = (row >= 0) & (row <= rows - 1) & (column >= 0) & (column <= columns - 1)
        row, column = np.where(inside, row, 0), np.where(inside, column, 0)
        r = np.minimum(row.astype(np.intp), rows - 2)
        c = np.minimum(column.astype(np.intp), columns - 2)
        down, across = row - r, column - c
        upper = z[r, c] * (1 - across) + z[r, c + 1] * across
        lower = z[r + 1, c] * (1 - across) + z[r + 1, c + 1] * across
        return np.where(inside, upper * (1 - down) + lower * down, np.nan), (r, c)

    @cached_property
    def _slopes(self) -> NDArray[np.float32]:
        down = np.abs(np.diff(self._heights, axis=0)) / self._cell_m[0]
        across = np.abs(np.diff(self._heights, axis=1)) / self._cell_m[1]
        slopes = np.hypot(
            np.maximum(down[:, 1:], down[:, :-1]), np.maximum(across[1:], across[:-1])
        )
        return np.asarray(slopes, dtype=np.float32)

    def _nearby(self, what: str, reach_m: float) -> NDArray[np.float32]:
        """Per square, the greatest slope, height or depth within reach; infinite beside a void."""
        from scipy.ndimage import maximum_filter

        rows, columns = (math.ceil(reach_m / size) for size in self._cell_m)
        if (what, rows, columns) not in self._widened:
            if what == "slope":
                squares = self._slopes
            else:
                z = self._heights if what == "height" else -self._heights
                squares = np.maximum(z[1:], z[:-1])
                squares = np.maximum(squares[:, 1:], squares[:, :-1])
            self._widened[what, rows, columns] = maximum_filter(
                np.nan_to_num(squares, nan=np.inf),
                size=(2 * rows + 1, 2 * columns + 1),
                mode="constant",
                cval=np.inf,
            )
        return self._widened[what, rows, columns]


@dataclass(frozen=True)
class Layers:
    """Grids that do not line up with one another. The first that knows a place answers."""

    grids: Sequence[Grid]

    def height_m(self, lat: ArrayLike, lon: ArrayLike) -> Floats:
        return _first_known([grid.height_m(lat, lon) for grid in self.grids])

    def bounds_m(self, lat: ArrayLike, lon: ArrayLike, reach_m: float) -> tuple[Floats, Floats]:
        # Near the edge of one grid the ground comes partly from the next, so every grid counts.
        lows, highs = zip(*(grid.bounds_m(lat, lon, reach_m) for grid in self.grids), strict=True)
        here = self.height_m(lat, lon)
        return np.minimum(np.fmin.reduce(lows), here), np.maximum(np.fmax.reduce(highs), here)

    def steepest(self, lat: ArrayLike, lon: ArrayLike, reach_m: float) -> Floats:
        return _first_known([grid.steepest(lat, lon, reach_m) for grid in self.grids])


def grids_of(terrain: Terrain) -> Sequence[Grid]:
    if isinstance(terrain, Layers):
        return terrain.grids
    return [terrain] if isinstance(terrain, Grid) else []


def _first_known(answers: list[Floats]) -> Floats:
    result = answers[0]
    for answer in answers[1:]:
        result = np.where(np.isnan(result), answer, result)
    return result
