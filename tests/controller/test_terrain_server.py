"""Terrain data on board."""

import asyncio

import numpy as np
import pytest

from skymule.controller.autopilot.terrain_server import load_terrain_under
from skymule.mavlink.codec import mav
from skymule.site.elevation_files import load_terrain
from skymule.sitl import arducopter as sitl
from skymule.sitl.radio import Conditions
from tests.flying import Flying, on_the_bench
from tests.sites import MAP, cluster, low_site, write_terrain

ROUTE = MAP.to_degrees(np.linspace((0, 0), (2300, -2300), 70))


def load(folder, heights_m, binary=None, *, spacing_m=100, **keys):
    built = low_site(
        [cluster("a", 0, 200)], terrain=write_terrain(folder / "t.tif", heights_m, 3000)
    )

    async def errand(sim, vehicle):
        return await load_terrain_under(vehicle, sim.field.terrain, spacing_m, *ROUTE)

    parameters = {"TERRAIN_SPACING": spacing_m} | keys.pop("parameters", {})
    return on_the_bench(built, errand, binary, parameters=parameters, **keys)


@pytest.mark.parametrize("spacing_m", [30, 100])
def test_the_ground_under_a_route_is_loaded_across_blocks_by_a_lossy_radio(
    tmp_path, binary, monkeypatch, spacing_m
):
    monkeypatch.setattr(sitl, "tiles", lambda *_, **__: [])
    radio = Conditions(3000, 0.06, 0.2)
    assert load(tmp_path, lambda e, n: e / 9 + n / 5, binary, spacing_m=spacing_m, radio=radio) < 1


def test_a_gorge_that_the_grid_is_too_coarse_for_counts_as_an_error(tmp_path):
    def gorge(east, north):
        return -40 * np.exp(-(((east - 1000) / 30) ** 2))

    assert load(tmp_path, gorge, spacing_m=20) < 10 < load(tmp_path, gorge, spacing_m=400) <= 40


def test_what_an_earlier_terrain_file_left_on_board_is_replaced(tmp_path, binary, monkeypatch):
    def built(name, heights_m):
        return low_site(
            [cluster("a", 0, 200)], terrain=write_terrain(tmp_path / name, heights_m, 3000)
        )

    async def errand(sim, vehicle):
        old = load_terrain(built("old.tif", lambda e, n: e / 20))
        await load_terrain_under(vehicle, old, 100, *ROUTE)
        return await load_terrain_under(vehicle, sim.field.terrain, 100, *ROUTE)

    monkeypatch.setattr(sitl, "tiles", lambda *_, **__: [])
    new = built("new.tif", lambda e, n: 0)
    assert on_the_bench(new, errand, binary, parameters={"TERRAIN_SPACING": 100}) < 1


def test_none_is_counted_on_if_some_is_missing_or_it_is_switched_off(tmp_path):
    assert load(tmp_path, lambda e, n: np.where(abs(e - 1500) < 100, np.nan, 0)) is None
    assert load(tmp_path, lambda e, n: 0, parameters={"TERRAIN_ENABLE": 0}) is None


def test_terrain_requests_are_answered_at_a_pace_and_never_with_invented_ground(tmp_path):
    terrain = write_terrain(tmp_path / "t.tif", lambda e, n: np.where(e > 700, np.nan, n / 10))
    flown, tiles = Flying(low_site([cluster("a", 0, 200)], terrain=terrain), tmp_path / "run"), []
    channel = flown.sim.copters["uav1"].channel
    channel.listeners.append(
        lambda m: m.get_type() == "TERRAIN_DATA" and m.grid_spacing == 30 and tiles.append(m)
    )

    async def script():
        channel.send(mav.MAVLink_terrain_request_message(465_000_000, 95_000_000, 30, 2**56 - 1))
        await asyncio.sleep(2)
        assert 0 < len(tiles) <= 16

    flown.fly(script)
    assert [tile.gridbit for tile in tiles] == [bit for bit in range(56) if bit % 8 < 6]
    assert tiles[6].data[::4] == [1012, 1015, 1018, 1021]
