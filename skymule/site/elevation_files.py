"""Reads the part of a site's GeoTIFF and SRTM files that its aircraft can reach."""

import math
import re
import warnings
import zipfile
import zlib
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import IO

import numpy as np
from numpy.typing import ArrayLike, NDArray
from pyproj import CRS, Transformer
from pyproj.exceptions import ProjError

from skymule.errors import InputError
from skymule.site.geodesy import WGS84, Floats, Map, distance_m
from skymule.site.model import Place, Site
from skymule.site.terrain import Flat, Grid, Layers, Terrain

MAX_CELLS = 25_000_000
SURROUNDINGS_M = 3000.0
"""How far beyond the pads and clusters terrain is read, so that routes can go round things."""
_EARTHLY_M = (-500.0, 9000.0)
"""Anything outside is a void: files often use -9999 or -32768 without declaring it."""
_HGT_SIDES = {2 * side**2: side for side in (1201, 3601)}
_HGT_NAME = re.compile(r"([NS])(\d\d)([EW])(\d\d\d)", re.IGNORECASE)
_FEET = {"ft": 0.3048, "foot": 0.3048, "feet": 0.3048, "us survey foot": 1200 / 3937}


@dataclass(frozen=True)
class _Tile:
    """A grid in a file. `to_crs` takes (column, row, 1), whole at cell centres, to (x, y, 1)."""

    path: Path
    crs: CRS
    to_crs: Floats
    shape: tuple[int, int]
    read: Callable[[slice, slice], NDArray[np.float32]]

    @cached_property
    def from_degrees(self) -> Transformer:
        try:
            return Transformer.from_crs("EPSG:4326", self.crs.to_2d(), always_xy=True)
        except ProjError as error:
            raise InputError(
                f"{self.path}: its coordinate system is not tied to the Earth."
            ) from error

    @cached_property
    def _to_cell(self) -> Floats:
        return np.linalg.inv(self.to_crs).astype(float)

    @cached_property
    def _west(self) -> float | None:
        return self.to_crs[0, 2] - 180 if self.crs.is_geographic else None

    def locate(self, lat: ArrayLike, lon: ArrayLike) -> tuple[Floats, Floats]:
        """Rows and columns."""
        x, y = map(np.asarray, self.from_degrees.transform(lon, lat))
        with np.errstate(invalid="ignore"):  # a place that the projection lacks is infinite
            if self._west is not None:  # grids may run from 0 to 360, or across the date line
                x = x - 360 * np.floor((x - self._west) / 360)
            column, row = (np.asarray(a * x + b * y + c) for a, b, c in self._to_cell[:2])
        return row, column

    def offset_in(self, other: "_Tile") -> tuple[int, int] | None:
        """The row and column of this tile's first cell in another's grid, if the two line up."""
        relative = np.linalg.solve(other.to_crs, self.to_crs)
        shift = np.rint(relative[:2, 2])
        same_cells = np.allclose(relative[:2, :2], np.eye(2), rtol=0, atol=1e-6)
        if self.crs == other.crs and same_cells and np.allclose(relative[:2, 2], shift, 0, 0.01):
            return int(shift[1]), int(shift[0])
        return None


def load_terrain(site: Site) -> Terrain:
    """The ground of a site. Raises `InputError` for a file that cannot be used."""
    if not site.terrain:
        return Flat(max(uav.pad.alt_m for uav in site.uavs if uav.pad.alt_m is not None))
    mosaics: list[list[tuple[_Tile, tuple[int, int]]]] = []
    for tile in (tile for path in site.terrain for tile in _open(path)):
        for mosaic in mosaics:
            if offset := tile.offset_in(mosaic[0][0]):
                mosaic.append((tile, offset))
                break
        else:
            mosaics.append([(tile, (0, 0))])
    area = _flying_area(site)
    grids = [grid for mosaic in mosaics if (grid := _assemble(mosaic, area))]
    if not grids:
        names = ", ".join(path.name for path in site.terrain)
        uav = site.uavs[0]
        raise InputError(
            f"terrain ({names}) covers no part of the site, such as the pad of {uav.name} "
            f"({uav.pad.lat:.5f}, {uav.pad.lon:.5f}). Check the files and the coordinates."
        )
    return grids[0] if len(grids) == 1 else Layers(grids)


def covers(paths: Sequence[Path], lat: ArrayLike, lon: ArrayLike) -> NDArray[np.bool_]:
    """Whether each position lies on one of the files' grids. No height is read."""
    covered = np.full(np.shape(lat), False)
    for tile in (tile for path in paths for tile in _open(path)):
        row, column = tile.locate(lat, lon)
        covered |= (
            (row >= 0) & (row <= tile.shape[0] - 1) & (column >= 0) & (column <= tile.shape[1] - 1)
        )
    return covered


def _flying_area(site: Site) -> tuple[Floats, Floats]:
    """Latitudes and longitudes of a lattice over everything within reach."""
    places: list[Place] = [uav.pad for uav in site.uavs]
    places += [c for c in site.clusters if any(distance_m(u.pad, c) < u.reach_m for u in site.uavs)]
    flat = Map(places[0])
    points = np.array([flat.point(place) for place in places])
    sides = np.linspace(points.min(0) - SURROUNDINGS_M, points.max(0) + SURROUNDINGS_M, 9)
    return flat.to_degrees(np.stack(np.meshgrid(*sides.T), axis=-1).reshape(-1, 2))


def _assemble(
    mosaic: list[tuple[_Tile, tuple[int, int]]], area: tuple[Floats, Floats]
) -> Grid | None:
    """Join tiles that line up into one grid, so that the ground is bilinear across their seams."""
    first = mosaic[0][0]
    wanted = np.column_stack(first.locate(*area))
    if not np.isfinite(wanted).all():
        return None
    starts = np.array([offset for _, offset in mosaic])
    ends = starts + [tile.shape for tile, _ in mosaic]
    start = np.maximum(np.floor(wanted.min(0)).astype(int) - 1, starts.min(0))
    end = np.minimum(np.ceil(wanted.max(0)).astype(int) + 2, ends.max(0))
    if (end - start < 2).any():
        return None
    if (cells := math.prod(int(side) for side in end - start)) > MAX_CELLS:
        raise InputError(
            f"{first.path}: the site covers {cells:,} of its cells, more than the limit of "
            f"{MAX_CELLS:,}. Make it coarser, keeping the peaks: gdalwarp -r max -tr 10 10."
        )
    heights = np.full(end - start, np.nan, dtype=np.float32)
    for (tile, _), tile_start, tile_end in zip(mosaic, starts, ends, strict=True):
        low, high = np.maximum(start, tile_start), np.minimum(end, tile_end)
        if (low < high).all():
            part = tile.read(*map(slice, low - tile_start, high - tile_start))
            target = heights[tuple(map(slice, low - start, high - start))]
            known = (part > _EARTHLY_M[0]) & (part < _EARTHLY_M[1])
            np.copyto(target, part, where=known & np.isnan(target))

    def locate_in_window(lat: ArrayLike, lon: ArrayLike) -> tuple[Floats, Floats]:
        row, column = first.locate(lat, lon)
        return row - start[0], column - start[1]

    row, column = (start + end) / 2
    x, y, _ = first.to_crs @ [[column, column, column + 1], [row, row + 1, row], [1, 1, 1]]
    lon, lat = first.from_degrees.transform(x, y, direction="INVERSE")
    down_m, across_m = (WGS84.inv(lon[0], lat[0], lon[i], lat[i])[2] for i in (1, 2))
    return Grid(heights, locate_in_window, (down_m, across_m))


def _open(path: Path) -> Iterator[_Tile]:
    try:
        match path.suffix.lower():
            case ".hgt":
                yield _hgt(path, path.name, path.stat().st_size, lambda: path.open("rb"))
            case ".zip":
                yield from _zipped_hgt(path)
            case _:
                path.stat()
                yield _geotiff(path)
    except (OSError, zipfile.BadZipFile) as error:
        raise _unreadable(path, error) from error


def _unreadable(path: Path, error: BaseException) -> InputError:
    reason = getattr(error, "strerror", None) or str(error).rstrip(".")
    return InputError(f"{path}: cannot be read as terrain (GeoTIFF, .hgt or .hgt.zip): {reason}.")


def _zipped_hgt(path: Path) -> Iterator[_Tile]:
    def opener(member: zipfile.ZipInfo) -> Callable[[], IO[bytes]]:
        return lambda: zipfile.ZipFile(path).open(member)

    with zipfile.ZipFile(path) as archive:
        members = {Path(member.filename).name: member for member in archive.infolist()}
    # macOS adds a "._" twin of every file to an archive.
    names = [n for n in members if n.lower().endswith(".hgt") and not n.startswith("._")]
    if not names:
        raise InputError(f"{path}: holds no .hgt file. Unzip a GeoTIFF before using it.")
    for name in names:
        yield _hgt(path, name, members[name].file_size, opener(members[name]))


def _hgt(path: Path, name: str, size: int, open_file: Callable[[], IO[bytes]]) -> _Tile:
    corner = _HGT_NAME.search(name)
    if not corner:
        raise InputError(f"{path}: an SRTM tile is placed by its name, as in N35W107.hgt.")
    if size not in _HGT_SIDES:
        raise InputError(f"{path}: {size:,} bytes is not a whole SRTM tile. Download it again.")
    side = _HGT_SIDES[size]
    south = int(corner[2]) * (1 if corner[1] in "Nn" else -1)
    west = int(corner[4]) * (1 if corner[3] in "Ee" else -1)

    def read(rows: slice, columns: slice) -> NDArray[np.float32]:
        try:
            with open_file() as file:
                heights = np.frombuffer(file.read(size), ">i2").reshape(side, side)
        except (OSError, EOFError, RuntimeError, ValueError, zipfile.BadZipFile, zlib.error) as e:
            raise _unreadable(path, e) from e
        return heights[rows, columns].astype(np.float32)

    step = 1 / (side - 1)
    to_crs = np.array([[step, 0, west], [0, -step, south + 1], [0, 0, 1]])
    return _Tile(path, CRS.from_epsg(4326), to_crs, (side, side), read)


def _geotiff(path: Path) -> _Tile:
    import rasterio
    from rasterio.errors import NotGeoreferencedWarning
    from rasterio.windows import Window

    # Only the GeoTIFF driver: others, such as VRT, would open whatever the file points to.
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", NotGeoreferencedWarning)
        with rasterio.open(path.resolve(), driver="GTiff") as source:
            if not source.crs or source.transform.is_identity:
                raise InputError(f"{path}: has no coordinate system. Export it as a GeoTIFF.")
            if source.count > 2 or source.dtypes[0] == "uint8":
                raise InputError(f"{path}: is a picture, not a grid of heights.")
            crs, shape = CRS.from_wkt(source.crs.to_wkt()), source.shape
            corners = np.array(source.transform).reshape(3, 3)
            scale, offset = source.scales[0], source.offsets[0]
            upward = [a.unit_conversion_factor for a in crs.axis_info if a.direction == "up"]
            unit_m = upward[0] if upward else _FEET.get((source.units[0] or "").lower(), 1.0)

    def read(rows: slice, columns: slice) -> NDArray[np.float32]:
        try:
            with rasterio.open(path.resolve(), driver="GTiff") as source:
                part = source.read(1, window=Window.from_slices(rows, columns), masked=True)
        except OSError as error:
            raise _unreadable(path, error.__cause__ or error) from error
        with np.errstate(over="ignore"):
            heights = (part.astype(np.float32).filled(np.nan) * scale + offset) * unit_m
        return np.asarray(heights, dtype=np.float32)

    return _Tile(path, crs, corners @ [[1, 0, 0.5], [0, 1, 0.5], [0, 0, 1]], shape, read)
