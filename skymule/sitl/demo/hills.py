"""Makes hills.tif, the demo's made-up terrain: `python -m skymule.sitl.demo.hills`."""

from pathlib import Path

import numpy as np

from skymule.site.geodesy import Floats

CENTRE = 46.50, 9.50
_HALF_SIDE_M = 4200
_CELLS = 211
_VALLEY_M = 1400.0
_HILLS = (
    # east, north, length, width, bearing of the long axis, height
    (-1500, 900, 1300, 380, 25, 330),
    (1500, 1300, 900, 600, 110, 260),
    (900, -1100, 1100, 260, 65, 240),
    (-900, -2100, 700, 700, 0, 170),
    (200, 3200, 2500, 700, 90, 420),
)


def heights_m(east: Floats, north: Floats) -> Floats:
    ground = (
        _VALLEY_M + 6 * np.sin(east / 170) * np.cos(north / 230) + 3 * np.sin((east + north) / 90)
    )
    for x, y, length, width, bearing, height in _HILLS:
        sine, cosine = np.sin(np.radians(bearing)), np.cos(np.radians(bearing))
        along, across = (
            (east - x) * sine + (north - y) * cosine,
            (east - x) * cosine - (north - y) * sine,
        )
        ground += height * np.exp(-((along / length) ** 2) - (across / width) ** 2)
    return np.asarray(ground)


def write(path: Path) -> None:
    import rasterio

    axis, step = np.linspace(-_HALF_SIDE_M, _HALF_SIDE_M, _CELLS, retstep=True)
    corner = _HALF_SIDE_M + step / 2
    with rasterio.open(
        path,
        "w",
        driver="GTiff",
        width=_CELLS,
        height=_CELLS,
        count=1,
        dtype="int16",
        crs=f"+proj=tmerc +lat_0={CENTRE[0]} +lon_0={CENTRE[1]} +datum=WGS84",
        transform=rasterio.Affine(step, 0, -corner, 0, -step, corner),
        compress="deflate",
        predictor=2,
    ) as file:
        file.write(heights_m(*np.meshgrid(axis, axis[::-1])).round().astype("int16"), 1)


if __name__ == "__main__":
    write(Path(__file__).with_suffix(".tif"))
